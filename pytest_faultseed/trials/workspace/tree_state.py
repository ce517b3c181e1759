"""Remembering what a folder holds, and putting it back after a run."""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from pytest_faultseed.trials.workspace.original import remove

_Mark = tuple[int, int, int]  # mode, size, time of change


class TreeState:
    def __init__(self, folder: Path, saved: Path) -> None:
        """The state of `folder` now. `saved` is a copy of it, which must stay as it is."""
        self._folder = str(folder)
        self._saved = str(saved)
        self._marks = dict(_walk(self._folder))

    def changes(self) -> set[str]:
        now = dict(_walk(self._folder))
        return {path for path in now.keys() | self._marks.keys() if now.get(path) != self._marks.get(path)}

    def restore(self) -> None:
        intact = set()
        for path, mark in _walk(self._folder):
            if self._marks.get(path) == mark:
                intact.add(path)
            else:
                remove(path)
        for path, (mode, _, _) in self._marks.items():  # parents come first
            if path not in intact:
                if stat.S_ISDIR(mode):
                    os.makedirs(path, exist_ok=True)
                else:
                    shutil.copy2(self._saved + path[len(self._folder) :], path, follow_symlinks=False)
                self._marks[path] = _mark(os.lstat(path))


def copy_tree(source: Path, copy: Path) -> None:
    shutil.copytree(source, copy, symlinks=True)


def _mark(status: os.stat_result) -> _Mark:
    if stat.S_ISREG(status.st_mode):
        return status.st_mode, status.st_size, status.st_mtime_ns
    return status.st_mode, 0, 0 if stat.S_ISDIR(status.st_mode) else status.st_mtime_ns


def _walk(folder: str) -> Iterator[tuple[str, _Mark]]:
    try:
        with os.scandir(folder) as scan:
            entries = [
                (entry.path, entry.stat(follow_symlinks=False))
                for entry in scan
                if entry.name != "__pycache__"
            ]
    except OSError:  # removed by the caller, after it was yielded
        return
    for path, status in entries:
        yield path, _mark(status)
        if stat.S_ISDIR(status.st_mode):
            yield from _walk(path)
