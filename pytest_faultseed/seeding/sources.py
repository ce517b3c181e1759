"""Choosing the files to seed. This runs in the user's pytest, so it imports nothing heavy or of theirs."""

from __future__ import annotations

import glob
import hashlib
import os
import re
import shlex
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import translate
from functools import cache
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.view import View
from pytest_faultseed.seeding import discovery, tool_settings
from pytest_faultseed.seeding.exclusions import OPERATORS, Naming, not_written_here, operators_named
from pytest_faultseed.seeding.layout import ProjectLayout, Suite
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Tree,
    folders_between,
    is_package,
    read,
    real,
    relative,
)


@dataclass(frozen=True)
class Selection:
    """What the user and pytest's settings say. `root` is pytest's rootdir, and `cwd` where it was started."""

    root: Path
    sources: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    python_files: tuple[str, ...] = ("test_*.py", "*_test.py")
    testpaths: tuple[str, ...] = ()
    pythonpath: tuple[str, ...] = ()
    cwd: Path | None = None
    arguments: tuple[str, ...] = ()  # the paths and node ids that pytest was given
    pyargs: bool = False
    ignored: tuple[str, ...] = ()  # by `--ignore`
    naming: Naming = field(default_factory=Naming)
    coverage_file: str | None = None
    environment_path: tuple[str, ...] = ()  # PYTHONPATH


@dataclass(frozen=True)
class Sources:
    """The files to seed, and their tests. Paths are sorted and relative to the root, with `/`."""

    files: tuple[str, ...]
    top_level_packages: tuple[str, ...] = ()  # and modules, that hold the files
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
    """Return the files to seed, with notes on all that was left out."""
    finder = _SourceFinder(selection)
    root, mutmut, layout, suite = finder.root, finder.mutmut, finder.layout, finder.layout.suite
    operators = _checked_operators(selection.exclude_operators)
    operators += tool_settings.disabled_types(mutmut, finder.notes)
    patterns = _checked_patterns([*selection.exclude_lines, *mutmut.get("do_not_mutate_patterns")])
    files = finder.files()

    def paths(chosen: Iterable[Path]) -> tuple[str, ...]:
        return tuple(sorted({relative(path, root) for path in chosen}))

    test_files = set(_test_files(layout))
    loaded = {file for file in test_files if suite.is_test_file(file) or file in layout.plugins}
    # A far place that holds no test may be the value of an option that pytest does not know yet.
    loaded.update(place for place in suite.places if place.is_relative_to(layout.base.parent))
    sources, tests = paths(files), paths(test_files - files)
    tree = _hash(root, [*sources, *(path for path in tests if path.endswith(".py"))])
    return Sources(
        files=sources,
        top_level_packages=paths(_top_level_packages(layout, files, finder.chosen)),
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
        view=_view(suite, test_files, root, finder.cwd),
    )


