"""Telling a project's code from its tests and from everything else, by names and by what the tests import."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from pytest_faultseed.seeding.configs import declared_names

IMPORT_ROOTS = ("src", "lib")
_PROJECT_FILES = ("pyproject.toml", "setup.py", "setup.cfg", "manage.py")
_NEVER = re.compile(r"\..*|.*\.egg(-info)?|__pycache__|__pypackages__|node_modules|(site|dist)-packages")
_TEST_FOLDER = re.compile(r"(.*[_-])?(unit|func)?tests?(uite|ing|data|cases)?([_-].*)?", re.IGNORECASE)
_MAYBE_TEST_FOLDER = re.compile(r"specs?|checks|e2e|unit|integration|functional|acceptance|regression|t")
_OUTPUT = re.compile(r"_?build|dist|htmlcov|mutants|wheelhouse|venv.*|virtualenv")
_ASIDE = re.compile(
    r"docs?(_src)?|documentation|examples?|samples|demos|tutorials|notebooks|(asv_)?bench(marks?|es)?"
    r"|scripts?|migrations|alembic|vendor(ed)?|third_?party|stubs|typings",
    re.IGNORECASE,
)
_ASIDE_UNLESS_IMPORTED = re.compile(
    r"tools?|bin|ci|dev|devtools|misc|contrib|extras?|packaging|debian|deploy|docker|tasks|tmp|temp|fuzz(ing)?"
    r"|demo|sample|tutorial|notebook|perf|profiling|out|target|env"
    r"|(tasks|release|build|conf|dodo|pavement|make|demo|bench(marks?)?(_\w+)?|examples?(_\w+)?)\.py"
)
_TOOL_FILE = re.compile(
    r"(setup|noxfile|toxfile|manage|fabfile|versioneer|ez_setup|hatch_build|pdm_build|run_?tests|test"
    r"|locustfile|gunicorn\.conf)\.py"
)
_GENERATED_FILE = re.compile(r"_?version\.py|.*_pb2(_grpc)?\.py")
_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import\b|import[ \t]+([\w., \t]+))", re.MULTILINE)


def read(path: Path, size: int = -1) -> bytes:
    """Whoever needs the content later reports a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def imported_names(files: Iterable[Path]) -> set[str]:
    """The top-level names that the files import, other than the standard library's."""
    lines = {b"".join(found).decode() for file in files for found in _IMPORT.findall(read(file))}
    names = {name for line in lines for name in re.findall(r"(?:^|,)\s*(\w+)", line)}
    return names - sys.stdlib_module_names


def is_project(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in _PROJECT_FILES)


def is_package(folder: Path) -> bool:
    return os.path.isfile(folder / "__init__.py")


def has_test_name(folder: Path) -> bool:
    return bool(_TEST_FOLDER.fullmatch(folder.name) or _MAYBE_TEST_FOLDER.fullmatch(folder.name))


