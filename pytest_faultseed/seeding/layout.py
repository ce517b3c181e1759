"""Telling a project's code from its tests and from everything else, by the names of files and folders."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pytest_faultseed.seeding.imports import Imports
from pytest_faultseed.seeding.packaging import Declared, declared_in
from pytest_faultseed.seeding.suite import Suite, has_test_name, says_test
from pytest_faultseed.seeding.tree import IMPORT_ROOTS, OUTPUT, Tree, folders_between, is_package, is_project

_ASIDE = re.compile(
    r"docs?(_src)?|documentation|examples?|samples|demos|tutorials|notebooks|(asv_)?bench(marks?|es)?"
    r"|scripts?|migrations|alembic|vendor(ed)?|third_?party|stubs|typings",
    re.IGNORECASE,
)
_ASIDE_UNLESS_IMPORTED = re.compile(
    r"tools?|bin|ci|dev|devtools|misc|contrib|extras?|packaging|debian|deploy|docker|tasks|tmp|temp|fuzz(ing)?"
    r"|scripts?|demo|sample|tutorial|notebook|perf|profiling|out|target|env"
    r"|(tasks|release|build|conf|dodo|pavement|make|demo|bench(marks?)?(_\w+)?|examples?(_\w+)?)\.py"
)
_TOOL_FILE = re.compile(
    r"(setup|noxfile|toxfile|manage|fabfile|versioneer|ez_setup|hatch_build|pdm_build|run_?tests|test"
    r"|locustfile|gunicorn\.conf)\.py"
)


def has_tool_name(path: Path) -> bool:
    """Such a file or folder is seldom the product, but may be."""
    return bool(_ASIDE_UNLESS_IMPORTED.fullmatch(path.name))


def is_django_app(folder: Path) -> bool:
    return is_package(folder) and os.path.isfile(folder / "apps.py")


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

    @cached_property
    def declared(self) -> Declared:
        return declared_in(self.base)

    @cached_property
    def import_roots(self) -> list[Path]:
        usual = [self.base / name for name in IMPORT_ROOTS]
        return [*self.pythonpath, *self.declared.folders, *usual, self.base]

    @cached_property
    def test_files(self) -> set[Path]:
        """With their helpers, and with what pytest is sent to outside the project."""
        found = set(self._tests(self.base))
        for place in (*self.testpaths, *self.suite.places) if self.outer is None else ():
            found.update(self._tests_at(place))
        return found

    @cached_property
    def imported(self) -> set[str]:
        """The names that the tests import."""
        return self.imports.of_tests(self.test_files) | (self.outer.imported if self.outer else set())

    def with_imported(self, sure: Sequence[Path], doubtful: Mapping[Path, Sequence[Path]]) -> list[Path]:
        """A group of doubtful files counts if the tests or the code that counts import one of them."""
        return self.imports.reached(self.imported, sure, doubtful) if doubtful else list(sure)

    def code_in(self, folder: Path, in_product: bool = False) -> list[Path]:
        """Inside the product, a name such as `build` or `examples` is just a subpackage."""
        if folder == self.base or (is_project(folder) and not is_package(folder)):
            in_product = False
        else:
            in_product = in_product or is_package(folder) or folder.parent.name in IMPORT_ROOTS
        files, folders = self.tree.entries(folder)
        found = [file for file in files if not self.suite.is_test_file(file)]
        found = [file for file in found if in_product or not self.is_aside(file)]
        for inner in folders:
            if (in_product or not self.is_aside(inner)) and not (
                self.is_test_folder(inner) or self._is_migrations(inner) or inner.name == "_vendor"
            ):
                found += self.code_in(inner, in_product)
        return found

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
        if folder.name.lower() == "tests":
            return True
        if folder.name.lower() in self.declared.names or folder.name in IMPORT_ROOTS:
            return False
        if folder.parent != self.base and (
            is_package(folder.parent) or folder.parent.parent.name in IMPORT_ROOTS
        ):
            # django.test and numpy.testing are product code.
            named = folder.name != "testing" and says_test(folder.name)
            return (named or (folder in self.testpaths and has_test_name(folder))) and self._has_tests(folder)
        if folder.name == "test" or (folder.name == "testing" and folder.parent == self.base):
            return True
        if has_test_name(folder):
            return folder in self.testpaths or self._has_tests(folder)
        return folder in self.testpaths and self._is_mostly_tests(folder)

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
            elif is_package(folder) or not OUTPUT.fullmatch(inner.name):
                yield from self._tests(inner)

    def _has_tests(self, folder: Path) -> bool:
        return any(map(self.suite.is_test_file, self.tree.everything(folder)))

    def _is_mostly_tests(self, folder: Path) -> bool:
        """`testpaths` may also name code, for its doctests or the tests kept beside it."""
        tests = list(filter(self.suite.is_test_file, self.tree.everything(folder)))
        if not tests or is_package(folder) or declared_in(folder).names:
            return False
        beside = [path for paths in self.tree.entries(folder.parent) for path in paths if path != folder]
        return not self.imports.of(tests).isdisjoint(path.stem for path in beside) or any(
            path.name in IMPORT_ROOTS for path in beside
        )

    def is_aside(self, path: Path) -> bool:
        name = path.name
        if path.suffix == ".py":
            return bool(_TOOL_FILE.fullmatch(name))
        if not (OUTPUT.fullmatch(name) or _ASIDE.fullmatch(name) or says_test(name)):
            return False
        if path.stem.lower() in self.declared.names or path in self.declared.folders or is_django_app(path):
            return False
        at_top = path.parent == self.base or is_project(path.parent)
        if at_top and has_tool_name(path):  # discovery decides
            return False
        if at_top:
            return not (says_test(name) and is_package(path) and name in self.imported)
        in_namespace = path.parent.name not in IMPORT_ROOTS and path.parent.name in self.imported
        return not (is_package(path) or in_namespace)

    def _is_migrations(self, folder: Path) -> bool:
        """Django's and Alembic's, but not a package that implements migrations."""
        if folder.name not in ("migrations", "alembic"):
            return False
        names = [file.name for file in self.tree.entries(folder)[0] if file.name != "__init__.py"]
        return not names or "env.py" in names or any(name[0].isdigit() for name in names)
