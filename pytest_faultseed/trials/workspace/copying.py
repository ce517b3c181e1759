"""Copying a project's folder cheaply: code is copied, and what is heavy or a tool's gets a stand-in.

A private copy of the project as it was before the tests ran. Every workspace starts from it.
"""

from __future__ import annotations

import contextlib
import importlib.util
import itertools
import os
import re
import shutil
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from importlib.machinery import PathFinder
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.cleanup import BYTECODE_FOLDER
from pytest_faultseed.trials.workspace.lazy_copies import stand_in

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


TREE, TEMP, SITE = "w", "t", "site-packages"  # short, since paths of sockets have a limit
_HOMES = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME")
_MOST_NEIGHBOURS = 200
_ROOM_ABOVE = 8 << 20  # for each folder above the project: some 250 small files
_USUAL_FINDERS = {
    *("_frozen_importlib", "_frozen_importlib_external", "importlib"),
    *("_pytest", "_distutils_hack", "_virtualenv", "six"),
}


@dataclass(frozen=True, slots=True)
class Original:
    """Its tree has everything under its whole absolute path, so that `../x` still leads somewhere."""

    scratch: Path
    base: Path  # the project's real folder: what holds the rootdir, the sources and the tests
    sources: Mapping[str, Path]  # real location by the path in the run file
    tests: tuple[str, ...]
    import_roots: tuple[Path, ...]
    has_import_hook: bool
    installed: Mapping[str, Path]  # by source: its installed copy, relative to SITE
    stale: frozenset[str]  # sources whose installed copy has other content
    tooling: tuple[Path, ...]
    git_objects: tuple[Path, ...]
    homes: Mapping[str, Path]  # by environment variable: the real folders that have a private twin

    @property
    def root(self) -> Path:
        return self.scratch / "original"

    @property
    def tree(self) -> Path:
        return self.root / TREE

    def read(self, source: str) -> bytes:
        return place(self.tree, self.sources[source]).read_bytes()


def place(tree: Path, real: Path) -> Path:
    return tree.joinpath(*real.parts[1:])


def copy_project(
    launch: Launch, sources: Sequence[str], tests: Sequence[str], scratch: Path, confine: str
) -> Original:
    """`scratch` does not exist yet. `tests` are files and folders. Paths are relative to the rootdir."""
    files = {source: Path(os.path.normpath(launch.root / source)) for source in sources}
    paths = [launch.root, *files.values(), *(Path(os.path.normpath(launch.root / test)) for test in tests)]
    base = Path(os.path.commonpath(paths))
    import_roots, copies = _find_installation(base, list(files.values()), launch.sys_path)
    needed = {part for path in paths for part in (path, *path.parents)}
    above = {*launch.root.parents[1:], *base.parents}
    top = _repository_of(base)
    foreign = {folder for folder in above if not (top and folder.is_relative_to(top))}
    copier = Copier(scratch, base, needed, above, foreign, guarded=confine != "off")
    tree = scratch / "original" / TREE
    try:
        scratch.mkdir(0o700)
        copier.folder(base, place(tree, base))
        tree.with_name(TEMP).mkdir()
        _add_neighbours(replace(copier, top=top or base, room=_ROOM_ABOVE), tree, base, launch.cwd)
        homes = _add_homes(tree, launch.environment)
        installed, stale = _add_installed(tree / SITE, copies, files)
    except OSError as error:
        raise InputError(
            f"cannot copy the project to a temporary folder: {error}. Point TMPDIR at one with room."
        ) from error
    return Original(
        scratch,
        base,
        files,
        tuple(tests),
        tuple(dict.fromkeys(import_roots)),
        _has_hook(launch.sys_path),
        installed,
        stale,
        tuple(copier.tooling),
        tuple(copier.git_objects),
        homes,
    )


def _repository_of(base: Path) -> Path | None:
    """Its top folder. A repository in the home folder itself is for dot files, and is not the project's."""
    top = next((folder for folder in (base, *base.parents) if os.path.exists(folder / ".git")), None)
    return None if top == Path(os.path.expanduser("~")) else top


def _add_neighbours(copier: Copier, tree: Path, base: Path, cwd: Path) -> None:
    """Tests reach above the project. A script there must be a copy: a link leads it back to the real one."""
    crowded = Path(base.anchor), copier.scratch.parent
    for parent, child in zip(base.parents, (base, *base.parents), strict=False):
        with contextlib.suppress(OSError):
            copier.repository(parent / ".git", place(tree, parent / ".git"))
        with contextlib.suppress(OSError):
            if parent == cwd or (parent not in crowded and len(os.listdir(parent)) <= _MOST_NEIGHBOURS):
                copier.folder(parent, place(tree, parent), leave_out={child.name, ".git"})