class _SourceFinder:
    """Narrows the project's code down to the files to seed, and keeps the reason for each that it drops."""

    def __init__(self, selection: Selection) -> None:
        self.root = root = real(selection.root)
        self.cwd = cwd = real(selection.cwd or root)
        self.notes: list[str] = []
        self.chosen: list[Path] = []  # the places that the user or a setting names
        self._selection = selection
        self._reasons: dict[Path, str] = {}  # why each file was left out
        self.mutmut = tool_settings.mutmut_settings([cwd, root], self.notes)
        self.layout = _project_layout(selection, Tree(self.mutmut.copies), root, cwd)
        self._base = self.layout.base
        self._folders = list(dict.fromkeys([cwd, root, self._base]))  # the tools look in the first
        if not self.mutmut.origin and self._base not in (cwd, root):
            self.mutmut = tool_settings.mutmut_settings([self._base], self.notes)
            self.layout = replace(self.layout, tree=Tree(self.mutmut.copies))
        self._coverage = tool_settings.coverage_settings(self._folders, selection.coverage_file, self.notes)

    def files(self) -> set[Path]:
        """Return the files to seed, and add a note on the others."""
        files = self._named() if self._selection.sources else self._configured()
        if self._selection.exclude:
            for folder in self._folders:
                kept = _not_excluded(files, self._selection.exclude, folder)
                files = self._narrow(files, kept, "excluded")
        seeded = self._written_here(files)
        self._note_the_rest(seeded)
        return seeded

    def _named(self) -> list[Path]:
        """Return the code that the user names. Other tools' settings only thin out a folder."""
        files = []
        for name in self._selection.sources:
            places = self.layout.places_named(name, self._folders, self.root)
            if not places:
                raise InputError(self._why_not_found(name))
            code = self._choose(places)
            if not code:
                raise InputError(
                    f"the source {name!r} holds no Python code but tests. Name the code under test."
                )
            files += self._not_omitted(code) or code
        return files

    def _configured(self) -> list[Path]:
        """Return the code that mutmut's or coverage.py's settings name, or else that is discovered."""
        if discovery.is_far_from(self.root, self._base):
            self.notes.append(
                f"pytest's rootdir, {self.root}, lies far from the project, so no code was looked for. "
                f"Add --rootdir={shlex.quote(relative(self._base, self.cwd))}"
            )
            return []
        mutmut, coverage = self.mutmut, self._coverage
        from_mutmut = self._listed_by(mutmut)
        files = self._under_test(from_mutmut or self._listed_by(coverage) or self._choose([self._base]))
        if not from_mutmut:
            if not coverage.sources:  # coverage.py ignores this one if it has sources
                files = self._included(files, "run:include")
            files = self._included(files, "report:include")
        if mutmut.get("only_mutate"):
            wanted = [file for file in files if mutmut.matches(file, "only_mutate")]
            files = self._narrow(files, wanted, f"not in `only_mutate` of {mutmut.origin}")
        return self._not_omitted(files)

    def _listed_by(self, tool: tool_settings.MutmutSettings | tool_settings.CoverageSettings) -> list[Path]:
        """Return the code in the sources that a tool's settings list. They may list the tests too."""
        files = []
        for name in tool.sources:
            places = self.layout.places_named(name, [tool.folder], self.root)
            if not places:
                self.notes.append(f"{tool.origin} names the source {name!r}, which is not in the project.")
            files += self._choose(place for place in places if not self._is_for_tests(place))
        if files:
            self._narrow(self.layout.code_in(self._base), files, f"not a source in {tool.origin}")
        return files

    def _is_for_tests(self, place: Path) -> bool:
        if place.is_file():
            return self.layout.suite.is_test_file(place)
        return place != self._base and self.layout.is_test_folder(place)

    def _choose(self, places: Iterable[Path]) -> list[Path]:
        """Add the places to `chosen`, and return the code in them."""
        files = []
        for place in places:
            self.chosen.append(place)
            if place.is_dir():
                found = discovery.discover(self.layout, place)
                for file in set(self.layout.code_in(place)).difference(found):
                    self._reasons[file] = self._why_not_discovered(file)
                files += found
            elif place.suffix == ".py":
                files.append(place)
        return files

    def _narrow(self, files: Sequence[Path], kept: list[Path], reason: str) -> list[Path]:
        """Return `kept`, and remember why the other files are not among them."""
        for file in set(files).difference(kept):
            self._reasons.setdefault(file, reason)
        return kept

    def _under_test(self, files: list[Path]) -> list[Path]:
        kept = discovery.of_tested_members(self.layout, files)
        dropped = set(files).difference(kept)
        self.chosen = [p for p in self.chosen if not any(file.is_relative_to(p) for file in dropped)]
        return self._narrow(files, kept, "these tests are for other code")

    def _included(self, files: list[Path], key: str) -> list[Path]:
        coverage = self._coverage
        if not coverage.get(key):
            return files
        included = [file for file in files if coverage.matches(file, key)]
        if not included:  # it may be written for an installed copy
            self.notes.append(f"`include` in {coverage.origin} matches no source, so it was not used.")
            return files
        return self._narrow(files, included, f"not included in {coverage.origin}")

    def _not_omitted(self, files: list[Path]) -> list[Path]:
        for tool in (self._coverage, self.mutmut):
            kept = [file for file in files if not tool.omits(file)]
            files = self._narrow(files, kept, f"omitted in {tool.origin}")
        return files

    def _written_here(self, files: list[Path]) -> set[Path]:
        """Drop generated and foreign files, unless one is named, or a folder that is named has no other."""
        left_out: set[Path] = set()
        for reason, found in not_written_here(files, self._base, self.layout.has_tests_that_run):
            self._reasons |= dict.fromkeys(found - left_out, reason)
            left_out |= found.difference(self.chosen)
        if self._selection.sources and left_out:
            for place in self.chosen:
                inside = {file for file in files if file.is_relative_to(place)}
                if inside <= left_out:
                    left_out -= inside
        return set(files) - left_out

    def _note_the_rest(self, seeded: set[Path]) -> None:
        """Note all that was left out. A folder stands for its files if they share a reason."""
        reasons = {file: reason for file, reason in self._reasons.items() if file not in seeded}
        inside: dict[Path, set[str | None]] = {}
        for file in (*seeded, *reasons):
            for folder in folders_between(self._base, file):
                inside.setdefault(folder, set()).add(reasons.get(file))
        places: dict[str, set[str]] = {}
        for file, reason in sorted(reasons.items()):
            whole = (folder for folder in folders_between(self._base, file) if inside[folder] == {reason})
            places.setdefault(reason, set()).add(relative(next(whole, file), self.cwd))
        if places:
            said = "; ".join(f"{_listing(sorted(names))} ({reason})" for reason, names in places.items())
            self.notes.append(f"Not seeded: {said}. To choose for yourself, give --faultseed-source.")

    def _why_not_discovered(self, file: Path) -> str:
        if file in self.layout.plugins:
            return "part of the tests, as a pytest plugin"
        if discovery.TOOL_FILE.fullmatch(file.name):
            return "for a tool"
        return "not shipped, and not used by the tests"

    def _why_not_found(self, name: str) -> str:
        is_path = name and os.path.exists(self.cwd / name)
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


