"""Copying the project as it is before the tests run. Every workspace starts from that one `Original`.

Code is copied at once. What is heavy, or belongs to a tool, gets a lazy copy.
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
from pytest_faultseed.trials.workspace.cleanup import BYTECODE_FOLDER
from pytest_faultseed.trials.workspace.lazy_copies import fill_with_lazy_copies, make_lazy_copy, make_private

TREE, TEMP, SITE = "w", "t", "site-packages"  # short, since paths of sockets have a limit
_HOMES = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME")
_TOOLING = SITE_FOLDERS | {".hg", ".svn", ".tox", ".nox", ".mypy_cache", ".ruff_cache", "node_modules"}
_PREFIXES = {Path(os.path.realpath(prefix)) for prefix in (sys.prefix, sys.base_prefix)}
_USUAL_FINDERS = {
    *("_frozen_importlib", "_frozen_importlib_external", "importlib"),
    *("_pytest", "_distutils_hack", "_virtualenv", "six"),
}
_ENTRY_WEIGHT = 32 << 10  # copying an entry takes about as long as copying this many bytes
_ROOM_ABOVE = 8 << 20  # for each folder above the project: some 250 small files
_MOST_NEIGHBOURS = 200  # entries of a folder above the project
_MOST_ENTRIES = 2000  # in a folder that is copied only because it has a script
_LONGEST_SEARCH = 20_000  # entries in which to look for one


@dataclass(frozen=True, slots=True)
class Original:
    """The copy. Its tree has everything under its whole absolute path, so `../x` still leads somewhere."""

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
    homes: Mapping[str, Path]  # by environment variable: the real home folders that are in the tree too

    @property
    def root(self) -> Path:
        return self.scratch / "original"

    @property
    def tree(self) -> Path:
        return self.root / TREE

    def read(self, source: str) -> bytes:
        return place(self.tree, self.sources[source]).read_bytes()


def place(tree: Path, real: Path) -> Path:
    """Return where a real path lies in a tree."""
    return tree.joinpath(*real.parts[1:])


def copy_project(
    launch: Launch, sources: Sequence[str], tests: Sequence[str], scratch: Path, confine: str
) -> Original:
    """Make `scratch`, and copy the project there. `sources` and `tests` are relative to the rootdir."""
    files = {source: Path(os.path.normpath(launch.root / source)) for source in sources}
    paths = [launch.root, *files.values(), *(Path(os.path.normpath(launch.root / test)) for test in tests)]
    base = Path(os.path.commonpath(paths))
    import_roots, installations = _find_installation(base, list(files.values()), launch.sys_path)
    needed = {part for path in paths for part in (path, *path.parents)}
    above = {*launch.root.parents[1:], *base.parents}
    top = _top_of_repository(base)
    foreign = {folder for folder in above if not (top and folder.is_relative_to(top))}
    copier = Copier(scratch, base, needed, above, foreign, guarded=confine != "off")
    tree = scratch / "original" / TREE
    try:
        scratch.mkdir(0o700)
        copier.folder(base, place(tree, base))
        tree.with_name(TEMP).mkdir()
        _add_neighbours(replace(copier, top=top or base, room=_ROOM_ABOVE), tree, base, launch.cwd)
        homes = _add_homes(tree, launch.environment)
        installed, stale = _add_installed(tree / SITE, installations, files)
    except OSError as error:
        raise InputError(
            f"cannot copy the project to a temporary folder: {error}. Point TMPDIR at one with room."
        ) from error
    return Original(
        scratch=scratch,
        base=base,
        sources=files,
        tests=tuple(tests),
        import_roots=tuple(dict.fromkeys(import_roots)),
        has_import_hook=_has_import_hook(launch.sys_path),
        installed=installed,
        stale=stale,
        tooling=tuple(copier.tooling),
        git_objects=tuple(copier.git_objects),
        homes=homes,
    )


@dataclass
class Copier:
    """Copies folders cheaply, and notes what the copies still use of the real ones."""

    scratch: Path
    top: Path  # a link to something below it leads to the copy of that
    needed: Set[Path]  # sources, tests and their folders: they must not be reached through a link
    above: Set[Path]  # the folders that lead to the project. What is heavy in them is never copied
    foreign: Set[Path] = frozenset()  # those of them outside its repository, which may hold anything
    room: int = 32 << 20  # for the data in one folder, by `_weight`
    guarded: bool = True  # if not, a write to a lazy copy would reach the real file
    tooling: list[Path] = field(default_factory=list)  # virtual environments and the like, used in place
    git_objects: list[Path] = field(default_factory=list)  # that a private repository borrows

    def folder(self, real: Path, copy: Path, leave_out: Set[str] = frozenset(), light: bool = False) -> None:
        """Copy a folder's code, and its lightest data up to `room`. A `light` one is known to fit."""
        copy.mkdir(parents=True, exist_ok=True)
        data: list[tuple[int, Path]] = []
        for path in real.iterdir():
            # An entry can be unreadable, or be removed by another program meanwhile.
            with contextlib.suppress(PermissionError, FileNotFoundError):
                if path.name not in leave_out and not self._copy_unless_data(path, copy / path.name):
                    data.append((0 if light else _weight(path, self.room), path))
        room = self.room
        # Entries of about the same weight share their fate: a few of a thousand alike are of no use.
        for _, group in itertools.groupby(sorted(data), key=lambda item: item[0].bit_length() // 2):
            alike = list(group)
            room -= sum(weight for weight, _ in alike)
            for _, path in alike:
                with contextlib.suppress(PermissionError, FileNotFoundError):
                    self._copy_data(path, copy / path.name, fits=room >= 0)

    def repository(self, dot_git: Path, copy: Path) -> bool:
        """Make a private repository that borrows the real one's objects. Return False if there is none."""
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
        (common / "objects/info").mkdir(parents=True)
        (common / "objects/info/alternates").write_bytes(os.fsencode(shared / "objects") + b"\n")
        self.git_objects.append(shared / "objects")
        return True

    def _copy_unless_data(self, path: Path, copy: Path) -> bool:
        """Copy, link or skip an entry. Return False for data, whose fate depends on its weight."""
        needed = path in self.needed
        is_code = needed or path.suffix == ".py"
        if path == self.scratch or _is_stale_cache(path):
            return True
        if path.name == ".git" and self.repository(path, copy):
            return True
        if path.parent in self.foreign and not is_code:
            make_lazy_copy(copy, path)
            return True
        if path.is_symlink():
            with contextlib.suppress(OSError):  # no link can be made, so what it leads to is copied
                if self._copy_link(path, copy, needed):
                    return True
            if Path(os.path.realpath(path)) in path.parents:  # which would never end
                return True
        if path.is_file() and is_code:
            shutil.copy2(path, copy)
        elif needed:
            self.folder(path, copy)
        elif not (path.is_dir() or path.is_file()):
            make_lazy_copy(copy, path)
        elif path.is_dir() and _is_tooling(path):
            self.tooling.append(path)
            make_lazy_copy(copy, path)
        else:
            return False
        return True

    def _copy_link(self, path: Path, copy: Path, needed: bool) -> bool:
        """Make a link like this one, with its text if that fits. Return False to have its target copied."""
        text, target = os.readlink(path), Path(os.path.realpath(path))
        if target.is_relative_to(self.top):
            as_written = Path(os.path.normpath(path.parent / text))
            if os.path.isabs(text) or not as_written.is_relative_to(self.top):
                text = os.path.relpath(target, path.parent)
        elif needed:
            return False
        elif not os.path.isabs(text):
            return make_lazy_copy(copy, target)
        copy.symlink_to(text, target.is_dir())
        return os.path.lexists(copy)

    def _copy_data(self, path: Path, copy: Path, fits: bool) -> None:
        """Copy an entry that fits. A heavy one gets a lazy copy, where the system allows that."""
        if not fits:
            if path.name == BYTECODE_FOLDER:  # we write there ourselves, past the guard
                return
            if path.parent in self.above:
                make_lazy_copy(copy, path)
                return
            if self.guarded and not (path.is_dir() and _has_script(path)) and make_lazy_copy(copy, path):
                return
        if path.is_dir():
            self.folder(path, copy, light=fits)
        else:
            shutil.copy2(path, copy)


def _is_tooling(folder: Path) -> bool:
    is_environment = any((folder / name).exists() for name in ("pyvenv.cfg", "conda-meta"))
    return is_environment or folder.name in _TOOLING or folder in _PREFIXES


def _is_stale_cache(path: Path) -> bool:
    """Whether a cache is wrong in a copy: pytest's bytecode holds its path, and numba's other files' code."""
    if path.suffix == ".pyc":
        return "-pytest-" in path.name
    return path.parent.name == BYTECODE_FOLDER or (path.name == BYTECODE_FOLDER and path.is_symlink())


def _weight(path: Path, limit: int) -> int:
    """Return the cost of copying an entry, in bytes, counted only up to the limit."""
    total = _ENTRY_WEIGHT
    if not path.is_dir():
        total += path.stat().st_size
    for entry in _entries_below(path):
        total += _ENTRY_WEIGHT + entry.stat(follow_symlinks=False).st_size
        if total > limit:
            break
    return total


def _has_script(folder: Path) -> bool:
    """Whether a folder has a script. One among thousands of files is not worth a lazy copy of each."""
    with os.scandir(folder) as entries:
        others = sum(not entry.name.endswith(".py") for entry in itertools.islice(entries, _LONGEST_SEARCH))
    below = itertools.islice(_entries_below(folder), _LONGEST_SEARCH)
    return others <= _MOST_ENTRIES and any(entry.name.endswith(".py") for entry in below)


def _entries_below(folder: Path) -> Iterator[os.DirEntry[str]]:
    """Yield all entries below a folder, the shallow ones first."""
    folders = [str(folder)]
    for each in folders:
        with contextlib.suppress(OSError), os.scandir(each) as entries:
            for entry in entries:
                yield entry
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.path)


