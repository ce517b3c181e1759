"""Finding the code to seed. It runs in the user's pytest, so it imports nothing heavy or of theirs."""

from __future__ import annotations

import hashlib
import os
import re
import shlex
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase, translate
from functools import cache
from pathlib import Path, PurePosixPath

from pytest_faultseed.common import InputError
from pytest_faultseed.common.view import View
from pytest_faultseed.seeding.discovery import (
    TOOL_FILE,
    Selection,
    discover,
    is_far_from,
    not_written_here,
    of_tested_members,
    project_layout,
)
from pytest_faultseed.seeding.exclusions import OPERATORS, Naming, operators_named
from pytest_faultseed.seeding.layout import Layout
from pytest_faultseed.seeding.tool_settings import Config, coverage_config, disabled_types, mutmut_config
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Tree,
    folders_between,
    is_package,
    read,
    real,
    relative,
)

__all__ = ["Selection", "Sources", "find_sources"]


@dataclass(frozen=True)
class Sources:
    """Paths are sorted and relative to the root, with `/`."""

    files: tuple[str, ...]
    tops: tuple[str, ...] = ()
    tree: str = ""  # hash of the source and test files
    random_state: int = 0
    notes: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    test_files: tuple[str, ...] = ()
    loaded_tests: tuple[str, ...] = ()  # those that pytest itself loads, and the places that it is sent to
    named: frozenset[str] = frozenset()  # the files that were named one by one, and are seeded whole
    collected: frozenset[str] = frozenset()  # the files in which pytest looks for tests too
    naming: Naming = field(default_factory=Naming)
    view: View = field(default_factory=View)


def find_sources(selection: Selection) -> Sources:
    finder = _Finder(selection)
    root, mutmut, layout, suite = finder.root, finder.mutmut, finder.layout, finder.layout.suite
    operators = _checked_operators(selection.exclude_operators) + disabled_types(mutmut, finder.notes)
    patterns = _checked_patterns([*selection.exclude_lines, *mutmut.get("do_not_mutate_patterns")])
    found = finder.named() if selection.sources else finder.configured()
    files = set(finder.written_here(finder.without(found, selection.exclude)))
    finder.name_the_rest(files)

    def paths(chosen: Iterable[Path]) -> tuple[str, ...]:
        return tuple(sorted({relative(path, root) for path in chosen}))

    test_files = set(finder.tests())
    loaded = {file for file in test_files if suite.is_test_file(file) or file in layout.plugins}
    # A far place that holds no test may be the value of an option that pytest does not know yet.
    loaded.update(place for place in suite.places if place.is_relative_to(layout.base.parent))
    sources, tests = paths(files), paths(test_files - files)
    tree = _hash(root, [*sources, *(path for path in tests if path.endswith(".py"))])
    return Sources(
        files=sources,
        tops=paths(_tops(layout, files, finder.chosen)),
        tree=tree,
        random_state=int(tree, 16) % 1_000_000_000,
        notes=tuple(dict.fromkeys(finder.notes)),
        exclude_operators=tuple(dict.fromkeys(operators)),
        exclude_lines=patterns,
        test_files=tests,
        loaded_tests=paths(loaded),
        named=frozenset(paths(files.intersection(finder.chosen))),
        collected=frozenset(paths(filter(suite.collects, files))),
        naming=selection.naming,
        view=finder.view(test_files),
    )


