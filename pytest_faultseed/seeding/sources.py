"""Finding the code to seed. It runs in the user's pytest, so it imports nothing heavy or of theirs."""

from __future__ import annotations

import hashlib
import os
import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.view import View, some
from pytest_faultseed.seeding.configs import Config
from pytest_faultseed.seeding.coverage_settings import coverage_config
from pytest_faultseed.seeding.discovery import discover, without_strays
from pytest_faultseed.seeding.generated import generated
from pytest_faultseed.seeding.globs import (
    Filter,
    coverage_globs,
    exclusion_globs,
    name_globs,
    relative,
    shell_globs,
)
from pytest_faultseed.seeding.home import is_far_from, project_layout
from pytest_faultseed.seeding.inline_tests import Naming
from pytest_faultseed.seeding.lookup import places_named, why_not_found
from pytest_faultseed.seeding.members import of_tested_members
from pytest_faultseed.seeding.mutmut_settings import disabled_types, mutmut_config
from pytest_faultseed.seeding.operators import OPERATORS, operators_named
from pytest_faultseed.seeding.selection import Selection
from pytest_faultseed.seeding.tops import tops_of
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Tree,
    is_package,
    is_project,
    read,
    real,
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
    named: frozenset[str] = frozenset()  # the files that were named one by one, and are seeded whole
    collected: frozenset[str] = frozenset()  # the files in which pytest looks for tests too
    naming: Naming = field(default_factory=Naming)
    view: View = field(default_factory=View)


def find_sources(selection: Selection) -> Sources:
    finder = _Finder(selection)
    root, mutmut, layout = finder.root, finder.mutmut, finder.layout
    operators = _checked_operators(selection.exclude_operators) + disabled_types(mutmut, finder.notes)
    patterns = _checked_patterns([*selection.exclude_lines, *mutmut.get("do_not_mutate_patterns")])
    found = finder.named() if selection.sources else finder.configured()
    exclusions = [exclusion_globs(selection.exclude, folder) for folder in finder.folders]
    files = {file for file in found if not any(excluded(file) for excluded in exclusions)}
    if found and not files:
        finder.notes.append("The exclusions leave no source file.")
    files = finder.written_by_hand(files)

    def paths(chosen: Iterable[Path]) -> tuple[str, ...]:
        return tuple(sorted({relative(path, root) for path in chosen}))

    test_files = set(finder.tests())
    sources, tests = paths(files), paths(test_files - files)
    tree = _hash(root, [*sources, *(path for path in tests if path.endswith(".py"))])
    return Sources(
        files=sources,
        tops=paths(tops_of(layout, files, finder.chosen)),
        tree=tree,
        random_state=int(tree, 16) % 1_000_000_000,
        notes=tuple(dict.fromkeys(finder.notes)),
        exclude_operators=tuple(dict.fromkeys(operators)),
        exclude_lines=patterns,
        test_files=tests,
        named=frozenset(paths(files.intersection(finder.chosen))),
        collected=frozenset(paths(filter(layout.suite.collects, files))),
        naming=selection.naming,
        view=finder.view(test_files),
    )


