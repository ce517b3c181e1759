"""What pytest will collect, going by its arguments and settings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from pytest_faultseed.seeding.inline_tests import Naming, holds_only_tests
from pytest_faultseed.seeding.tree import read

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