class _Finder:
    def __init__(self, selection: Selection) -> None:
        self.root = root = real(selection.root)
        self.notes: list[str] = []
        self.chosen: list[Path] = []  # the places that the user or a setting names
        self._reasons: dict[Path, str] = {}  # why each file was left out
        self._names = selection.sources
        self._cwd = cwd = real(selection.cwd or root)
        self.mutmut = mutmut_config([cwd, root], self.notes)
        self.layout = project_layout(selection, self._tree())
        self._base = self.layout.base
        self._folders = list(dict.fromkeys([cwd, root, self._base]))  # the tools look in the first
        if not self.mutmut.origin and self._base not in (cwd, root):
            self.mutmut = mutmut_config([self._base], self.notes)
            self.layout = replace(self.layout, tree=self._tree())
        self._coverage = coverage_config(self._folders, selection.coverage_file, self.notes)

    def named(self) -> list[Path]:
        """What the user names wins over other tools' settings, which only thin out a folder."""
        files = []
        for name in self._names:
            places = self.layout.places_named(name, self._folders, self.root)
            if not places:
                raise InputError(self._why_not_found(name))
            code = self._code_in(places)
            if not code:
                raise InputError(
                    f"the source {name!r} holds no Python code but tests. Name the code under test."
                )
            files += self._not_omitted(code) or code
        return files

    def configured(self) -> list[Path]:
        if is_far_from(self.root, self._base):
            self.notes.append(
                f"pytest's rootdir, {self.root}, lies far from the project, so no code was looked for. "
                f"Add --rootdir={shlex.quote(relative(self._base, self._cwd))}"
            )
            return []
        mutmut, coverage = self.mutmut, self._coverage
        from_mutmut = self._listed(mutmut, mutmut.get("source_paths") or mutmut.get("paths_to_mutate"))
        from_coverage = coverage.get("run:source", "run:source_pkgs", "run:source_dirs")
        files = from_mutmut or self._listed(coverage, from_coverage)
        if files:
            origin = mutmut.origin if from_mutmut else coverage.origin
            self._narrow(self.layout.code_in(self._base), files, f"not a source in {origin}")
        files = self._under_test(files or self._code_in([self._base]))
        for key in ("report:include",) if from_coverage else ("run:include", "report:include"):
            if coverage.get(key) and not from_mutmut:
                if included := [file for file in files if coverage.matches(file, key)]:
                    files = self._narrow(files, included, f"not included in {coverage.origin}")
                else:  # it may be written for an installed copy
                    self.notes.append(
                        f"`include` in {coverage.origin} matches no source, so it was not used."
                    )
        if mutmut.get("only_mutate"):
            wanted = [file for file in files if self._mutmut_lists(file, "only_mutate")]
            files = self._narrow(files, wanted, f"not in `only_mutate` of {mutmut.origin}")
        return self._not_omitted(files)

    def without(self, files: list[Path], patterns: Sequence[str]) -> list[Path]:
        for folder in self._folders if patterns else ():
            is_excluded = _exclusion_globs(patterns, folder)
            files = self._narrow(files, [file for file in files if not is_excluded(file)], "excluded")
        return files

    def written_here(self, files: list[Path]) -> list[Path]:
        """Another's file is seeded if it is named, or if a folder that the user names has no other."""
        left_out: set[Path] = set()
        for reason, found in not_written_here(self.layout, files):
            self._reasons |= dict.fromkeys(found - left_out, reason)
            left_out |= found.difference(self.chosen)
        for place in self.chosen if self._names and left_out else ():
            if (inside := {file for file in files if file.is_relative_to(place)}) <= left_out:
                left_out -= inside
        return [file for file in files if file not in left_out]

    def name_the_rest(self, seeded: set[Path]) -> None:
        """Note all that was left out. A folder stands for its files if they share a reason."""
        reasons = {file: reason for file, reason in self._reasons.items() if file not in seeded}
        inside: dict[Path, set[str | None]] = {}
        for file in (*seeded, *reasons):
            for folder in folders_between(self._base, file):
                inside.setdefault(folder, set()).add(reasons.get(file))
        places: dict[str, set[str]] = {}
        for file, reason in sorted(reasons.items()):
            whole = (folder for folder in folders_between(self._base, file) if inside[folder] == {reason})
            places.setdefault(reason, set()).add(relative(next(whole, file), self._cwd))
        if places:
            said = "; ".join(f"{_listing(sorted(names))} ({reason})" for reason, names in places.items())
            self.notes.append(f"Not seeded: {said}. To choose for yourself, give --faultseed-source.")

    def tests(self) -> Iterator[Path]:
        """With the files that pytest is sent to, and the conftest files above those outside the project."""
        yield from self.layout.test_files | self.layout.plugins
        for place in self.layout.suite.places:
            yield from filter(os.path.isfile, [place])
            above = [folder for folder in place.parents if folder not in self._base.parents[1:]]
            if not place.is_relative_to(self._base):
                yield from filter(os.path.isfile, (folder / "conftest.py" for folder in above))

    def view(self, tests: Iterable[Path]) -> View:
        root, cwd = self.root, self._cwd
        outside = self.layout.suite.node_ids(sorted(file for file in tests if root not in file.parents))
        moved = {name: relative(file, root) for name, file in outside.items() if not (root / name).is_file()}
        return View(relative(root, cwd), relative(cwd, root), moved)

    def _tree(self) -> Tree:
        return Tree(real(self.mutmut.folder / name) for name in self.mutmut.get("mutants_dir") or ["mutants"])

    def _narrow(self, files: Sequence[Path], kept: list[Path], reason: str) -> list[Path]:
        """Return `kept`, and remember why the other files are not among them."""
        for file in set(files).difference(kept):
            self._reasons.setdefault(file, reason)
        return kept

    def _under_test(self, files: list[Path]) -> list[Path]:
        kept = of_tested_members(self.layout, files)
        dropped = set(files).difference(kept)
        self.chosen = [p for p in self.chosen if not any(file.is_relative_to(p) for file in dropped)]
        return self._narrow(files, kept, "these tests are for other code")

    def _listed(self, config: Config, names: Sequence[str]) -> list[Path]:
        files, layout = [], self.layout
        for name in names:
            places = layout.places_named(name, [config.folder], self.root)
            if not places:
                self.notes.append(f"{config.origin} names the source {name!r}, which is not in the project.")
            files += self._code_in(
                place
                for place in places
                if place == self._base
                or not (layout.suite.is_test_file if place.is_file() else layout.is_test_folder)(place)
            )
        return files

    def _not_omitted(self, files: list[Path]) -> list[Path]:
        coverage, mutmut = self._coverage, self.mutmut
        kept = [file for file in files if not coverage.matches(file, "run:omit", "report:omit")]
        files = self._narrow(files, kept, f"omitted in {coverage.origin}")
        kept = [file for file in files if not self._mutmut_lists(file, "do_not_mutate")]
        for pattern in mutmut.get("paths_to_exclude"):  # mutmut 2's: a file's name, or any folder's
            kept = [file for file in kept if not _has_part(relative(file, mutmut.folder), pattern)]
        return self._narrow(files, kept, f"omitted in {mutmut.origin}")

    def _mutmut_lists(self, file: Path, key: str) -> bool:
        """In mutmut's globs, `*` also crosses folders, and the pattern covers the whole path."""
        folder = self.mutmut.folder
        return any(fnmatchcase(relative(file, folder), _from_folder(p, folder)) for p in self.mutmut.get(key))

    def _code_in(self, places: Iterable[Path]) -> list[Path]:
        files = []
        for place in places:
            self.chosen.append(place)
            if place.is_dir():
                found = discover(self.layout, place)
                for file in set(self.layout.code_in(place)).difference(found):
                    self._reasons[file] = self._why_not_discovered(file)
                files += found
            elif place.suffix == ".py":
                files.append(place)
        return files

    def _why_not_discovered(self, file: Path) -> str:
        if file in self.layout.plugins:
            return "part of the tests, as a pytest plugin"
        if TOOL_FILE.fullmatch(file.name):
            return "for a tool"
        return "not shipped, and not used by the tests"

    def _why_not_found(self, name: str) -> str:
        is_path = name and os.path.exists(self._cwd / name)
        is_name = all(part.isidentifier() for part in name.split("."))
        if is_path or (is_name and self.layout.tree.modules(name, map(Path, sys.path))):
            return (
                f"the source {name!r} is only an installed copy, and no source for it is in {self.root}. "
                "Give the path of its source, or run pytest in its own checkout."
            )
        return (
            f"the source {name!r} is neither a path nor a package or module in {self.root}. "
            "Give a path such as src/shop, or a name such as shop.cart."
        )


