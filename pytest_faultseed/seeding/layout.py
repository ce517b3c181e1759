"""What pytest will collect, going by its arguments and settings.

A project's Python files: which are the tests', and what a path or a dotted name stands for.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache, cached_property
from pathlib import Path

from pytest_faultseed.seeding.exclusions import Naming, holds_only_tests
from pytest_faultseed.seeding.tool_settings import Packaging, packaging_in
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Candidate,
    Imports,
    Tree,
    folders_between,
    is_a_library,
    is_package,
    is_project,
    read,
    real,
)

_TEST_NAME = re.compile(r"(.*[_-])?(unit|func)?tests?(uite|ing|data|cases)?([_-].*)?", re.IGNORECASE)
_MAYBE_TEST_NAME = re.compile(r"specs?|checks|e2e|unit|integration|functional|acceptance|regression|t")
_ALWAYS_TESTS = ("test_*.py", "tests.py", "conftest.py")
_FOR_PYTEST = re.compile(rb"^((import|from) pytest(_\w+)?\b|def pytest_\w+\()", re.MULTILINE)
_A_TEST = re.compile(rb"^\s*(async )?def test", re.MULTILINE)
_PLUGIN_LIST = re.compile(rb"^pytest_plugins\b[^=]*=\s*([(\[][^])]*|.*)", re.MULTILINE)
_LONGEST = 1_000_000  # bytes; a longer module is taken for code


def says_test(name: str) -> bool:
    return bool(_TEST_NAME.fullmatch(name))


def has_test_name(folder: Path) -> bool:
    return says_test(folder.name) or bool(_MAYBE_TEST_NAME.fullmatch(folder.name))


class Suite:
    """`places` are the files and folders where collection starts. All paths are absolute."""

    def __init__(
        self, places: Sequence[Path], ignored: Sequence[Path], python_files: Sequence[str], naming: Naming
    ) -> None:
        self.places = places
        self._starts, self._ignored = set(places), set(ignored)
        self._python_files = python_files
        self._naming = naming
        self._test_names = [*filter(_is_for_tests_only, python_files), *_ALWAYS_TESTS]
        self.is_test_file = cache(self._is_test_file)

    def covers(self, file: Path) -> bool:
        for path in (file, *file.parents):
            if path in self._starts or path in self._ignored:
                return path in self._starts
        return False

    def collects(self, file: Path) -> bool:
        """pytest collects a file that is named to it, whatever `python_files` says."""
        return file in self._starts or (_matches(file, self._python_files) and self.covers(file))

    def is_plugin(self, file: Path) -> bool:
        """Whether it needs pytest or a plugin of it, or has hooks. Code with its own tests in it does too."""
        text = read(file, _LONGEST)
        if b"pytest" not in text or self.collects(file):
            return False
        return bool(_FOR_PYTEST.search(text)) and not _A_TEST.search(text)

    def plugins_listed_in(self, files: Iterable[Path]) -> list[str]:
        """The modules in the `pytest_plugins` of conftest files."""
        conftests = [file for file in files if file.name == "conftest.py"]
        lists = b" ".join(found for file in conftests for found in _PLUGIN_LIST.findall(read(file)))
        return re.findall(r"""["'](\w[\w.]*\w)["']""", lists.decode(errors="replace"))

    def node_ids(self, files: Iterable[Path]) -> dict[str, Path]:
        """For files outside the rootdir, which pytest names from the place where it started to collect."""
        found: dict[str, list[Path]] = {}
        for file in files:
            if start := next(filter(self._starts.__contains__, (file, *file.parents)), None):
                found.setdefault("" if start == file else file.relative_to(start).as_posix(), []).append(file)
        return {name: alike[0] for name, alike in found.items() if len(alike) == 1}

    def _is_test_file(self, file: Path) -> bool:
        return _matches(file, self._test_names) or (
            self.collects(file) and holds_only_tests(read(file, _LONGEST), self._naming)
        )


def _is_for_tests_only(pattern: str) -> bool:
    """Unlike `*.py`, `__init__.py` or `shop/*.py`, which also match the code under test."""
    *folders, name = pattern.split("/")
    has_affix = "*" in name and not fnmatchcase("module.py", name)
    return has_affix or any(has_test_name(Path(part)) for part in (*folders, name.removesuffix(".py")))


def _matches(file: Path, patterns: Sequence[str]) -> bool:
    return any(
        fnmatchcase(file.as_posix(), f"*/{pattern}") if "/" in pattern else fnmatchcase(file.name, pattern)
        for pattern in patterns
    )


_DOTTED_NAME = re.compile(r"\w+(\.\w+)*")


@dataclass(frozen=True)
class Layout:
    """The Python files of the project in `base`."""

    base: Path
    tree: Tree
    suite: Suite
    testpaths: Sequence[Path] = ()
    pythonpath: Sequence[Path] = ()
    imports: Imports = field(default_factory=Imports)
    outer: Layout | None = None  # the workspace that this project is a member of
    _code: dict[Path, list[Path]] = field(default_factory=dict, init=False)  # by folder

    @cached_property
    def packaging(self) -> Packaging:
        return packaging_in(self.base)

    @cached_property
    def import_roots(self) -> list[Path]:
        usual = [self.base / name for name in IMPORT_ROOTS]
        return [*self.pythonpath, *self.packaging.folders, *usual, self.base]

    @cached_property
    def test_files(self) -> set[Path]:
        """With their helpers, and with what pytest is sent to outside the project."""
        found = set(self._tests(self.base))
        for place in (*self.testpaths, *self.suite.places) if self.outer is None else ():
            found.update(self._tests_at(place))
        return found

    @cached_property
    def plugins(self) -> set[Path]:
        """The modules among the code that are written for pytest: fixtures, hooks, the steps of scenarios."""
        if self.packaging.is_pytest_plugin:  # they are then the product
            return set()
        code = self.code_in(self.base)
        listed = self.suite.plugins_listed_in(self.test_files)
        named = {place for name in listed for place in self.tree.modules(name, self.import_roots)}
        found = {file for file in code if file in named or self.suite.is_plugin(file)}
        for folder in {above for file in found for above in folders_between(self.base, file)}:
            modules = [file for file in self.tree.everything(folder) if file.name != "__init__.py"]
            if len(found.intersection(modules)) > len(modules) / 2 and not self.is_declared(folder):
                found.update(self.code_in(folder))  # the rest are their helpers
        return found

    @cached_property
    def tests_with_outer(self) -> set[Path]:
        """The tests of this project, and of the workspace around it."""
        return self.test_files | (self.outer.tests_with_outer if self.outer else set())

    @cached_property
    def imported(self) -> set[str]:
        """The names that the tests use."""
        return self.imports.of(self.tests_with_outer)

    @cached_property
    def names_of_tests(self) -> set[str]:
        """The names by which they may import each other."""
        return self.imports.names_for(self.test_files)

    def code_in(self, folder: Path) -> list[Path]:
        """All but the tests."""
        if folder not in self._code:
            files, folders = self.tree.entries(folder)
            found = [file for file in files if not self.suite.is_test_file(file)]
            for inner in folders:
                if not self.is_test_folder(inner):
                    found += self.code_in(inner)
            self._code[folder] = found
        return self._code[folder]

    def has_tests_that_run(self, folder: Path) -> bool:
        return any(map(self.suite.collects, self.tree.everything(folder)))

    def is_declared(self, path: Path) -> bool:
        """Whether the packaging has a top package or module of this name."""
        return any(fnmatchcase(path.stem.lower(), name) for name in self.packaging.names)

    def places_named(self, name: str, folders: Sequence[Path], root: Path) -> list[Path]:
        """The project's own files or folders, never an installed copy. A path is from one of `folders`."""
        paths = [real(folder / name) for folder in folders if name and os.path.exists(folder / name)]
        paths = [path for path in paths if not is_a_library(path, root)]
        if paths and (paths[0].suffix == ".py" or self.code_in(paths[0])):
            return paths[:1]
        for homes in self._homes(folders) if _DOTTED_NAME.fullmatch(name) else ():
            if found := [place for place in self.tree.modules(name, homes) if not is_a_library(place, root)]:
                is_namespace = found[0].is_dir() and not is_package(found[0])
                return found if is_namespace else found[:1]
        return paths[:1]

    def is_member(self, folder: Path) -> bool:
        """A project within this one. Those that are not packaged still have a test folder of their own."""
        if self.base not in folder.parents or folder.name in IMPORT_ROOTS or is_package(folder):
            return False
        if is_project(folder):
            return True
        inner = self.tree.entries(folder)[1]
        if not any(map(self.is_test_folder, inner)):
            return False
        above = folders_between(self.base, folder)
        is_namespace = folder.name in self.imported or any(is_package(f) or f.name == "src" for f in above)
        return not is_namespace or any(path.name in ("src", folder.name) for path in inner)

    def is_test_folder(self, folder: Path) -> bool:
        """pytest knows only test files. Their helpers are known by the name of the folder that they share."""
        if folder.name.lower() == "tests":
            return True
        if folder.name.lower() in self.packaging.names or folder.name in IMPORT_ROOTS:
            return False
        if not has_test_name(folder):
            return folder in self.testpaths and self._is_mostly_tests(folder)
        if folder not in self.testpaths and self._is_used_by_code(folder):
            return False
        is_inside_code = is_package(folder.parent) or folder.parent.parent.name in IMPORT_ROOTS
        if folder.parent != self.base and is_inside_code:
            # django.test and numpy.testing are product code.
            named = folder.name != "testing" and says_test(folder.name)
            return (named or folder in self.testpaths) and self._has_tests(folder)
        if folder.name in ("test", "testing") or (says_test(folder.name) and not is_package(folder)):
            return True
        return folder in self.testpaths or self._has_tests(folder)

    def _is_used_by_code(self, folder: Path) -> bool:
        """As an app is that happens to be called `checks` or `lab_tests`, and has its own tests in it."""
        files = self.tree.entries(folder)[0]
        modules = [file for file in files if not self.suite.is_test_file(file)]
        if not is_package(folder) or len(modules) - 1 < len(files) - len(modules):
            return False
        users = [
            file
            for file in self.tree.everything(self.base)
            if is_package(file.parent)
            and not self.suite.is_test_file(file)
            and not any(map(has_test_name, folders_between(self.base, file)))
        ]
        names = self.imports.names_for(modules) - {'"test"', '"testing"'}  # any code may hold those words
        return bool(self.imports.reached(users, [], [Candidate(names, modules)]))

    def _tests_at(self, place: Path) -> Iterable[Path]:
        """The place may lie outside the project, or in a folder that is passed over, such as a hidden one."""
        is_folder = os.path.isdir(place)
        folder = place if is_folder else place.parent
        is_outside = is_folder and not folder.is_relative_to(self.base)
        is_for_tests = is_outside or (has_test_name(folder) and self.is_test_folder(folder))
        if is_for_tests and not self.base.is_relative_to(folder):
            return self.tree.everything(folder)
        if place == self.base:
            return ()
        return self._tests(place) if is_folder else filter(self.suite.is_test_file, [place])

    def _tests(self, folder: Path) -> Iterator[Path]:
        files, folders = self.tree.entries(folder)
        yield from filter(self.suite.is_test_file, files)
        for inner in folders:
            if self.is_test_folder(inner):
                yield from self.tree.everything(inner)
            else:
                yield from self._tests(inner)

    def _has_tests(self, folder: Path) -> bool:
        return any(map(self.suite.is_test_file, self.tree.everything(folder)))

    def _is_mostly_tests(self, folder: Path) -> bool:
        """`testpaths` may also name code, for its doctests or the tests kept beside it."""
        tests = list(filter(self.suite.is_test_file, self.tree.everything(folder)))
        if not tests or is_package(folder) or is_package(folder.parent) or packaging_in(folder).names:
            return False
        beside = [path for paths in self.tree.entries(folder.parent) for path in paths if path != folder]
        return not self.imports.of(tests).isdisjoint(path.stem for path in beside) or any(
            path.name in IMPORT_ROOTS for path in beside
        )

    def _homes(self, folders: Sequence[Path]) -> Iterator[list[Path]]:
        """The folders that may be on `sys.path`, the likely ones first."""
        yield [*self.import_roots, *folders]
        inner = {folder for file in self.code_in(self.base) for folder in file.parents}
        yield sorted(folder for folder in inner if self.base in folder.parents and not is_package(folder))
        yield [Path(path) for path in sys.path if path]