class _Finder:
    def __init__(self, selection: Selection) -> None:
        self.root = root = real(selection.root)
        self.notes: list[str] = []
        self.chosen: list[Path] = []  # the places that the user or a setting names
        self._names = selection.sources
        self._cwd = cwd = real(selection.cwd or root)
        self.mutmut = mutmut_config([cwd, root], self.notes)
        self.layout = project_layout(selection, self._tree())
        self._base = self.layout.base
        self.folders = list(dict.fromkeys([cwd, root, self._base]))  # the tools look in the first
        if not self.mutmut.origin and self._base not in (cwd, root):
            self.mutmut = mutmut_config([self._base], self.notes)
            self.layout = replace(self.layout, tree=self._tree())
        self._coverage = coverage_config(self.folders, selection.coverage_file, self.notes)

    def named(self) -> list[Path]:
        """What the user names wins over other tools' settings, which only thin out a folder."""
        files = []
        omitted = self._omitted()
        for name in self._names:
            places = places_named(self.layout, name, self.folders, self.root)
            if not places:
                raise InputError(why_not_found(self.layout, name, self._cwd, self.root))
            code = self._code_in(places)
            if not code:
                raise InputError(
                    f"the source {name!r} holds no Python code but tests. Name the code under test."
                )
            files += [file for file in code if not omitted(file)] or code
        return without_strays(self.layout, files, self.chosen)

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
        files = from_mutmut or self._listed(coverage, from_coverage) or discover(self.layout)
        files = self._under_test(without_strays(self.layout, files, self.chosen))
        for key in ("report:include",) if from_coverage else ("run:include", "report:include"):
            if coverage.get(key) and not from_mutmut:
                included = list(filter(coverage_globs(coverage.get(key), coverage.folder), files))
                if not included:  # it may be written for an installed copy
                    self.notes.append(
                        f"`include` in {coverage.origin} matches no source, so it was not used."
                    )
                files = included or files
        wanted, omitted = shell_globs(mutmut.get("only_mutate") or ["*"], mutmut.folder), self._omitted()
        kept = [file for file in files if wanted(file) and not omitted(file)]
        if files and not kept:
            self.notes.append("The project's settings for coverage or mutmut leave out every source file.")
        return kept

    def written_by_hand(self, files: set[Path]) -> set[Path]:
        """A generated file is seeded if it is named, or if a folder that the user names has no other."""
        left_out = generated(sorted(files.difference(self.chosen)))
        for place in self.chosen if self._names and left_out else ():
            if (inside := {file for file in files if file.is_relative_to(place)}) <= left_out:
                left_out -= inside
        # A build writes these, and nobody would look for them among the seeds.
        if worth_saying := [file for file in sorted(left_out) if not file.stem.endswith("version")]:
            self.notes.append(
                f"Generated files were not seeded: {self._some(worth_saying)}. "
                "To seed one, name it with --faultseed-source."
            )
        return files - left_out

    def tests(self) -> Iterator[Path]:
        """With the files that pytest is sent to, and the conftest files above those outside the project."""
        yield from self.layout.test_files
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
        return Tree(real(self.mutmut.folder / name) for name in self.mutmut.get("mutants_dir"))

    def _under_test(self, files: list[Path]) -> list[Path]:
        kept = of_tested_members(self.layout, files)
        if dropped := set(files).difference(kept):
            self.chosen = [p for p in self.chosen if not any(file.is_relative_to(p) for file in dropped)]
            others = tops_of(self.layout, dropped, ())
            self.notes.append(
                f"Not seeded, as these tests are for other code: {self._some(sorted(others))}. "
                "To choose for yourself, give --faultseed-source."
            )
        return kept

    def _listed(self, config: Config, names: Sequence[str]) -> list[Path]:
        files, layout = [], self.layout
        for name in names:
            places = places_named(layout, name, [config.folder], self.root)
            if not places:
                self.notes.append(f"{config.origin} names the source {name!r}, which is not in the project.")
            files += self._code_in(
                place
                for place in places
                if place == self._base
                or not (layout.suite.is_test_file if place.is_file() else layout.is_test_folder)(place)
            )
        return files

    def _omitted(self) -> Filter:
        mutmut = self.mutmut
        filters = (
            coverage_globs(self._coverage.get("run:omit", "report:omit"), self._coverage.folder),
            shell_globs(mutmut.get("do_not_mutate"), mutmut.folder),
            name_globs(mutmut.get("paths_to_exclude"), mutmut.folder),
        )
        return lambda file: any(omits(file) for omits in filters)

    def _code_in(self, places: Iterable[Path]) -> list[Path]:
        files = []
        for place in places:
            self.chosen.append(place)
            if place == self._base:
                files += discover(self.layout)
            elif is_project(place) and not is_package(place):
                files += discover(replace(self.layout, base=place, outer=self.layout))
            elif place.is_dir():
                files += self.layout.code_in(place, in_product=place.name not in IMPORT_ROOTS)
            elif place.suffix == ".py":
                files.append(place)
        return files

    def _some(self, paths: Sequence[Path]) -> str:
        return some([relative(path, self._cwd) for path in paths])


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
