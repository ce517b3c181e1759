"""Which test of the visible run each collected item stands for."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence

import pytest

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.trials.runs.visible_run import VisibleRun


def by_index(items: Sequence[pytest.Item], visible: VisibleRun, tree: str) -> dict[int, list[pytest.Item]]:
    """A seed can rename, add or remove cases of a test whose parameters come from the code."""
    known = {test_id: index for index, test_id in enumerate(visible.ids)}
    indexes = [known.get(item.nodeid.replace(tree, "")) for item in items]
    if None in indexes:
        _place_new(items, indexes, visible)
    matched = defaultdict(list)
    for item, index in zip(items, indexes, strict=True):
        if index is not None:
            matched[index].append(item)
    return matched


def _place_new(items: Sequence[pytest.Item], indexes: list[int | None], visible: VisibleRun) -> None:
    taken = set(indexes)
    free: dict[str, deque[int]] = defaultdict(deque)
    stand_in = {}
    for index, test_id in enumerate(visible.ids):
        if index not in visible.failed:
            stand_in[without_parameters(test_id)] = index
        if index not in taken:
            free[without_parameters(test_id)].append(index)
    previous = min(stand_in.values(), default=None)
    for position, item in enumerate(items):
        name = without_parameters(item.nodeid)
        if indexes[position] is None:
            if free[name]:
                indexes[position] = free[name].popleft()
            elif not visible.picked:
                indexes[position] = stand_in.get(name, previous)
        if indexes[position] is not None and indexes[position] not in visible.failed:
            previous = indexes[position]
