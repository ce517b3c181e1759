"""The Python files on disk. Each folder is listed once, and those with no Python in them are forgotten.

Which files use which, going by their text. `sys.path` is not known yet, so any folder may be on it.
"""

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


_LONGEST = 1_000_000  # bytes read of one file
_MOST_WORDS = 50  # that are worth looking for before a file is parsed
_IMPORT = re.compile(
    r"\n[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import\b[ \t]*(\([^()]*\)|.*)|import[ \t]+([\w., \t]+))"
)
_ITEM = re.compile(r"(?:^|[,(])\s*([\w.]+)")
_QUOTED_NAME = re.compile(r"""["']([^\W\d][\w.]*)(:[\w.]+)?["']""")
_SCRIPT_END = re.compile(r"""\.py["']""")
_SCRIPT = re.compile(r"""(?:\b(\w+)["']?\s*[/,]\s*["']?|["'/])([\w-]+\.py)$""")


class Candidate(NamedTuple):
    """Files that count if something uses one of these names."""

    names: set[str]
    files: Sequence[Path]


class Imports:
    """A name is dotted, as in `import`. A relative import has its absolute path for a name."""

    def __init__(self) -> None:
        self._names_in = cache(_names_in)
        self._prefixes = cache(_prefixes)

    def of(self, files: Iterable[Path]) -> set[str]:
        """What the files import, other than the standard library, or name in a string."""
        return set().union(*map(self._names_in, files))

    def names_for(self, files: Iterable[Path]) -> set[str]:
        """Every name that may stand for one of the files."""
        names: set[str] = set()
        for file in files:
            ending = "" if file.name == "__init__.py" else f".{file.stem}"
            dotted, at_top = self._prefixes(file.parent)
            names.update((prefix + ending).lstrip(".") for prefix in dotted)
            names.add(str(file)[:-3] if ending else str(file.parent))
            if ending:
                names.add(file.name if at_top else f"{file.parent.name.lower()}/{file.name}")
            if file.stem in ("__init__", "__main__") and file.parent.name in dotted:
                names.add(f'"{file.parent.name}"')
        return names

    def reached(
        self, users: Iterable[Path], chosen: Iterable[Path], candidates: Sequence[Candidate]
    ) -> list[Path]:
        """`chosen`, and each candidate that it or `users` use, directly or through another."""
        found = set(chosen)
        unread = {*users, *found}
        while candidates and unread:
            # Most files hold the last word of none of the names, which is much quicker to see.
            words = {_last_word(name) for each in candidates for name in each.names}
            names = self.of(file for file in unread if len(words) > _MOST_WORDS or _holds_any(file, words))
            if any(names & each.names for each in candidates):
                names -= self.names_for(found)  # a name that the chosen code answers to means that code
            unread = {file for each in candidates if names & each.names for file in each.files} - found
            candidates = [each for each in candidates if not names & each.names]
            found |= unread
        return sorted(found)


def _holds_any(file: Path, words: Iterable[bytes]) -> bool:
    text = read(file, _LONGEST)
    return any(word in text for word in words)


def _last_word(name: str) -> bytes:
    return re.split(rb"[./\\]", os.fsencode(name.strip('"').removesuffix(".py")))[-1]


def _prefixes(folder: Path) -> tuple[list[str], bool]:
    """The dotted names that a folder may have, and whether it is the top of a project."""
    homes = enumerate((folder, *folder.parents))
    counts = [count for count, home in homes if not is_package(home) or home.name == "src"]
    return [".".join(folder.parts[len(folder.parts) - count :]) for count in counts], is_project(folder)


def _names_in(file: Path) -> set[str]:
    text = "\n" + re.sub("#.*", "", read(file, _LONGEST).decode("utf-8-sig", "replace"))
    return _imported(text, file) | _quoted(text)


def _imported(text: str, file: Path) -> set[str]:
    """With the packages above each module."""
    names: set[str] = set()
    for origin, members, modules in _IMPORT.findall(text):
        items = _ITEM.findall(members or modules)
        level = len(origin) - len(origin.lstrip("."))
        for item in items or [""]:
            parts = [part for part in f"{origin}.{item}".split(".") if part]
            if 0 < level <= len(file.parents):
                names.update(map(str, accumulate(parts, Path.joinpath, initial=file.parents[level - 1])))
            elif parts and parts[0] not in sys.stdlib_module_names:
                names.update(accumulate(parts, "{}.{}".format))
    return names


def _quoted(text: str) -> set[str]:
    """Frameworks load `"shop.urls"` and `"shop:app"`, and tests run `TOOLS / "tidy.py"`."""
    names: set[str] = set()
    for name, attribute in set(_QUOTED_NAME.findall(text)):
        # A lone word may mean anything. It keeps its quotes, and only a top-level package answers to that.
        names.add(name if attribute else f'"{name}"')
        names.update(list(accumulate(name.split("."), "{}.{}".format))[1:])
    for end in _SCRIPT_END.finditer(text):
        if found := _SCRIPT.search(text, max(end.start() - 100, 0), end.end() - 1):
            names |= {found[2], f"{found[1] or ''}/".lower() + found[2]}
    return names