class Layout:
    """The Python files of the project in `base`. Links are not followed, so each file is met once."""

    def __init__(self, base: Path, python_files: Sequence[str], testpaths: Sequence[Path]) -> None:
        self.base = base
        self._testpaths = testpaths
        # With `python_files = *.py` only the folder tells tests from code.
        self._test_names = [pattern for pattern in python_files if not fnmatchcase("module.py", pattern)]
        self._test_names += ["test_*.py", "tests.py", "conftest.py"]
        self._declared = declared_names(base)
        self._list = cache(_list)
        self._imported = cache(lambda: imported_names(self.tests(base)))

    def tests(self, folder: Path) -> Iterator[Path]:
        """Test files and their helpers."""
        files, folders = self._list(folder)
        yield from filter(self.is_test_file, files)
        for inner in folders:
            if self.is_test_folder(inner):
                yield from self._everything(inner)
            elif is_package(folder) or not _OUTPUT.fullmatch(inner.name):
                yield from self.tests(inner)

    def discover(self) -> list[Path]:
        """The product's files, with no settings to go by."""
        tops: dict[Path, list[Path]] = {}
        for file in self.code_in(self.base):
            tops.setdefault(self.base / file.parts[len(self.base.parts)], []).append(file)
        sure = self._sure_tops(tops)
        chosen: list[Path] = []
        while True:  # the rest counts if the tests or the chosen code import it
            chosen += [file for top in sure for file in tops.pop(top)]
            names = self._imported() | imported_names(chosen) if tops else set()
            elsewhere = names - {part.removesuffix(".py") for file in chosen for part in self._parts(file)}
            sure = {top for top in tops if top.stem in names or self._holds(top, tops[top], elsewhere)}
            if not sure:
                return chosen or self._last_resort()

    def _sure_tops(self, tops: dict[Path, list[Path]]) -> set[Path]:
        named = {top for top in tops if top.name in IMPORT_ROOTS or top.stem.lower() in self._declared}
        likely = {
            top for top in tops if _is_django_app(top) or not _ASIDE_UNLESS_IMPORTED.fullmatch(top.name)
        }
        if self.base / "src" in tops:
            return named
        if named and is_project(self.base):  # it says where its code is, so loose files are probably tools
            likely = {top for top in likely if any(file.name == "__init__.py" for file in tops[top])}
        return named | likely

    def code_in(self, folder: Path, in_product: bool = False) -> list[Path]:
        """Inside the product, a name such as `build` or `examples` is just a subpackage."""
        if folder == self.base or (is_project(folder) and not is_package(folder)):
            in_product = False
        else:
            in_product = in_product or is_package(folder) or folder.parent.name in IMPORT_ROOTS
        files, folders = self._list(folder)
        found = [file for file in files if self._is_code(file) and (in_product or not self._is_aside(file))]
        for inner in folders:
            if not (self.is_test_folder(inner) or _is_migrations(inner) or inner.name == "_vendor") and (
                in_product or not self._is_aside(inner)
            ):
                found += self.code_in(inner, in_product)
        return found

    def is_test_file(self, file: Path) -> bool:
        return any(
            fnmatchcase(file.as_posix(), f"*/{pattern}")
            if "/" in pattern
            else fnmatchcase(file.name, pattern)
            for pattern in self._test_names
        )

    def is_test_folder(self, folder: Path) -> bool:
        if folder.name.lower() == "tests":
            return True
        if folder.name.lower() in self._declared or folder.name in IMPORT_ROOTS:
            return False
        if folder.parent != self.base and (
            is_package(folder.parent) or folder.parent.parent.name in IMPORT_ROOTS
        ):
            # django.test and numpy.testing are product code.
            named = folder.name != "testing" and _TEST_FOLDER.fullmatch(folder.name)
            return bool(named or (folder in self._testpaths and has_test_name(folder))) and self._has_tests(
                folder
            )
        if folder.name == "test" or (folder.name == "testing" and folder.parent == self.base):
            return True
        if has_test_name(folder):
            return folder in self._testpaths or self._has_tests(folder)
        return folder in self._testpaths and self._is_mostly_tests(folder)

    def _has_tests(self, folder: Path) -> bool:
        return any(map(self.is_test_file, self._everything(folder)))

    def _is_mostly_tests(self, folder: Path) -> bool:
        """`testpaths` may also name code, for its doctests or the tests kept beside it."""
        files = list(self._everything(folder))
        tests = [file for file in files if self.is_test_file(file)]
        if not tests or is_package(folder):
            return False
        beside = [entry for entries in self._list(folder.parent) for entry in entries if entry != folder]
        return not imported_names(tests).isdisjoint(entry.stem for entry in beside) or any(
            entry.name in IMPORT_ROOTS for entry in beside
        )

    def _everything(self, folder: Path) -> Iterator[Path]:
        files, folders = self._list(folder)
        yield from files
        for inner in folders:
            yield from self._everything(inner)

    def _is_code(self, file: Path) -> bool:
        generated = _GENERATED_FILE.fullmatch(file.name) and b"generated" in read(file, 600).lower()
        return not generated and not self.is_test_file(file)

    def _is_aside(self, path: Path) -> bool:
        name, at_top = path.name, path.parent == self.base or is_project(path.parent)
        if path.stem.lower() in self._declared and not _TOOL_FILE.fullmatch(name):
            return False
        if _is_django_app(path):
            return False
        if _ASIDE_UNLESS_IMPORTED.fullmatch(name):  # at the very top, `discover` decides
            return at_top and path.parent != self.base and path.stem not in self._imported()
        if path.suffix == ".py":
            return bool(_TOOL_FILE.fullmatch(name))
        if not (_OUTPUT.fullmatch(name) or _ASIDE.fullmatch(name) or _TEST_FOLDER.fullmatch(name)):
            return False
        if at_top:
            return not (_TEST_FOLDER.fullmatch(name) and is_package(path) and name in self._imported())
        in_namespace = path.parent.name not in IMPORT_ROOTS and path.parent.name in self._imported()
        return not (is_package(path) or in_namespace)

    def _holds(self, top: Path, files: list[Path], names: set[str]) -> bool:
        """Whether it is an import root, such as `plugins/` or a project within the project, for a name."""
        parts = {part.removesuffix(".py") for file in files for part in self._parts(file)}
        return not is_package(top) and not parts.isdisjoint(names)

    def _parts(self, file: Path) -> tuple[str, ...]:
        """The names by which the file might be imported first."""
        return file.parts[len(self.base.parts) :][:4]

    def _last_resort(self) -> list[Path]:
        """A project of nothing but, say, `scripts/`, which its tests import."""
        files, folders = self._list(self.base)
        found = [file for file in files if self._is_code(file) and file.stem in self._imported()]
        for folder in folders:
            if not self.is_test_folder(folder) and not _OUTPUT.fullmatch(folder.name):
                code = self.code_in(folder)
                if folder.name in self._imported() or self._holds(folder, code, self._imported()):
                    found += code
        return found


def _is_django_app(folder: Path) -> bool:
    return is_package(folder) and os.path.isfile(folder / "apps.py")


def _is_migrations(folder: Path) -> bool:
    """Django's and Alembic's, but not a package that implements migrations."""
    if folder.name not in ("migrations", "alembic"):
        return False
    names = [file.name for file in _list(folder)[0] if file.name != "__init__.py"]
    return not names or "env.py" in names or any(name[0].isdigit() for name in names)


def _list(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's Python files, and the folders in it that may hold some of the project's."""
    try:
        with os.scandir(folder) as scan:
            entries = sorted((e for e in scan if not _NEVER.fullmatch(e.name)), key=lambda entry: entry.name)
    except OSError:
        return [], []
    files = [Path(e) for e in entries if e.name.endswith(".py") and e.is_file(follow_symlinks=False)]
    folders = [Path(entry) for entry in entries if entry.is_dir(follow_symlinks=False)]
    return files, [inner for inner in folders if not _is_environment(inner)]


def _is_environment(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in ("pyvenv.cfg", "conda-meta", "bin/activate"))
