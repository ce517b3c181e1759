"""A private copy of the project as it was before the tests ran. Every workspace starts from it."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workspace.installed import find_installation

# What is large and not the project's code is linked instead of copied.
_LINKED = SITE_FOLDERS | {".git", ".hg", ".svn", ".tox", ".nox", ".mypy_cache", ".ruff_cache", "node_modules"}
_LARGEST_FILE = 32 << 20
_LARGEST_DATA_FOLDER = (2000, 128 << 20)  # entries, bytes
_MOST_NEIGHBOURS = 200
SITE = "site-packages"


@dataclass(frozen=True, slots=True)
class Original:
    """A tree has the project under its whole absolute path, so that `../x` still leads somewhere."""

    scratch: Path
    base: Path  # the project's real folder: the rootdir, or what holds both it and the sources
    sources: Mapping[str, Path]  # real location by the path in the run file
    import_roots: tuple[Path, ...]
    installed: Mapping[str, Path]  # by source: its installed copy, relative to SITE
    stale: frozenset[str]  # sources whose installed copy has other content
    linked: tuple[Path, ...]

    @property
    def tree(self) -> Path:
        return self.scratch / "original"

    def read(self, source: str) -> bytes:
        return place(self.tree, self.sources[source]).read_bytes()


def place(tree: Path, real: Path) -> Path:
    return tree.joinpath(*real.parts[1:])


def copy_project(launch: Launch, sources: Sequence[str]) -> Original:
    files = {source: Path(os.path.normpath(launch.root / source)) for source in sources}
    base = Path(os.path.commonpath([launch.root, *(path.parent for path in files.values())]))
    installation = find_installation(base, list(files.values()), launch.sys_path)
    scratch = None
    try:
        scratch = Path(os.path.realpath(tempfile.mkdtemp(prefix="faultseed-")))
        tree = scratch / "original"
        needed = {part for path in (launch.root, *files.values()) for part in (path, *path.parents)}
        copier = _Copier(scratch, base, needed, set(launch.root.parents[1:]))
        copier.folder(base, place(tree, base))
        _link_neighbours(tree, base, launch.cwd)
        installed, stale = {}, set()
        for package, copy in dict.fromkeys(installation.copies):
            twins = {
                source: twin
                for source, path in files.items()
                if path.is_relative_to(package) and (twin := copy / path.relative_to(package)).is_file()
            }
            if twins:
                _copy_installed(copy, tree / SITE)
            for source, twin in twins.items():
                installed[source] = twin.relative_to(copy.parent)
                if twin.read_bytes() != files[source].read_bytes():
                    stale.add(source)
    except BaseException as error:
        if scratch:
            remove(scratch)
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"cannot copy the project to a temporary folder: {error}. Point TMPDIR at one with room."
        ) from error
    roots = installation.import_roots
    return Original(scratch, base, files, roots, installed, frozenset(stale), tuple(copier.linked))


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


class _Copier:
    def __init__(self, scratch: Path, base: Path, needed: set[Path], far_above: set[Path]) -> None:
        self.linked: list[Path] = []
        self._scratch = scratch
        self._base = base
        self._needed = needed  # sources and their folders: a seed must never be written through a link
        self._far_above = far_above  # folders that only lead to the project, and may hold anything
        self._prefixes = {Path(os.path.realpath(prefix)) for prefix in (sys.prefix, sys.base_prefix)}

    def folder(self, real: Path, copy: Path, light: bool = False) -> None:
        copy.mkdir(parents=True, exist_ok=True)
        for path in real.iterdir():
            # An entry can be unreadable, or be removed by another program meanwhile.
            with contextlib.suppress(PermissionError, FileNotFoundError):
                self._entry(path, copy / path.name, light)

    def _entry(self, path: Path, copy: Path, light: bool) -> None:
        needed = path in self._needed
        if path.is_symlink():
            target = Path(os.path.realpath(path))
            if target.is_relative_to(self._base):
                copy.symlink_to(os.path.relpath(target, path.parent), target.is_dir())
                return
            if not needed:
                copy.symlink_to(target, target.is_dir())
                return
        if path == self._scratch:
            return
        if path.parent in self._far_above and not needed and path.suffix != ".py":
            pass
        elif path.is_dir():
            weight = "light" if light else "code" if needed else self._weigh(path)
            if needed or not (weight == "heavy" or self._is_tooling(path)):
                self.folder(path, copy, weight == "light")
                return
        elif path.is_file() and (needed or path.stat().st_size <= _LARGEST_FILE):
            # pytest's own bytecode holds the path that it was compiled at.
            if not (path.suffix == ".pyc" and "-pytest-" in path.name):
                shutil.copy2(path, copy)
            return
        self.linked.append(path)
        _link(copy, path)

    def _is_tooling(self, path: Path) -> bool:
        markers = ("pyvenv.cfg", "conda-meta")
        return path.name in _LINKED or path in self._prefixes or any((path / m).exists() for m in markers)

    def _weigh(self, path: Path) -> str:
        """Whether a folder holds code, or data that is light or heavy to copy."""
        entries = size = 0
        for folder, _, names in () if self._is_tooling(path) else os.walk(path):
            if any(name.endswith(".py") for name in names):
                return "code"
            entries += 1 + len(names)
            if entries > _LARGEST_DATA_FOLDER[0]:
                return "heavy"
            size += sum(os.lstat(os.path.join(folder, name)).st_size for name in names)
            if size > _LARGEST_DATA_FOLDER[1]:
                return "heavy"
        return "light"


def _link(link: Path, target: Path) -> None:
    with contextlib.suppress(OSError):  # Windows may refuse; a test that needs it then fails its control
        link.symlink_to(target, target.is_dir())


def _link_neighbours(tree: Path, base: Path, cwd: Path) -> None:
    """Tests reach above the project: for the repository, shared data or a parent's settings."""
    crowded = {Path(base.anchor), Path(os.path.realpath(tempfile.gettempdir()))}
    for parent in base.parents:
        with contextlib.suppress(OSError):
            names = os.listdir(parent)
            if parent == cwd or (parent not in crowded and len(names) <= _MOST_NEIGHBOURS):
                for name in names:
                    _link(place(tree, parent) / name, parent / name)


def _copy_installed(copy: Path, site: Path) -> None:
    site.mkdir(exist_ok=True)
    if copy.is_dir():
        shutil.copytree(copy, site / copy.name, dirs_exist_ok=True)
        for libraries in copy.parent.glob(f"{copy.name}.libs"):  # extension modules look beside the package
            _link(site / libraries.name, libraries)
    else:
        shutil.copy2(copy, site / copy.name)
