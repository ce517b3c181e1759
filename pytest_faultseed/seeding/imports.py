"""Which files use which, going by their text. `sys.path` is not known yet, so any folder may be on it."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from pytest_faultseed.seeding.tree import is_package, is_project, read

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