def _top_of_repository(base: Path) -> Path | None:
    """Find the top of the project's repository. One in the home folder itself is for dot files."""
    top = next((folder for folder in (base, *base.parents) if os.path.exists(folder / ".git")), None)
    return None if top == Path(os.path.expanduser("~")) else top


def _add_neighbours(copier: Copier, tree: Path, base: Path, cwd: Path) -> None:
    """Copy the folders above the project. A link would lead a script there back to the real project."""
    crowded = Path(base.anchor), copier.scratch.parent
    for child, parent in itertools.pairwise((base, *base.parents)):
        with contextlib.suppress(OSError):
            copier.repository(parent / ".git", place(tree, parent / ".git"))
        with contextlib.suppress(OSError):
            if parent == cwd or (parent not in crowded and len(os.listdir(parent)) <= _MOST_NEIGHBOURS):
                copier.folder(parent, place(tree, parent), leave_out={child.name, ".git"})


def _add_homes(tree: Path, environment: Mapping[str, str]) -> dict[str, Path]:
    """Put each home folder in the tree, filled with lazy copies, and return those by their variables."""
    can_link = make_lazy_copy(tree.with_name("probe"), tree)
    tree.with_name("probe").unlink(missing_ok=True)
    if not can_link:  # a private home would be empty
        return {}
    homes = {}
    for name in _HOMES:
        real = Path(os.path.realpath(environment.get(name, "")))
        if os.path.isabs(environment.get(name, "")) and real.is_dir():
            private = str(place(tree, real))
            with contextlib.suppress(PermissionError):
                make_private(private, True, str(tree))
                os.makedirs(private, exist_ok=True)
                fill_with_lazy_copies(private, str(real))
                homes[name] = real
    return homes