def _project_layout(selection: Selection, tree: Tree, root: Path, cwd: Path) -> ProjectLayout:
    layout = discovery.find_project(_layout_at_root(selection, tree, root, cwd), cwd)
    # Outside the project, PYTHONPATH is as likely to hold an editor's helpers or a cluster's libraries.
    paths = [real(cwd / path) for path in selection.environment_path]
    own = [p for p in paths if layout.base in p.parents and not discovery.holds_libraries(p, root)]
    if own:
        return replace(layout, pythonpath=[*layout.pythonpath, *own])
    return layout


def _layout_at_root(selection: Selection, tree: Tree, root: Path, cwd: Path) -> ProjectLayout:
    """Return the layout of pytest's rootdir, with the places where pytest will start to collect."""
    testpaths = []
    for pattern in selection.testpaths:
        testpaths += [real(root / p) for p in sorted(glob.glob(pattern, root_dir=root, recursive=True))]
    pythonpath = [real(root / path) for path in selection.pythonpath]
    pythonpath = [path for path in pythonpath if not discovery.holds_libraries(path, root)]
    ignored = [real(cwd / path) for path in selection.ignored]

    def layout(places: list[Path]) -> ProjectLayout:
        suite = Suite(places, ignored, selection.python_files, selection.naming)
        return ProjectLayout(root, tree, suite, testpaths, pythonpath)

    arguments = selection.arguments
    if not arguments and selection.pyargs and cwd == root:
        arguments = selection.testpaths
    places: list[Path] = []
    for argument in arguments:
        name = argument.partition("::")[0]
        if selection.pyargs and (modules := layout([cwd]).places_named(name, [cwd], root)):
            places += modules
        elif os.path.exists(cwd / name):
            places.append(real(cwd / name))
    # The value of an option that a conftest file adds looks like an argument until that file is loaded.
    if not any(place.suffix == ".py" or any(tree.everything(place)) for place in places):
        default = testpaths if testpaths and cwd == root else [cwd]
        places = [*filter(os.path.isfile, places), *default]
    return layout(places)


