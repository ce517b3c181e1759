"""The Python files on disk. Each folder is listed once, and those with no Python in them are forgotten."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

IMPORT_ROOTS = ("src", "lib")
OUTPUT = re.compile(r"_?build|dist|htmlcov|mutants|wheelhouse|venv.*|virtualenv")
_PROJECT_FILES = ("pyproject.toml", "setup.py", "setup.cfg", "manage.py")
_NEVER = re.compile(r"\..*|.*\.egg(-info)?|__pycache__|__pypackages__|node_modules|(site|dist)-packages")
_ENVIRONMENT_FILES = ("pyvenv.cfg", "conda-meta", "bin/activate")
_OTHER_CODE = (".pyi", ".pyx", ".pxd", ".c", ".cpp", ".h", ".so", ".pyd")
_DEEPEST = 100
_MANY_FILES, _MANY_BYTES = 200, 20 << 20


def read(path: Path, size: int = -1) -> bytes:
    """Whoever needs the content later reports a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def is_project(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in _PROJECT_FILES)


def is_package(folder: Path) -> bool:
    return os.path.isfile(folder / "__init__.py")


def folders_between(base: Path, path: Path) -> list[Path]:
    """The folders below `base` that hold `path`, the outermost first."""
    inside = path.parts[: len(base.parts)] == base.parts
    return list(path.parents)[: max(len(path.parts) - len(base.parts) - 1, 0)][::-1] if inside else []


@dataclass(slots=True)
class _Listing:
    files: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    modules: int = 0  # at any depth, without `__init__.py`
    data_files: int = 0  # likewise


class Tree:
    """Links are not followed, so each file is met once."""

    def __init__(self, skipped: Iterable[Path] = ()) -> None:
        self._skipped = set(map(str, skipped))
        self._listings: dict[str, _Listing] = {}

    def entries(self, folder: Path) -> tuple[list[Path], list[Path]]:
        """A folder's Python files, and the folders in it that may hold more."""
        listing = self._listing(folder)
        return listing.files, listing.folders

    def everything(self, folder: Path) -> Iterator[Path]:
        files, folders = self.entries(folder)
        yield from files
        for inner in folders:
            yield from self.everything(inner)

    def is_mostly_data(self, folder: Path) -> bool:
        """Whether it holds a great deal of data, and hardly any Python."""
        listing = self._listing(folder)
        if not listing.data_files or listing.modules > max(3, listing.data_files // 1000):
            return False
        return listing.data_files >= _MANY_FILES or _data_bytes(folder) >= _MANY_BYTES

    def modules(self, name: str, homes: Iterable[Path]) -> list[Path]:
        """What a dotted name may stand for, were `homes` on `sys.path`."""
        places = [home.joinpath(*name.split(".")) for home in homes]
        found = [place for place in places if is_package(place)]
        found += [place.with_suffix(".py") for place in places if os.path.isfile(place.with_suffix(".py"))]
        namespaces = (place for place in places if os.path.isdir(place) and any(self.everything(place)))
        return list(dict.fromkeys(map(real, found or namespaces)))

    def _listing(self, folder: Path) -> _Listing:
        path = str(folder)
        if path not in self._listings:
            self._listings[path] = self._scan(path, 0)
        return self._listings[path]

    def _scan(self, path: str, depth: int) -> _Listing:
        """This may meet millions of data files, so it works on strings and asks for no file's status."""
        listing, modules, folders = _Listing(), [], []
        suspect = False
        with suppress(OSError), os.scandir(path) as entries:
            for entry in entries:
                name = entry.name
                suspect = suspect or name in ("pyvenv.cfg", "conda-meta", "bin")
                if entry.is_dir(follow_symlinks=False):
                    folders.append(name)
                elif not name.endswith(".py"):
                    listing.data_files += not name.endswith(_OTHER_CODE)
                elif not name.startswith(".") and entry.is_file(follow_symlinks=False):
                    modules.append(name)
        if depth > _DEEPEST or (depth and suspect and _is_environment(path)):
            return _Listing()
        listing.files = [Path(path, name) for name in sorted(modules)]
        listing.modules = len(modules) - ("__init__.py" in modules)
        for name in sorted(folders):
            inner = os.path.join(path, name)
            if _NEVER.fullmatch(name) or inner in self._skipped:
                continue
            if OUTPUT.fullmatch(name):  # often huge and seldom wanted, so it is listed only on demand
                listing.folders += [] if _is_environment(inner) else [Path(inner)]
                continue
            below = self._listings.get(inner) or self._scan(inner, depth + 1)
            listing.modules += below.modules
            listing.data_files += below.data_files
            if below.files or below.folders:
                self._listings[inner] = below
                listing.folders.append(Path(inner))
        return listing


def _is_environment(folder: str) -> bool:
    return any(os.path.exists(os.path.join(folder, name)) for name in _ENVIRONMENT_FILES)


def _data_bytes(top: Path) -> int:
    size = 0
    for folder, inner, names in os.walk(top):
        inner[:] = [name for name in inner if not (_NEVER.fullmatch(name) or OUTPUT.fullmatch(name))]
        for name in names:
            with suppress(OSError):
                size += 0 if name.endswith(_OTHER_CODE) else os.lstat(os.path.join(folder, name)).st_size
    return size
