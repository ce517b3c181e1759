"""Which test of the visible run each collected item stands for."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path

import pytest

from pytest_faultseed.trials.runs.launch import VisibleRun, base_name


class CollectOnly:
    """Collecting a large suite to repeat five of its tests would cost more than the repeat."""

    def __init__(self, root: Path, tests: Sequence[str]) -> None:
        parts = [base_name(test).split("::") for test in tests]
        files = {root / file for file, *_ in parts}
        self._paths = files.union(*(file.parents for file in files))
        self._names = {name for _, *names in parts for name in names}

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        return None if collection_path in self._paths else True

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makeitem(self, name: str) -> list[pytest.Item] | None:
        return None if name in self._names else []


def by_index(items: Sequence[pytest.Item], baseline: VisibleRun, tree: str) -> dict[int, list[pytest.Item]]:
    """A seed can rename, add or remove cases of a test whose parameters come from the code."""
    known = {test_id: index for index, test_id in enumerate(baseline.ids)}
    indexes = [known.get(item.nodeid.replace(tree, "")) for item in items]
    if None in indexes:
        _place_new(items, indexes, baseline)
    matched = defaultdict(list)
    for item, index in zip(items, indexes, strict=True):
        if index is not None:
            matched[index].append(item)
    return matched


def _place_new(items: Sequence[pytest.Item], indexes: list[int | None], baseline: VisibleRun) -> None:
    taken = set(indexes)
    free: dict[str, deque[int]] = defaultdict(deque)
    stand_in = {}
    for index, test_id in enumerate(baseline.ids):
        if index not in baseline.failed:
            stand_in[base_name(test_id)] = index
        if index not in taken:
            free[base_name(test_id)].append(index)
    previous = min(stand_in.values(), default=None)
    for position, item in enumerate(items):
        name = base_name(item.nodeid)
        if indexes[position] is None:
            if free[name]:
                indexes[position] = free[name].popleft()
            elif not baseline.picked:
                indexes[position] = stand_in.get(name, previous)
        if indexes[position] is not None and indexes[position] not in baseline.failed:
            previous = indexes[position]
