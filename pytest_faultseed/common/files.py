"""Reading files up to a limit, writing them all at once, and where caches and libraries go.

The rootdirs of the runs that were started in a folder. The last run is kept by its rootdir.
"""

from __future__ import annotations

import hashlib
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from pytest_faultseed.common import InputError

SITE_FOLDERS = frozenset({"site-packages", "dist-packages"})


def is_installed(path: str) -> bool:
    """Whether a path with `/` belongs to a library, as in a virtual environment inside the project."""
    return not SITE_FOLDERS.isdisjoint(path.split("/"))


def chunks_within(file: IO[bytes], limit: int, refusal: str, at_once: int = 2**20) -> Iterator[bytes]:
    """The rest of a file, or InputError(refusal) if it has more than `limit` bytes.

    One `read(limit)` would reserve that much memory, however small the file. A pipe has no size to go by.
    """
    size, taken = os.fstat(file.fileno()).st_size, 0
    while max(size, taken) <= limit:
        if not (chunk := file.read(at_once)):
            return
        taken += len(chunk)
        yield chunk
    raise InputError(refusal)


def read_within(file: IO[bytes], limit: int, refusal: str) -> bytes:
    content = io.BytesIO()  # joining a list of chunks would take twice the memory
    content.writelines(chunks_within(file, limit, refusal))
    return content.getvalue()


def write_atomically(path: Path, content: bytes) -> None:
    try:
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            path.write_bytes(content)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(6)}.faultseed")
        try:
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another destination.") from error


def cache_folder(project: Path) -> Path:
    """A folder for what can be made again. It is outside the project, and may not exist yet."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    key = hashlib.sha256(os.fsencode(os.path.realpath(project))).hexdigest()[:16]
    return Path(home or os.path.expanduser("~/.cache"), "faultseed", key)


_MOST = 50


def remember(started_in: Path, root: Path) -> None:
    if started_in != root:
        roots = list(dict.fromkeys([root, *remembered(started_in)]))[:_MOST]
        with suppress(InputError):  # only `show` misses it, and that can still search
            write_atomically(_file(started_in), b"\0".join(map(os.fsencode, roots)))


def remembered(started_in: Path) -> list[Path]:
    """The latest first."""
    try:
        return [Path(os.fsdecode(name)) for name in _file(started_in).read_bytes().split(b"\0") if name]
    except OSError:
        return []


def _file(started_in: Path) -> Path:
    return cache_folder(started_in) / "rootdirs"
