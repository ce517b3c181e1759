"""Remembering what a folder holds, and putting it back after a run."""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from pytest_faultseed.trials.workspace.scratch import remove

_Mark = tuple[int, int, int, str]  # mode, size, time of change, and a link's text


class TreeState:
    def __init__(self, folder: Path, saved: Path) -> None:
        """The state of `folder` now. Its files are in `saved` too, or behind stand-ins there."""
        self._folder = str(folder)
        self._saved = str(saved)
        self._marks = dict(_walk(self._folder))

    def links(self) -> list[str]:
        return [path for path, (*_, target) in self._marks.items() if target]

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
        for path, (mode, _, _, target) in self._marks.items():  # parents come first
            if path not in intact:
                if stat.S_ISDIR(mode):
                    os.makedirs(path, exist_ok=True)
                elif target:
                    os.symlink(target, path)
                else:
                    shutil.copy2(self._saved + path[len(self._folder) :], path)
                self._marks[path] = _mark(path, os.lstat(path))


def copy_tree(source: Path, copy: Path) -> None:
    shutil.copytree(source, copy, symlinks=True, dirs_exist_ok=True)


def _mark(path: str, status: os.stat_result) -> _Mark:
    if stat.S_ISLNK(status.st_mode):
        return status.st_mode, 0, 0, os.readlink(path)
    if stat.S_ISDIR(status.st_mode):
        return status.st_mode, 0, 0, ""
    return status.st_mode, status.st_size, status.st_mtime_ns, ""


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
        yield path, _mark(path, status)
        if stat.S_ISDIR(status.st_mode):
            yield from _walk(path)
