"""The Python files on disk, and which of them use which."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from pytest_faultseed.common.files import is_installed

IMPORT_ROOTS = ("src", "lib")
MOST_READ = 1_000_000  # bytes of one file
_PROJECT_FILES = ("pyproject.toml", "setup.py", "setup.cfg", "manage.py")
_ENVIRONMENT_FILES = ("pyvenv.cfg", "conda-meta", "bin/activate")
_NEVER_CODE = re.compile(r"\..*|.*\.egg(-info)?|__pycache__|__pypackages__|node_modules|(site|dist)-packages")
_DEEPEST = 100

_MOST_WORDS = 50  # that are worth looking for before a file is parsed
_IMPORT = re.compile(
    r"\n[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import\b[ \t]*(\([^()]*\)|.*)|import[ \t]+([\w., \t]+))"
)
_IMPORTED_ITEM = re.compile(r"(?:^|[,(])\s*([\w.]+)")
_QUOTED_NAME = re.compile(r"""["']([^\W\d][\w.]*)(:[\w.]+)?["']""")
_SCRIPT_END = re.compile(r"""\.py["']""")
_SCRIPT = re.compile(r"""(?:\b(\w+)["']?\s*[/,]\s*["']?|["'/])([\w-]+\.py)$""")


class Tree:
    """Lists Python files. Each folder is read once, and links are not followed, so each file is met once."""

    def __init__(self, skipped: Iterable[Path] = ()) -> None:
        self._skipped = set(map(str, skipped))
        self._listings: dict[str, tuple[list[Path], list[Path]]] = {}

    def entries(self, folder: Path) -> tuple[list[Path], list[Path]]:
        """Return a folder's Python files, and the folders in it that hold more."""
        path = str(folder)
        if path not in self._listings:
            self._listings[path] = self._scan(path, 0)
        return self._listings[path]

    def everything(self, folder: Path) -> Iterator[Path]:
        """Yield the Python files in a folder, at any depth."""
        files, folders = self.entries(folder)
        yield from files
        for inner in folders:
            yield from self.everything(inner)

    def modules(self, name: str, homes: Iterable[Path]) -> list[Path]:
        """Return what a dotted name may stand for, were `homes` on `sys.path`."""
        places = [home.joinpath(*name.split(".")) for home in homes]
        found = [place for place in places if is_package(place)]
        found += [place.with_suffix(".py") for place in places if os.path.isfile(place.with_suffix(".py"))]
        if not found:  # it may be a namespace package
            found = [place for place in places if os.path.isdir(place) and any(self.everything(place))]
        return list(dict.fromkeys(map(real, found)))

    def _scan(self, path: str, depth: int) -> tuple[list[Path], list[Path]]:
        """List a folder, and keep the listings of those below it that hold Python.

        This may meet millions of data files, so it works on strings and asks for no file's status.
        """
        modules, folders = [], []
        may_be_environment = False
        with suppress(OSError), os.scandir(path) as entries:
            for entry in entries:
                name = entry.name
                if name in ("pyvenv.cfg", "conda-meta", "bin"):
                    may_be_environment = True
                if entry.is_dir(follow_symlinks=False):
                    folders.append(name)
                elif name.endswith(".py") and name[0] != "." and entry.is_file(follow_symlinks=False):
                    modules.append(name)
        if depth > _DEEPEST or (depth > 0 and may_be_environment and _is_environment(path)):
            return [], []
        with_python = []
        for name in sorted(folders):
            inner = os.path.join(path, name)
            if _is_build_output(path, name) or _NEVER_CODE.fullmatch(name) or inner in self._skipped:
                continue
            below = self._listings.get(inner) or self._scan(inner, depth + 1)
            if any(below):
                self._listings[inner] = below
                with_python.append(Path(inner))
        return [Path(path, name) for name in sorted(modules)], with_python


def _is_build_output(folder: str, name: str) -> bool:
    if name not in ("build", "dist"):
        return False
    return is_project(Path(folder)) and not (is_package(Path(folder)) or is_package(Path(folder, name)))


def _is_environment(folder: str) -> bool:
    return any(os.path.exists(os.path.join(folder, name)) for name in _ENVIRONMENT_FILES)


def read(path: Path, size: int = -1) -> bytes:
    """Return a file's content, or nothing if it cannot be read. Whoever needs it later reports that."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def real(path: Path) -> Path:
    """Resolve a path. Unlike `Path.resolve`, this never raises for a loop of links."""
    return Path(os.path.realpath(path))


def relative(path: Path, folder: Path) -> str:
    """Return the way from `folder` to `path`, with `/`."""
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:  # on another drive
        return path.as_posix()


def is_project(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in _PROJECT_FILES)


def is_package(folder: Path) -> bool:
    return os.path.isfile(folder / "__init__.py")


def is_a_library(path: Path, root: Path) -> bool:
    """Tell whether a path is installed or in the standard library, and the project at `root` is not."""
    standard_library = real(Path(os.__file__).parent)
    return is_installed(relative(path, root)) or (
        path.is_relative_to(standard_library) and not root.is_relative_to(standard_library)
    )


def folders_between(base: Path, path: Path) -> tuple[Path, ...]:
    """Return the folders below `base` that hold `path`, the outermost first."""
    return _way_down(base.parts, path.parts[:-1])


@cache
def _way_down(start: tuple[str, ...], end: tuple[str, ...]) -> tuple[Path, ...]:
    if end[: len(start)] != start:
        return ()
    return tuple(Path(*end[: depth + 1]) for depth in range(len(start), len(end)))


class Candidate(NamedTuple):
    """Files that count as the project's code if something uses one of these names."""

    names: set[str]
    files: Sequence[Path]


class Imports:
    """Tells which files use which, going by their text.

    `sys.path` is not known yet, so any folder may be on it. A name is dotted, as in `import`. A relative
    import has its absolute path for a name.
    """

    def __init__(self) -> None:
        self._names_in = cache(_names_in)
        self._folder_names = cache(_folder_names)

    def used_by(self, files: Iterable[Path]) -> set[str]:
        """Return what the files import, other than the standard library, or name in a string."""
        return set().union(*map(self._names_in, files))

    def names_for(self, files: Iterable[Path]) -> set[str]:
        """Return every name that may stand for one of the files."""
        names: set[str] = set()
        for file in files:
            folder = file.parent
            dotted, is_top = self._folder_names(folder)
            if file.name == "__init__.py":
                names.update(prefix.lstrip(".") for prefix in dotted)
                names.add(str(folder))
            else:
                names.update(f"{prefix}.{file.stem}".lstrip(".") for prefix in dotted)
                names.add(str(file)[:-3])
                names.add(file.name if is_top else f"{folder.name.lower()}/{file.name}")
            if file.stem in ("__init__", "__main__") and folder.name in dotted:
                names.add(f'"{folder.name}"')
        return names

    def reached(
        self, users: Iterable[Path], chosen: Iterable[Path], candidates: Sequence[Candidate]
    ) -> list[Path]:
        """Return `chosen`, and each candidate that it or `users` use, directly or through another."""
        found = set(chosen)
        unread = {*users, *found}
        while candidates and unread:
            # Most files hold the last word of none of the names, which is much quicker to see.
            words = {_last_word(name) for each in candidates for name in each.names}
            if len(words) <= _MOST_WORDS:
                unread = {file for file in unread if _holds_any(file, words)}
            names = self.used_by(unread)
            if any(names & each.names for each in candidates):
                names -= self.names_for(found)  # a name that the chosen code answers to means that code
            unread = {file for each in candidates if names & each.names for file in each.files} - found
            candidates = [each for each in candidates if not names & each.names]
            found |= unread
        return sorted(found)


def _holds_any(file: Path, words: Iterable[bytes]) -> bool:
    text = read(file, MOST_READ)
    return any(word in text for word in words)


def _last_word(name: str) -> bytes:
    return re.split(rb"[./\\]", os.fsencode(name.strip('"').removesuffix(".py")))[-1]


def _folder_names(folder: Path) -> tuple[list[str], bool]:
    """Return the dotted names that a folder may have, and whether it is the top of a project."""
    names = []
    for home in (folder, *folder.parents):
        if not is_package(home) or home.name == "src":
            names.append(".".join(folder.parts[len(home.parts) :]))
    return names, is_project(folder)


def _names_in(file: Path) -> set[str]:
    text = "\n" + re.sub("#.*", "", read(file, MOST_READ).decode("utf-8-sig", "replace"))
    return _imported_names(text, file) | _quoted_names(text)


def _imported_names(text: str, file: Path) -> set[str]:
    """Return the modules that the text imports, and the packages above each."""
    names: set[str] = set()
    for origin, members, modules in _IMPORT.findall(text):
        level = len(origin) - len(origin.lstrip("."))
        for item in _IMPORTED_ITEM.findall(members or modules) or [""]:
            parts = [part for part in f"{origin}.{item}".split(".") if part]
            if 0 < level <= len(file.parents):
                names.update(map(str, accumulate(parts, Path.joinpath, initial=file.parents[level - 1])))
            elif parts and parts[0] not in sys.stdlib_module_names:
                names.update(accumulate(parts, "{}.{}".format))
    return names


def _quoted_names(text: str) -> set[str]:
    """Return the names in strings: frameworks load `"shop.urls"` or `"shop:app"`, tests run `"tidy.py"`."""
    names: set[str] = set()
    for name, attribute in set(_QUOTED_NAME.findall(text)):
        # A lone word may mean anything. It keeps its quotes, and only a top-level package answers to that.
        names.add(name if attribute else f'"{name}"')
        names.update(list(accumulate(name.split("."), "{}.{}".format))[1:])
    for end in _SCRIPT_END.finditer(text):
        if found := _SCRIPT.search(text, max(end.start() - 100, 0), end.end() - 1):
            folder, script = found.groups(default="")
            names |= {script, f"{folder.lower()}/{script}"}
    return names