def _add_installed(
    site: Path, installations: Iterable[tuple[Path, Path]], sources: Mapping[str, Path]
) -> tuple[dict[str, Path], frozenset[str]]:
    """Copy the installed packages that hold a source to `site`. Return `Original.installed` and `.stale`."""
    installed, stale = {}, set()
    for package, location in dict.fromkeys(installations):
        files = {}
        for source, path in sources.items():
            if path.is_relative_to(package) and (location / path.relative_to(package)).is_file():
                files[source] = location / path.relative_to(package)
        if not files:
            continue
        if location.is_dir():
            shutil.copytree(location, site / location.name, dirs_exist_ok=True)
            for libraries in location.parent.glob(f"{location.name}.libs"):  # extension modules look there
                make_lazy_copy(site / libraries.name, libraries)
        else:
            site.mkdir(exist_ok=True)
            shutil.copy2(location, site / location.name)
        for source, file in files.items():
            installed[source] = file.relative_to(location.parent)
            if file.read_bytes() != sources[source].read_bytes():
                stale.add(source)
    return installed, frozenset(stale)


def _find_installation(
    base: Path, sources: Sequence[Path], sys_path: Sequence[str]
) -> tuple[list[Path], list[tuple[Path, Path]]]:
    """List the folders that an editable install makes importable, and packages with installed copies."""
    roots, installations = [], []
    standard_library = sysconfig.get_path("stdlib")
    if standard_library in sys_path:
        for entry in sys_path[sys_path.index(standard_library) :]:  # what .pth files add comes after it
            path = Path(os.path.realpath(entry))
            if path.is_relative_to(base) and SITE_FOLDERS.isdisjoint(path.relative_to(base).parts):
                roots.append(path)
    for package in sorted(_importable(base, sources)):
        locations = list(_locations(package.name.removesuffix(".py"), sys_path))
        for location in locations:
            if location == package and (str(package.parent) not in sys_path or locations.count(package) > 1):
                roots.append(package.parent)  # found by an import hook, or by a link in site-packages
            elif location.parent.name in SITE_FOLDERS and location.name == package.name:
                installations.append((package, location))
    return roots, installations


def _importable(base: Path, sources: Sequence[Path]) -> set[Path]:
    """Find the files and folders that could be a top-level module or package."""
    folders = {parent for source in sources for parent in source.parents if parent.is_relative_to(base)}
    packages = {folder for folder in folders if (folder / "__init__.py").is_file()}
    outermost = (path for path in (*folders, *sources) if packages.isdisjoint(path.parents))
    return {path for path in outermost if path.name.removesuffix(".py").isidentifier()}


def _locations(name: str, sys_path: Sequence[str]) -> Iterator[Path]:
    """Yield where pytest finds a module, and where a child does that starts in another folder."""
    sites = [entry for entry in sys_path if os.path.basename(entry) in SITE_FOLDERS]
    try:
        specs = importlib.util.find_spec(name), PathFinder.find_spec(name, sites)  # neither imports it
    except (ImportError, ValueError):
        return
    for spec in filter(None, specs):
        for location in spec.submodule_search_locations or filter(None, [spec.origin]):
            yield Path(os.path.realpath(location))


def _has_import_hook(sys_path: Sequence[str]) -> bool:
    """Whether an import hook may find the project, under any name."""
    packages = {str(getattr(finder, "__module__", "")).partition(".")[0] for finder in sys.meta_path}
    return not packages <= _USUAL_FINDERS or any("__editable__" in entry for entry in sys_path)
