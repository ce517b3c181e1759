"""Which of a project's Python files are tests, and what a path or a dotted name stands for."""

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
    MOST_READ,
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
_DOTTED_NAME = re.compile(r"\w+(\.\w+)*")


@dataclass(frozen=True)
class ProjectLayout:
    """The Python files of the project in `base`, parted into code and tests."""

    base: Path
    tree: Tree
    suite: Suite
    testpaths: Sequence[Path] = ()
    pythonpath: Sequence[Path] = ()
    imports: Imports = field(default_factory=Imports)
    outer: ProjectLayout | None = None  # the workspace that this project is a member of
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
        """The tests, their helpers, and what pytest is sent to outside the project."""
        found = set(self._tests_in(self.base))
        if self.outer is None:
            for place in (*self.testpaths, *self.suite.places):
                found.update(self._tests_at(place))
        return found

    @cached_property
    def plugins(self) -> set[Path]:
        """The modules among the code that are written for pytest: fixtures, hooks, the steps of scenarios."""
        if self.packaging.is_pytest_plugin:  # they are then the product
            return set()
        listed: set[Path] = set()
        for name in _plugins_listed_in(self.test_files):
            listed.update(self.tree.modules(name, self.import_roots))
        found = {file for file in self.code_in(self.base) if file in listed or self.suite.is_plugin(file)}
        for folder in {above for file in found for above in folders_between(self.base, file)}:
            modules = [file for file in self.tree.everything(folder) if file.name != "__init__.py"]
            if len(found.intersection(modules)) > len(modules) / 2 and not self.is_declared(folder):
                found.update(self.code_in(folder))  # the rest are their helpers
        return found

    @cached_property
    def tests_with_outer(self) -> set[Path]:
        """The tests of this project, and of the workspace around it."""
        if self.outer is None:
            return self.test_files
        return self.test_files | self.outer.tests_with_outer

    @cached_property
    def used_by_tests(self) -> set[str]:
        """The names that the tests import, or give in a string."""
        return self.imports.used_by(self.tests_with_outer)

    @cached_property
    def names_of_tests(self) -> set[str]:
        """The names by which the tests may import each other."""
        return self.imports.names_for(self.test_files)

    def code_in(self, folder: Path) -> list[Path]:
        """Return the Python files in a folder, at any depth, but for the tests."""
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
        """Tell whether the packaging has a top-level package or module of this name."""
        return any(fnmatchcase(path.stem.lower(), name) for name in self.packaging.names)

    def places_named(self, name: str, folders: Sequence[Path], root: Path) -> list[Path]:
        """Return what a dotted name, or a path from one of `folders`, stands for. Never an installed copy."""
        paths = [real(folder / name) for folder in folders if name and os.path.exists(folder / name)]
        paths = [path for path in paths if not is_a_library(path, root)]
        is_code = paths and (paths[0].suffix == ".py" or self.code_in(paths[0]))
        if not is_code and _DOTTED_NAME.fullmatch(name):
            for homes in self._possible_sys_paths(folders):
                found = [place for place in self.tree.modules(name, homes) if not is_a_library(place, root)]
                if found:
                    is_namespace = found[0].is_dir() and not is_package(found[0])
                    return found if is_namespace else found[:1]
        return paths[:1]

    def is_member(self, folder: Path) -> bool:
        """Tell whether a folder is a project within this one: it is packaged, or has its own test folder."""
        if self.base not in folder.parents or folder.name in IMPORT_ROOTS or is_package(folder):
            return False
        if is_project(folder):
            return True
        _, inner = self.tree.entries(folder)
        if not any(map(self.is_test_folder, inner)):
            return False
        is_inside_code = any(is_package(up) or up.name == "src" for up in folders_between(self.base, folder))
        if is_inside_code or folder.name in self.used_by_tests:  # it may be a namespace package
            return any(path.name in ("src", folder.name) for path in inner)
        return True

    def is_test_folder(self, folder: Path) -> bool:
        """Tell whether all files in a folder are the tests'. pytest does not know their helpers."""
        name, in_testpaths = folder.name, folder in self.testpaths
        if name.lower() == "tests":
            return True
        if name.lower() in self.packaging.names or name in IMPORT_ROOTS:
            return False
        if not has_test_name(folder):
            return in_testpaths and self._is_mostly_tests(folder)
        if not in_testpaths and self._is_used_by_code(folder):
            return False
        says_test = bool(_TEST_NAME.fullmatch(name))
        is_inside_code = is_package(folder.parent) or folder.parent.parent.name in IMPORT_ROOTS
        if folder.parent != self.base and is_inside_code:
            # django.test and numpy.testing are product code.
            return (in_testpaths or (says_test and name != "testing")) and self._has_tests(folder)
        if name in ("test", "testing") or (says_test and not is_package(folder)):
            return True
        return in_testpaths or self._has_tests(folder)

    def _has_tests(self, folder: Path) -> bool:
        return any(map(self.suite.is_test_file, self.tree.everything(folder)))

    def _is_used_by_code(self, folder: Path) -> bool:
        """Tell whether other code imports a package, such as an app that is called `lab_tests`."""
        files, _ = self.tree.entries(folder)
        modules = [file for file in files if not self.suite.is_test_file(file)]
        test_count = len(files) - len(modules)
        if not is_package(folder) or len(modules) <= test_count:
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

    def _is_mostly_tests(self, folder: Path) -> bool:
        """Tell whether a folder tests the code beside it. `testpaths` may also name code, as for doctests."""
        tests = list(filter(self.suite.is_test_file, self.tree.everything(folder)))
        if not tests or is_package(folder) or is_package(folder.parent) or packaging_in(folder).names:
            return False
        files, folders = self.tree.entries(folder.parent)
        used = self.imports.used_by(tests)
        return any(p.stem in used or p.name in IMPORT_ROOTS for p in (*files, *folders) if p != folder)

    def _tests_in(self, folder: Path) -> Iterator[Path]:
        files, folders = self.tree.entries(folder)
        yield from filter(self.suite.is_test_file, files)
        for inner in folders:
            if self.is_test_folder(inner):
                yield from self.tree.everything(inner)
            else:
                yield from self._tests_in(inner)

    def _tests_at(self, place: Path) -> Iterable[Path]:
        """Return the tests at a place that pytest is sent to. It may be hidden, or outside the project."""
        is_folder = os.path.isdir(place)
        folder = place if is_folder else place.parent
        is_outside = is_folder and not folder.is_relative_to(self.base)
        is_for_tests = is_outside or (has_test_name(folder) and self.is_test_folder(folder))
        if is_for_tests and not self.base.is_relative_to(folder):
            return self.tree.everything(folder)
        if place == self.base:
            return ()
        if is_folder:
            return self._tests_in(place)
        return filter(self.suite.is_test_file, [place])

    def _possible_sys_paths(self, folders: Sequence[Path]) -> Iterator[list[Path]]:
        """Yield lists of folders that may be on `sys.path`, the likely ones first."""
        yield [*self.import_roots, *folders]
        inner = {folder for file in self.code_in(self.base) for folder in file.parents}
        yield sorted(folder for folder in inner if self.base in folder.parents and not is_package(folder))
        yield [Path(path) for path in sys.path if path]


