"""Cleaning up: putting a workspace back after a run, and removing the temporary folders at the end."""

from __future__ import annotations

import contextlib
import filecmp
import os
import secrets
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pytest_faultseed.trials.runs.trace import stem

BYTECODE_FOLDER = "__pycache__"
_CLOCK_STEP = 20_000_000  # nanoseconds within which two changes of a file may get the same time
_RECORD = "workspace-"  # a file in the scratch folder with this prefix names a folder beside it


class _Metadata(NamedTuple):
    """What shows a change of an entry without reading it."""

    mode: int
    size: int = 0
    modified: int = 0
    target: str = ""  # of a link


class TreeState:
    """What a folder holds now, to be put back later. `saved` has its files too, or lazy copies of them."""

    def __init__(self, folder: Path, saved: Path) -> None:
        self._folder = str(folder)
        self._saved = str(saved)
        self._entries = {path: _metadata(path, status) for path, status in walk(self._folder)}
        self._verified: dict[str, int] = {}  # by file, its time of change when it was last seen to be right

    def links(self) -> list[str]:
        return [path for path, entry in self._entries.items() if entry.target]

    def is_intact(self) -> bool:
        now = dict(walk(self._folder))
        if now.keys() != self._entries.keys():
            return False
        return all(self._is_unchanged(path, status) for path, status in now.items())

    def restore(self) -> None:
        """Remove all that is new or changed, and bring back what is then missing."""
        unchanged = set()
        for path, status in walk(self._folder):
            if self._is_unchanged(path, status):
                unchanged.add(path)
            else:
                remove(path)
        for path, entry in self._entries.items():  # parents come first
            if path in unchanged:
                continue
            if stat.S_ISDIR(entry.mode):
                os.makedirs(path, exist_ok=True)
            elif entry.target:
                os.symlink(entry.target, path)
            else:
                os.makedirs(os.path.dirname(path), exist_ok=True)
                shutil.copy2(self._saved_copy(path), path)
            self._entries[path] = _metadata(path, os.lstat(path))

    def _is_unchanged(self, path: str, status: os.stat_result) -> bool:
        if self._entries.get(path) != _metadata(path, status):
            return False
        # A program can put back a file's size and time. Only its time of change, or its content, tells.
        if not stat.S_ISREG(status.st_mode) or self._verified.get(path) == status.st_ctime_ns:
            return True
        is_settled = time.time_ns() - status.st_ctime_ns > _CLOCK_STEP
        filecmp.clear_cache()  # which goes by size and time too
        try:
            same = filecmp.cmp(path, self._saved_copy(path), shallow=False)
        except OSError:  # it cannot be read, and so could not be put back either
            return True
        if same and is_settled and sys.platform != "win32":  # where that is the time of creation
            self._verified[path] = status.st_ctime_ns
        return same

    def _saved_copy(self, path: str) -> str:
        return self._saved + path[len(self._folder) :]


def _metadata(path: str, status: os.stat_result) -> _Metadata:
    if stat.S_ISLNK(status.st_mode):
        return _Metadata(status.st_mode, target=os.readlink(path))
    if stat.S_ISDIR(status.st_mode):
        return _Metadata(status.st_mode)
    return _Metadata(status.st_mode, status.st_size, status.st_mtime_ns)


def walk(folder: str) -> Iterator[tuple[str, os.stat_result]]:
    """Yield the path and status of each entry below a folder, parents first, but for cached bytecode.

    Bytecode may stay, since Python checks it against its source. What else is kept beside it may not.
    """
    in_cache = os.path.basename(folder) == BYTECODE_FOLDER
    try:
        with os.scandir(folder) as scan:
            entries = [
                (entry.path, entry.stat(follow_symlinks=False))
                for entry in scan
                if not (in_cache and entry.name.endswith(".pyc"))
            ]
    except OSError:  # removed by the caller, after it was yielded
        return
    for path, status in entries:
        if os.path.basename(path) != BYTECODE_FOLDER:
            yield path, status
        if stat.S_ISDIR(status.st_mode):
            yield from walk(path)


def module_of(file: str) -> str:
    """Return the source of a file of cached bytecode, and any other file as it is."""
    package, folder = os.path.split(os.path.dirname(file))
    if folder != BYTECODE_FOLDER:
        return file
    return os.path.join(package, stem(file) + ".py")


def new_scratch_path() -> Path:
    """Name a supervisor's temporary folder. It is made later, so whoever removes it knows of it in time."""
    return Path(os.path.realpath(tempfile.gettempdir()), f"faultseed-{secrets.token_hex(6)}")


def make_short_folder(scratch: Path) -> Path:
    """Make a folder beside `scratch`, to be removed with it. A Unix socket's path may have only 104 bytes."""
    while True:
        folder = scratch.with_name("f" + secrets.token_urlsafe(2))
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
            try:
                (scratch / f"{_RECORD}{folder.name}").touch()
            except OSError:  # the run is over
                folder.rmdir()
                raise
            return folder


def remove_scratch(scratch: Path) -> None:
    """Remove a supervisor's temporary folder, and the short folders beside it."""
    for _ in range(3):  # a worker may be putting a file back
        with contextlib.suppress(OSError):
            for record in scratch.glob(f"{_RECORD}*"):
                remove(scratch.with_name(record.name.removeprefix(_RECORD)))
    remove(scratch)


def remove(path: Path | str) -> None:
    """Remove a file or a tree, though a test may have made it read-only. Links are not followed."""
    if os.path.islink(path) or not os.path.isdir(path):
        with contextlib.suppress(OSError):
            os.unlink(path)
        return
    shutil.rmtree(path, ignore_errors=True)
    if os.path.lexists(path):
        with contextlib.suppress(OSError):
            os.chmod(path, 0o700)
            for name in os.listdir(path):
                remove(os.path.join(path, name))
            os.rmdir(path)
