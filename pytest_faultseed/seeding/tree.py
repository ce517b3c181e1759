"""The Python files on disk. Each folder is listed once, and those with no Python in them are forgotten."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from pytest_faultseed.common.files import is_installed

IMPORT_ROOTS = ("src", "lib")
_PROJECT_FILES = ("pyproject.toml", "setup.py", "setup.cfg", "manage.py")
_NEVER = re.compile(r"\..*|.*\.egg(-info)?|__pycache__|__pypackages__|node_modules|(site|dist)-packages")
_ENVIRONMENT_FILES = ("pyvenv.cfg", "conda-meta", "bin/activate")
_DEEPEST = 100


def read(path: Path, size: int = -1) -> bytes:
    """Whoever needs the content later reports a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def relative(path: Path, folder: Path) -> str:
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:  # on another drive
        return path.as_posix()


def is_project(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in _PROJECT_FILES)


def is_package(folder: Path) -> bool:
    return os.path.isfile(folder / "__init__.py")


def is_a_library(path: Path, root: Path) -> bool:
    standard_library = real(Path(os.__file__).parent)
    return is_installed(relative(path, root)) or (
        path.is_relative_to(standard_library) and not root.is_relative_to(standard_library)
    )


def folders_between(base: Path, path: Path) -> tuple[Path, ...]:
    """The folders below `base` that hold `path`, the outermost first."""
    return _way_down(base.parts, path.parts[:-1])


@cache
def _way_down(start: tuple[str, ...], end: tuple[str, ...]) -> tuple[Path, ...]:
    if end[: len(start)] != start:
        return ()
    return tuple(Path(*end[: depth + 1]) for depth in range(len(start), len(end)))


class Tree:
    """Links are not followed, so each file is met once."""

    def __init__(self, skipped: Iterable[Path] = ()) -> None:
        self._skipped = set(map(str, skipped))
        self._listings: dict[str, tuple[list[Path], list[Path]]] = {}

    def entries(self, folder: Path) -> tuple[list[Path], list[Path]]:
        """A folder's Python files, and the folders in it that hold more."""
        path = str(folder)
        if path not in self._listings:
            self._listings[path] = self._scan(path, 0)
        return self._listings[path]

    def everything(self, folder: Path) -> Iterator[Path]:
        files, folders = self.entries(folder)
        yield from files
        for inner in folders:
            yield from self.everything(inner)

    def modules(self, name: str, homes: Iterable[Path]) -> list[Path]:
        """What a dotted name may stand for, were `homes` on `sys.path`."""
        places = [home.joinpath(*name.split(".")) for home in homes]
        found = [place for place in places if is_package(place)]
        found += [place.with_suffix(".py") for place in places if os.path.isfile(place.with_suffix(".py"))]
        namespaces = (place for place in places if os.path.isdir(place) and any(self.everything(place)))
        return list(dict.fromkeys(map(real, found or namespaces)))

    def _scan(self, path: str, depth: int) -> tuple[list[Path], list[Path]]:
        """This may meet millions of data files, so it works on strings and asks for no file's status."""
        modules, folders = [], []
        may_be_environment = False
        with suppress(OSError), os.scandir(path) as entries:
            for entry in entries:
                name = entry.name
                may_be_environment = may_be_environment or name in ("pyvenv.cfg", "conda-meta", "bin")
                if entry.is_dir(follow_symlinks=False):
                    folders.append(name)
                elif name.endswith(".py") and name[0] != "." and entry.is_file(follow_symlinks=False):
                    modules.append(name)
        if depth > _DEEPEST or (depth and may_be_environment and _is_environment(path)):
            return [], []
        with_python = []
        for name in sorted(folders):
            inner = os.path.join(path, name)
            if _is_build_output(path, name) or _NEVER.fullmatch(name) or inner in self._skipped:
                continue
            below = self._listings.get(inner) or self._scan(inner, depth + 1)
            if any(below):
                self._listings[inner] = below
                with_python.append(Path(inner))
        return [Path(path, name) for name in sorted(modules)], with_python


def _is_build_output(folder: str, name: str) -> bool:
    """Build tools write to these beside a project's settings."""
    if name not in ("build", "dist"):
        return False
    return is_project(Path(folder)) and not (is_package(Path(folder)) or is_package(Path(folder, name)))


def _is_environment(folder: str) -> bool:
    return any(os.path.exists(os.path.join(folder, name)) for name in _ENVIRONMENT_FILES)