def _tops(layout: Layout, files: Iterable[Path], named: Sequence[Path]) -> set[Path]:
    """The packages and modules that hold the files, or the places by which they were named."""
    roots = set(layout.import_roots)
    places = {place for place in named if place not in roots and place.name not in IMPORT_ROOTS}
    is_member = layout.is_member

    @cache
    def home_of(folder: Path) -> Path | None:
        if folder in roots or is_member(folder) or (folder.name in IMPORT_ROOTS and is_member(folder.parent)):
            return folder
        return None if folder == folder.parent else home_of(folder.parent)

    def top_of(file: Path) -> Path:
        if places and (place := next(filter(places.__contains__, (*reversed(file.parents), file)), None)):
            return place
        home = home_of(file.parent)
        if home is None or (home != layout.base and is_package(home)):
            return home or file.parent
        return (folders_between(home, file) or (file,))[0]

    return set(map(top_of, files))


def _listing(paths: Sequence[str]) -> str:
    """Many that end alike, such as the migrations of each app, are said once."""
    endings = Counter(path.rpartition("/")[2] for path in paths)
    short = []
    for path in paths:
        ending = path.rpartition("/")[2]
        short.append(path if endings[ending] <= 3 else f"{ending} in {endings[ending]} folders")
    return ", ".join(dict.fromkeys(short))


