"""A private copy of the project as it was before the tests ran. Every workspace starts from it."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import shutil
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.machinery import PathFinder
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workspace import links
from pytest_faultseed.trials.workspace.copying import Copier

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
    can_link = links.stand_in(tree.with_name("probe"), tree)
    tree.with_name("probe").unlink(missing_ok=True)
    for name in _HOMES if can_link else ():
        real = Path(os.path.realpath(environment.get(name, "")))
        if os.path.isabs(environment.get(name, "")) and real.is_dir():
            twin = str(place(tree, real))
            with contextlib.suppress(PermissionError):
                links.make_way_private(twin, True, str(tree))
                os.makedirs(twin, exist_ok=True)
                links.stand_ins_for(twin, str(real))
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
                links.stand_in(site / libraries.name, libraries)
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
