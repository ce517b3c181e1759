"""A private copy of the project as it was before the tests ran. Every workspace starts from it."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workspace import links
from pytest_faultseed.trials.workspace.copying import Copier
from pytest_faultseed.trials.workspace.installed import Installation, find_installation

TREE, TEMP, SITE = "w", "t", "site-packages"  # short, since paths of sockets have a limit
_HOMES = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME")
_MOST_NEIGHBOURS = 200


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


def copy_project(launch: Launch, sources: Sequence[str], tests: Sequence[str], scratch: Path) -> Original:
    """`scratch` does not exist yet. Paths are relative to the rootdir."""
    files = {source: Path(os.path.normpath(launch.root / source)) for source in sources}
    paths = [
        Path(os.path.normpath(launch.root / test)) for test in tests if "test" in test.rpartition("/")[2]
    ]
    paths += files.values()
    base = Path(os.path.commonpath([launch.root, *(path.parent for path in paths)]))
    installation = find_installation(base, list(files.values()), launch.sys_path)
    needed = {part for path in (launch.root, *paths) for part in (path, *path.parents)}
    copier, tree = Copier(scratch, base, needed, set(launch.root.parents[1:])), scratch / "original" / TREE
    try:
        scratch.mkdir(0o700)
        copier.folder(base, place(tree, base))
        tree.with_name(TEMP).mkdir()
        _add_neighbours(copier, tree, base, launch.cwd, crowded={Path(base.anchor), scratch.parent})
        homes = _add_homes(tree, launch.environment)
        installed, stale = _add_installed(tree / SITE, installation, files)
    except OSError as error:
        raise InputError(
            f"cannot copy the project to a temporary folder: {error}. Point TMPDIR at one with room."
        ) from error
    return Original(
        scratch,
        base,
        files,
        tuple(tests),
        installation.import_roots,
        installation.has_hook,
        installed,
        stale,
        tuple(copier.tooling),
        tuple(copier.git_objects),
        homes,
    )


def _add_neighbours(copier: Copier, tree: Path, base: Path, cwd: Path, crowded: set[Path]) -> None:
    """Tests reach above the project: for the repository, shared data or a parent's settings."""
    for parent in base.parents:
        with contextlib.suppress(OSError):
            copier.repository(parent / ".git", place(tree, parent / ".git"))
        with contextlib.suppress(OSError):
            if parent == cwd or (parent not in crowded and len(os.listdir(parent)) <= _MOST_NEIGHBOURS):
                links.stand_ins_for(str(place(tree, parent)), str(parent))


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
    site: Path, installation: Installation, files: Mapping[str, Path]
) -> tuple[dict[str, Path], frozenset[str]]:
    installed, stale = {}, set()
    for package, copy in dict.fromkeys(installation.copies):
        twins = {
            source: twin
            for source, path in files.items()
            if path.is_relative_to(package) and (twin := copy / path.relative_to(package)).is_file()
        }
        if twins:
            _copy_installed(copy, site)
        for source, twin in twins.items():
            installed[source] = twin.relative_to(copy.parent)
            if twin.read_bytes() != files[source].read_bytes():
                stale.add(source)
    return installed, frozenset(stale)


def _copy_installed(copy: Path, site: Path) -> None:
    site.mkdir(exist_ok=True)
    if copy.is_dir():
        shutil.copytree(copy, site / copy.name, dirs_exist_ok=True)
        for libraries in copy.parent.glob(f"{copy.name}.libs"):  # extension modules look beside the package
            links.stand_in(site / libraries.name, libraries)
    else:
        shutil.copy2(copy, site / copy.name)