def _add_homes(tree: Path, environment: Mapping[str, str]) -> dict[str, Path]:
    """Give each home folder a private twin. Without links, that would be empty."""
    homes = {}
    can_link = lazy_copies.stand_in(tree.with_name("probe"), tree)
    tree.with_name("probe").unlink(missing_ok=True)
    for name in _HOMES if can_link else ():
        real = Path(os.path.realpath(environment.get(name, "")))
        if os.path.isabs(environment.get(name, "")) and real.is_dir():
            twin = str(place(tree, real))
            with contextlib.suppress(PermissionError):
                lazy_copies.make_way_private(twin, True, str(tree))
                os.makedirs(twin, exist_ok=True)
                lazy_copies.stand_ins_for(twin, str(real))
                homes[name] = real
    return homes


def _add_installed(
    site: Path, copies: Iterable[tuple[Path, Path]], files: Mapping[str, Path]
) -> tuple[dict[str, Path], frozenset[str]]:
    installed, stale = {}, set()
    for package, copy in dict.fromkeys(copies):
        twins = {
            source: twin
            for source, path in files.items()
            if path.is_relative_to(package) and (twin := copy / path.relative_to(package)).is_file()
        }
        if twins and copy.is_dir():
            shutil.copytree(copy, site / copy.name, dirs_exist_ok=True)
            for libraries in copy.parent.glob(f"{copy.name}.libs"):  # extension modules look beside it
                lazy_copies.stand_in(site / libraries.name, libraries)
        elif twins:
            site.mkdir(exist_ok=True)
            shutil.copy2(copy, site / copy.name)
        for source, twin in twins.items():
            installed[source] = twin.relative_to(copy.parent)
            if twin.read_bytes() != files[source].read_bytes():
                stale.add(source)
    return installed, frozenset(stale)


def _find_installation(
    base: Path, sources: Sequence[Path], sys_path: Sequence[str]
) -> tuple[list[Path], list[tuple[Path, Path]]]:
    """The folders that an editable install makes importable, and each package with its installed copy."""
    standard_library = sysconfig.get_path("stdlib")
    # What .pth files add comes after the standard library.
    added = sys_path[sys_path.index(standard_library) :] if standard_library in sys_path else ()
    inside = [path for entry in added if (path := Path(os.path.realpath(entry))).is_relative_to(base)]
    roots = [path for path in inside if SITE_FOLDERS.isdisjoint(path.relative_to(base).parts)]
    copies = []
    for package in sorted(_importable(base, sources)):
        locations = list(_locations(package.name.removesuffix(".py"), sys_path))
        for location in locations:
            if location == package and (str(package.parent) not in sys_path or locations.count(package) > 1):
                roots.append(package.parent)  # found by an import hook, or by a link in site-packages
            elif location.parent.name in SITE_FOLDERS and location.name == package.name:
                copies.append((package, location))
    return roots, copies


def _has_hook(sys_path: Sequence[str]) -> bool:
    """Whether an import hook may find the project, under any name."""
    packages = {str(getattr(finder, "__module__", "")).partition(".")[0] for finder in sys.meta_path}
    return not packages <= _USUAL_FINDERS or any("__editable__" in entry for entry in sys_path)


def _importable(base: Path, sources: Sequence[Path]) -> set[Path]:
    """The files and folders that could be a top-level module or package."""
    folders = {parent for source in sources for parent in source.parents if parent.is_relative_to(base)}
    packages = {folder for folder in folders if (folder / "__init__.py").is_file()}
    outermost = (path for path in (*folders, *sources) if packages.isdisjoint(path.parents))
    return {path for path in outermost if path.name.removesuffix(".py").isidentifier()}


def _locations(name: str, sys_path: Sequence[str]) -> Iterator[Path]:
    """Where pytest finds it, and where a child does that starts in another folder."""
    sites = [entry for entry in sys_path if os.path.basename(entry) in SITE_FOLDERS]
    try:
        specs = importlib.util.find_spec(name), PathFinder.find_spec(name, sites)  # neither imports it
    except (ImportError, ValueError):
        return
    for spec in filter(None, specs):
        for location in spec.submodule_search_locations or filter(None, [spec.origin]):
            yield Path(os.path.realpath(location))
