"""The temporary folders of one supervisor, and their removal.

Remembering what a folder holds, and putting it back after a run.
"""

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

_RECORD = "workspace-*"


def new_scratch_path() -> Path:
    """The name comes before the folder, so that whoever removes it knows of it from the start."""
    return Path(os.path.realpath(tempfile.gettempdir()), f"faultseed-{secrets.token_hex(6)}")


def short_folder(scratch: Path) -> Path:
    """A new folder beside `scratch`, to be removed with it. A Unix socket's path may have only 104 bytes."""
    while True:
        folder = scratch.with_name("f" + secrets.token_urlsafe(2))
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
            try:
                (scratch / _RECORD.replace("*", folder.name)).touch()
            except OSError:  # the run is over
                folder.rmdir()
                raise
            return folder


def remove_scratch(scratch: Path) -> None:
    for _ in range(3):  # a worker may be putting a file back
        with contextlib.suppress(OSError):
            for record in scratch.glob(_RECORD):
                remove(scratch.with_name(record.name.partition("-")[2]))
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


BYTECODE_FOLDER = "__pycache__"
_CLOCK_STEP = 20_000_000  # nanoseconds within which two changes of a file may get the same time


class _Mark(NamedTuple):
    mode: int
    size: int = 0
    modified: int = 0
    target: str = ""  # of a link


class TreeState:
    def __init__(self, folder: Path, saved: Path) -> None:
        """The state of `folder` now. Its files are in `saved` too, or behind stand-ins there."""
        self._folder = str(folder)
        self._saved = str(saved)
        self._marks = {path: _mark(path, status) for path, status in walk(self._folder)}
        self._verified: dict[str, int] = {}  # by file, its time of change when it was last seen to be right

    def links(self) -> list[str]:
        return [path for path, mark in self._marks.items() if mark.target]

    def is_intact(self) -> bool:
        now = dict(walk(self._folder))
        return now.keys() == self._marks.keys() and all(self._is_intact(*entry) for entry in now.items())

    def restore(self) -> None:
        intact = set()
        for path, status in walk(self._folder):
            if self._is_intact(path, status):
                intact.add(path)
            else:
                remove(path)
        for path, mark in self._marks.items():  # parents come first
            if path not in intact:
                if stat.S_ISDIR(mark.mode):
                    os.makedirs(path, exist_ok=True)
                elif mark.target:
                    os.symlink(mark.target, path)
                else:
                    os.makedirs(os.path.dirname(path), exist_ok=True)
                    shutil.copy2(self._saved_copy(path), path)
                self._marks[path] = _mark(path, os.lstat(path))

    def _is_intact(self, path: str, status: os.stat_result) -> bool:
        """A program can put back a file's size and time. Only its time of change, or its content, tells."""
        if self._marks.get(path) != _mark(path, status):
            return False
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


def copy_tree(source: Path, copy: Path) -> None:
    shutil.copytree(source, copy, symlinks=True, dirs_exist_ok=True)


def module_of(file: str) -> str:
    """The source of a file of cached bytecode. Any other file stands for itself."""
    package, folder = os.path.split(os.path.dirname(file))
    return os.path.join(package, stem(file) + ".py") if folder == BYTECODE_FOLDER else file


def _mark(path: str, status: os.stat_result) -> _Mark:
    if stat.S_ISLNK(status.st_mode):
        return _Mark(status.st_mode, target=os.readlink(path))
    if stat.S_ISDIR(status.st_mode):
        return _Mark(status.st_mode)
    return _Mark(status.st_mode, status.st_size, status.st_mtime_ns)


def walk(folder: str) -> Iterator[tuple[str, os.stat_result]]:
    """Bytecode may stay, since Python checks it against its source. What else is kept beside it may not."""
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
