"""Which changed files belong to the suite, or did: tests, their data and their settings."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path

from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.suite import has_test_name
from pytest_faultseed.seeding.tree import is_project

_SETTINGS = ("conftest.py", "pytest.ini", ".pytest.ini", "pytest.toml", ".pytest.toml")


def changed_tests(
    root: Path, files: Iterable[str], sources: Sources, patterns: Sequence[str]
) -> tuple[str, ...]:
    """`files` are relative to `root`, and `patterns` are pytest's `python_files`."""
    tests, code = set(sources.test_files), set(sources.files)
    with_code = {up for path in code for up in Path(path).parents}
    homes = {up for path in tests for up in Path(path).parents if has_test_name(up)} - with_code

    @functools.cache
    def is_another_project(folder: Path) -> bool:
        """Such as a vendored one, or a neighbour in a monorepo."""
        return folder not in with_code and not has_test_name(folder) and is_project(root / folder)

    def belongs(name: str) -> bool:
        path = Path(name)
        if any(map(is_another_project, path.parents[:-1])):
            return False
        by_name = path.name in _SETTINGS or any(map(path.match, patterns))
        return name in tests or (name not in code and (by_name or not homes.isdisjoint(path.parents)))

    return tuple(filter(belongs, files))