def _exclusion_globs(patterns: Sequence[str], folder: Path) -> Callable[[Path], bool]:
    """Ours: as mutmut's, but a folder covers its files, and a pattern with no `/` is a name at any depth."""
    wanted = [_from_folder(pattern, folder).replace("**/", "*/") for pattern in patterns]
    wanted += [pattern.replace("/*/", "/") for pattern in wanted]
    wanted = [
        pattern if pattern.startswith("*") else f"{'/' if '/' in pattern else '*/'}{pattern}"
        for pattern in wanted
    ]
    regexes = [re.compile(translate(pattern + below)) for pattern in wanted for below in ("", "/*")]
    return lambda path: any(regex.match(f"/{relative(path, folder)}") for regex in regexes)


def _has_part(path: str, pattern: str) -> bool:
    return any(fnmatchcase(name, pattern) for name in path.split("/"))


def _from_folder(pattern: str, folder: Path) -> str:
    if os.path.isabs(pattern):
        return relative(Path(pattern), folder)
    return str(PurePosixPath(pattern.replace("\\", "/")))


def _checked_operators(names: Sequence[str]) -> list[str]:
    for name in names:
        if not operators_named([name]):
            raise InputError(f"unknown operator {name!r}. The operators are {', '.join(OPERATORS)}.")
    return list(names)


def _checked_patterns(patterns: Sequence[str]) -> tuple[str, ...]:
    for pattern in patterns:
        try:
            re.compile(pattern)
        except Exception as error:  # also OverflowError and RecursionError
            raise InputError(
                f"the line pattern {pattern!r} is not a regular expression ({error})."
            ) from error
    return tuple(dict.fromkeys(patterns))


def _hash(root: Path, paths: Iterable[str]) -> str:
    """Line endings and the spelling of accents vary between checkouts, so they do not count."""
    digest = hashlib.sha256()
    for name, path in sorted((unicodedata.normalize("NFC", path), path) for path in paths):
        content = read(root / path).replace(b"\r\n", b"\n")
        digest.update(ascii((name, len(content))).encode() + content)
    return digest.hexdigest()
