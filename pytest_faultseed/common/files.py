"""Reading files up to a limit, writing them all at once, and where caches and libraries go."""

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
_MOST_ROOTDIRS = 50


def is_installed(path: str) -> bool:
    """Tell whether a path with `/` belongs to a library, as in a virtual environment inside the project."""
    return not SITE_FOLDERS.isdisjoint(path.split("/"))


def chunks_within(file: IO[bytes], limit: int, refusal: str, at_once: int = 2**20) -> Iterator[bytes]:
    """Yield the rest of a file, or raise InputError(refusal) if it has more than `limit` bytes.

    One `read(limit)` would reserve that much memory, however small the file. A pipe has no size to go by.
    """
    size, taken = os.fstat(file.fileno()).st_size, 0
    while max(size, taken) <= limit:
        chunk = file.read(at_once)
        if not chunk:
            return
        taken += len(chunk)
        yield chunk
    raise InputError(refusal)


def read_within(file: IO[bytes], limit: int, refusal: str) -> bytes:
    """Read the rest of a file, or raise InputError(refusal) if it has more than `limit` bytes."""
    content = io.BytesIO()  # joining a list of chunks would take twice the memory
    content.writelines(chunks_within(file, limit, refusal))
    return content.getvalue()


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that no reader sees half of it. Links are followed, and missing folders are made."""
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
    """Return the folder for what can be made again. It is outside the project, and may not exist yet."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    key = hashlib.sha256(os.fsencode(os.path.realpath(project))).hexdigest()[:16]
    return Path(home or os.path.expanduser("~/.cache"), "faultseed", key)


def last_run_file(root: Path) -> Path:
    return cache_folder(root) / "last-run.json"


def remember_rootdir(started_in: Path, root: Path) -> None:
    """Record the rootdir of a run that was started in another folder. The last run is kept by its rootdir."""
    if started_in != root:
        roots = list(dict.fromkeys([root, *remembered_rootdirs(started_in)]))[:_MOST_ROOTDIRS]
        with suppress(InputError):  # only `show` misses it, and that can still search
            write_atomically(cache_folder(started_in) / "rootdirs", b"\0".join(map(os.fsencode, roots)))


def remembered_rootdirs(started_in: Path) -> list[Path]:
    """Return the rootdirs of the runs that were started in a folder, the latest first."""
    try:
        names = (cache_folder(started_in) / "rootdirs").read_bytes().split(b"\0")
    except OSError:
        return []
    return [Path(os.fsdecode(name)) for name in names if name]