def _test_files(layout: ProjectLayout) -> Iterator[Path]:
    """Yield the tests, the files that pytest is sent to, and the conftest files above any that are far."""
    yield from layout.test_files | layout.plugins
    for place in layout.suite.places:
        paths = [place]
        if not place.is_relative_to(layout.base):
            paths += [up / "conftest.py" for up in place.parents if up not in layout.base.parents[1:]]
        yield from filter(os.path.isfile, paths)


def _view(suite: Suite, tests: Iterable[Path], root: Path, cwd: Path) -> View:
    outside = suite.node_ids(sorted(file for file in tests if root not in file.parents))
    moved = {name: relative(file, root) for name, file in outside.items() if not (root / name).is_file()}
    return View(relative(root, cwd), relative(cwd, root), moved)


def _top_level_packages(layout: ProjectLayout, files: Iterable[Path], named: Sequence[Path]) -> set[Path]:
    """Return the packages and modules that hold the files, or the places by which they were named."""
    roots = set(layout.import_roots)
    places = {place for place in named if place not in roots and place.name not in IMPORT_ROOTS}
    is_member = cache(layout.is_member)

    @cache
    def import_root_at(folder: Path) -> Path | None:
        for path in (folder, *folder.parents):
            if path in roots or is_member(path) or (path.name in IMPORT_ROOTS and is_member(path.parent)):
                return path
        return None

    def top_of(file: Path) -> Path:
        if places:
            for path in (*reversed(file.parents), file):
                if path in places:
                    return path
        home = import_root_at(file.parent)
        if home is None:
            return file.parent
        if home != layout.base and is_package(home):
            return home
        return (*folders_between(home, file), file)[0]

    return set(map(top_of, files))


def _listing(paths: Sequence[str]) -> str:
    """Join paths with commas. Many that end alike, such as the migrations of each app, are said once."""
    endings = Counter(path.rpartition("/")[2] for path in paths)
    short = []
    for path in paths:
        ending = path.rpartition("/")[2]
        if endings[ending] > 3:
            path = f"{ending} in {endings[ending]} folders"
        short.append(path)
    return ", ".join(dict.fromkeys(short))


def _not_excluded(files: Iterable[Path], patterns: Sequence[str], folder: Path) -> list[Path]:
    """Return the files that no glob matches, from this folder.

    The globs are as mutmut's, but a folder covers its files, and one with no `/` is a name at any depth.
    """
    globs = [tool_settings.glob_from(folder, pattern).replace("**/", "*/") for pattern in patterns]
    globs += [pattern.replace("/*/", "/") for pattern in globs]
    regexes = []
    for pattern in globs:
        if not pattern.startswith("*"):
            pattern = f"/{pattern}" if "/" in pattern else f"*/{pattern}"
        regexes += [re.compile(translate(pattern)), re.compile(translate(f"{pattern}/*"))]
    return [file for file in files if not any(r.match(f"/{relative(file, folder)}") for r in regexes)]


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
    """Hash the files' names and content, but not line endings or the spelling of accents, which vary."""
    digest = hashlib.sha256()
    for name, path in sorted((unicodedata.normalize("NFC", path), path) for path in paths):
        content = read(root / path).replace(b"\r\n", b"\n")
        digest.update(ascii((name, len(content))).encode() + content)
    return digest.hexdigest()
