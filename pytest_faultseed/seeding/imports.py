"""Which files import which, going by their text. `sys.path` is not known yet, so any folder may be on it."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path

from pytest_faultseed.seeding.tree import is_package, is_project, read

_LONGEST = 1_000_000  # bytes read of one file
_IMPORT = re.compile(
    r"\n[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import\b[ \t]*(\([^()]*\)|.*)|import[ \t]+([\w., \t]+))"
)
_ITEM = re.compile(r"(?:^|[,(])\s*([\w.]+)")
_SCRIPT_END = re.compile(r"""\.py["']""")
_SCRIPT = re.compile(r"""(?:\b(\w+)["']?\s*[/,]\s*["']?|["'/])([\w-]+\.py)$""")


class Imports:
    """A name is dotted, as in `import`. A relative import has its absolute path for a name."""

    def __init__(self) -> None:
        self._names_in = cache(_names_in)
        self._scripts_in = cache(_scripts_in)
        self._prefixes = cache(_prefixes)

    def of(self, files: Iterable[Path]) -> set[str]:
        """What the files import, other than the standard library, and the packages above that."""
        return set().union(*map(self._names_in, files))

    def of_tests(self, files: Iterable[Path]) -> set[str]:
        """A test also runs a script that it names, as in `"tools/tidy.py"` or `TOOLS / "tidy.py"`."""
        return {name for file in files for name in self._names_in(file) | self._scripts_in(file)}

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
        return names

    def reached(
        self, names: set[str], chosen: Sequence[Path], groups: Mapping[Path, Sequence[Path]]
    ) -> list[Path]:
        """`chosen`, and each group of which it or `names` import a file, directly or through another."""
        found = list(chosen)
        waiting = {key: self.names_for(files) for key, files in groups.items()}
        new, taken = found, set()
        while waiting:
            taken |= self.names_for(new)  # a name that the chosen code answers to means that code
            names = (names | self.of(new)) - taken
            hit = [key for key in waiting if not names.isdisjoint(waiting[key])]
            if not hit:
                break
            new = [file for key in hit for file in groups[key]]
            waiting = {key: waiting[key] for key in waiting.keys() - hit}
            found += new
        return sorted(found)


def _prefixes(folder: Path) -> tuple[list[str], bool]:
    """The dotted names that a folder may have, and whether it is the top of a project."""
    homes = enumerate((folder, *folder.parents))
    counts = [count for count, home in homes if not is_package(home) or home.name == "src"]
    return [".".join(folder.parts[len(folder.parts) - count :]) for count in counts], is_project(folder)


def _scripts_in(file: Path) -> set[str]:
    text, names = _text(file), set()
    for end in _SCRIPT_END.finditer(text):
        if found := _SCRIPT.search(text, max(end.start() - 100, 0), end.end() - 1):
            names |= {found[2], f"{found[1] or ''}/".lower() + found[2]}
    return names


def _text(file: Path) -> str:
    return "\n" + read(file, _LONGEST).decode("utf-8-sig", "replace")


def _names_in(file: Path) -> set[str]:
    names: set[str] = set()
    for origin, members, modules in _IMPORT.findall(re.sub("#.*", "", _text(file))):
        items = _ITEM.findall(members or modules)
        level = len(origin) - len(origin.lstrip("."))
        for item in items or [""]:
            parts = [part for part in f"{origin}.{item}".split(".") if part]
            if 0 < level <= len(file.parents):
                names.update(map(str, accumulate(parts, Path.joinpath, initial=file.parents[level - 1])))
            elif parts and parts[0] not in sys.stdlib_module_names:
                names.update(accumulate(parts, "{}.{}".format))
    return names