class Suite:
    """What pytest will collect, going by its arguments and settings.

    `places` are the files and folders where collection starts. All paths are absolute.
    """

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
        """Tell whether a file lies where pytest will look."""
        for path in (file, *file.parents):
            if path in self._starts:
                return True
            if path in self._ignored:
                return False
        return False

    def collects(self, file: Path) -> bool:
        """Tell whether pytest will collect a file. It takes one that is named to it, whatever its name."""
        return file in self._starts or (_matches(file, self._python_files) and self.covers(file))

    def is_plugin(self, file: Path) -> bool:
        """Tell whether a module imports pytest or a plugin of it, or has hooks, and yet has no tests."""
        text = read(file, MOST_READ)
        if b"pytest" not in text or self.collects(file):
            return False
        return bool(_FOR_PYTEST.search(text)) and not _A_TEST.search(text)

    def node_ids(self, files: Iterable[Path]) -> dict[str, Path]:
        """Return files outside the rootdir by their node ids, which start where their collection did."""
        found: dict[str, list[Path]] = {}
        for file in files:
            start = next((path for path in (file, *file.parents) if path in self._starts), None)
            if start:
                name = "" if start == file else file.relative_to(start).as_posix()
                found.setdefault(name, []).append(file)
        return {name: alike[0] for name, alike in found.items() if len(alike) == 1}

    def _is_test_file(self, file: Path) -> bool:
        if _matches(file, self._test_names):
            return True
        return self.collects(file) and holds_only_tests(read(file, MOST_READ), self._naming)


def has_test_name(folder: Path) -> bool:
    return bool(_TEST_NAME.fullmatch(folder.name) or _MAYBE_TEST_NAME.fullmatch(folder.name))


def _is_for_tests_only(pattern: str) -> bool:
    """Tell whether a pattern of `python_files` is unlike `*.py` or `shop/*.py`, which match code too."""
    *folders, name = pattern.split("/")
    has_affix = "*" in name and not fnmatchcase("module.py", name)
    return has_affix or any(has_test_name(Path(part)) for part in (*folders, name.removesuffix(".py")))


def _matches(file: Path, patterns: Sequence[str]) -> bool:
    """Match a file as pytest does: by its name, or by its path if the pattern has a `/`."""
    for pattern in patterns:
        name = file.name
        if "/" in pattern:
            name, pattern = file.as_posix(), f"*/{pattern}"
        if fnmatchcase(name, pattern):
            return True
    return False


def _plugins_listed_in(files: Iterable[Path]) -> list[str]:
    """Return the modules in the `pytest_plugins` of the conftest files among these."""
    lists = []
    for file in files:
        if file.name == "conftest.py":
            lists += _PLUGIN_LIST.findall(read(file))
    return re.findall(r"""["'](\w[\w.]*\w)["']""", b" ".join(lists).decode(errors="replace"))
