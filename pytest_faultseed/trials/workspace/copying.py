"""Copying a project's folder cheaply: code is copied, and what is heavy or a tool's gets a stand-in."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import shutil
import sys
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.workspace.links import stand_in
from pytest_faultseed.trials.workspace.tree_state import BYTECODE_FOLDER

_TOOLING = SITE_FOLDERS | {".hg", ".svn", ".tox", ".nox", ".mypy_cache", ".ruff_cache", "node_modules"}
_PREFIXES = {Path(os.path.realpath(prefix)) for prefix in (sys.prefix, sys.base_prefix)}
_ENTRY = 32 << 10  # copying an entry takes about as long as copying this many bytes
_MOST_ENTRIES = 2000  # in a folder that is copied only because it has a script
_LONGEST_SEARCH = 20_000  # entries in which to look for one

BORROWED_OBJECTS = "objects/info/alternates"


@dataclass
class Copier:
    scratch: Path
    top: Path  # a link to something below it leads to the copy of that
    needed: Set[Path]  # sources, tests and their folders: they must not be reached through a link
    above: Set[Path]  # the folders that lead to the project. What is heavy in them is never copied
    foreign: Set[Path] = frozenset()  # those of them outside its repository, which may hold anything
    room: int = 32 << 20  # for the data in one folder, by `_weight`
    guarded: bool = True  # if not, a write to a stand-in would reach the real file
    tooling: list[Path] = field(default_factory=list)  # virtual environments and the like, used in place
    git_objects: list[Path] = field(default_factory=list)  # that a private repository borrows

    def folder(self, real: Path, copy: Path, leave_out: Set[str] = frozenset(), light: bool = False) -> None:
        copy.mkdir(parents=True, exist_ok=True)
        data: list[tuple[int, Path]] = []
        for path in real.iterdir():
            # An entry can be unreadable, or be removed by another program meanwhile.
            with contextlib.suppress(PermissionError, FileNotFoundError):
                if path.name not in leave_out and not self._is_placed(path, copy / path.name):
                    data.append((0 if light else _weight(path, self.room), path))
        room = self.room
        # Entries of about the same weight share their fate: a few of a thousand alike are of no use.
        for _, group in itertools.groupby(sorted(data), key=lambda item: item[0].bit_length() // 2):
            alike = list(group)
            room -= sum(weight for weight, _ in alike)
            for _, path in alike:
                with contextlib.suppress(PermissionError, FileNotFoundError):
                    self._data(path, copy / path.name, fits=room >= 0)

    def repository(self, dot_git: Path, copy: Path) -> bool:
        """A repository of its own, which borrows the real one's objects. False if this is no repository."""
        own = dot_git
        if dot_git.is_file():  # of a worktree or a submodule
            own = dot_git.parent / os.fsdecode(dot_git.read_bytes()).removeprefix("gitdir:").strip()
        shared = own
        if (own / "commondir").is_file():
            shared = own / os.fsdecode((own / "commondir").read_bytes()).strip()
        own, shared = own.resolve(), shared.resolve()
        if not ((shared / "objects").is_dir() and (shared / "config").is_file()):
            return False
        common = copy
        if own != shared:
            # A linked worktree keeps its two folders. Their reftables have the same names, and do not merge.
            common = copy / "common"
            self.folder(own, copy, {"commondir", "gitdir", "modules"})
            (copy / "commondir").write_bytes(b"common\n")
        self.folder(shared, common, {"objects", "worktrees", "modules"})
        for real, private in ((shared / "config", common), (own / "config.worktree", copy)):
            if real.is_file():
                # These settings would send git back to the real work tree, or say that there is none.
                config = re.sub(rb"(?im)^\s*(worktree|bare)\s*=.*$", b"", real.read_bytes())
                (private / real.name).unlink(missing_ok=True)  # it may be a link to the real one
                (private / real.name).write_bytes(config)
        (common / BORROWED_OBJECTS).parent.mkdir(parents=True)
        (common / BORROWED_OBJECTS).write_bytes(os.fsencode(shared / "objects") + b"\n")
        self.git_objects.append(shared / "objects")
        return True

    def _is_placed(self, path: Path, copy: Path) -> bool:
        """Deal with an entry, unless it is data."""
        needed = path in self.needed
        if path == self.scratch or _is_stale_cache(path):
            return True
        if path.name == ".git" and self.repository(path, copy):
            return True
        if path.parent in self.foreign and not (needed or path.suffix == ".py"):
            stand_in(copy, path)
            return True
        if path.is_symlink():
            with contextlib.suppress(OSError):  # no link can be made, so what it leads to is copied
                if self._linked(path, copy, needed):
                    return True
            if Path(os.path.realpath(path)) in path.parents:  # which would never end
                return True
        if path.is_file() and (needed or path.suffix == ".py"):
            shutil.copy2(path, copy)
        elif needed:
            self.folder(path, copy)
        elif not (path.is_dir() or path.is_file()):
            stand_in(copy, path)
        elif path.is_dir() and _is_tooling(path):
            self.tooling.append(path)
            stand_in(copy, path)
        else:
            return False
        return True

    def _linked(self, path: Path, copy: Path, needed: bool) -> bool:
        """A link keeps its text where that leads to the same place in the copy."""
        text, target = os.readlink(path), Path(os.path.realpath(path))
        if target.is_relative_to(self.top):
            as_written = Path(os.path.normpath(path.parent / text))
            stays = not os.path.isabs(text) and as_written.is_relative_to(self.top)
            copy.symlink_to(text if stays else os.path.relpath(target, path.parent), target.is_dir())
        elif needed:
            return False
        elif os.path.isabs(text):
            copy.symlink_to(text, target.is_dir())
        else:
            return stand_in(copy, target)
        return os.path.lexists(copy)

    def _data(self, path: Path, copy: Path, fits: bool) -> None:
        """Copy an entry that fits. A heavy one gets a stand-in, where the system allows that."""
        if not fits:
            if path.name == BYTECODE_FOLDER:  # we write there ourselves, past the guard
                return
            if path.parent in self.above:
                stand_in(copy, path)
                return
            if self.guarded and not (path.is_dir() and _has_script(path)) and stand_in(copy, path):
                return
        if path.is_dir():
            self.folder(path, copy, light=fits)
        else:
            shutil.copy2(path, copy)


def _is_tooling(folder: Path) -> bool:
    is_environment = any((folder / name).exists() for name in ("pyvenv.cfg", "conda-meta"))
    return is_environment or folder.name in _TOOLING or folder in _PREFIXES


def _is_stale_cache(path: Path) -> bool:
    """pytest's bytecode holds the path that it was compiled at, and numba's cache the code of other files."""
    if path.suffix == ".pyc":
        return "-pytest-" in path.name
    return path.parent.name == BYTECODE_FOLDER or (path.name == BYTECODE_FOLDER and path.is_symlink())


def _weight(path: Path, limit: int) -> int:
    """The cost of copying it, counted only up to the limit."""
    total = _ENTRY + (0 if path.is_dir() else path.stat().st_size)
    for entry in _entries_below(path):
        total += _ENTRY + entry.stat(follow_symlinks=False).st_size
        if total > limit:
            break
    return total


def _has_script(folder: Path) -> bool:
    """One among thousands of files is not worth a stand-in for each of them."""
    with os.scandir(folder) as entries:
        others = sum(not entry.name.endswith(".py") for entry in itertools.islice(entries, _LONGEST_SEARCH))
    below = itertools.islice(_entries_below(folder), _LONGEST_SEARCH)
    return others <= _MOST_ENTRIES and any(entry.name.endswith(".py") for entry in below)


def _entries_below(folder: Path) -> Iterator[os.DirEntry[str]]:
    """The shallow ones first."""
    folders = [str(folder)]
    for each in folders:
        with contextlib.suppress(OSError), os.scandir(each) as entries:
            for entry in entries:
                yield entry
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.path)
