"""Confirming a detection in the process that made it, which saves two forks.

It can only confirm. Any other result, as from a test that cannot run twice, leaves it to new processes.
"""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter

import pytest

from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.orders import Event

_MOST_REPEATS = 3
_QUICK = 0.004  # seconds within which another repeat is worth its time


def confirms(runner: Runner, undo_seed: Callable[[], None]) -> bool:
    """Whether the first failure comes again with the seed, and all of them go away without it."""
    failures = list(runner.failures)
    if not all(_can_run_twice(item) for test in failures for item in runner.items[test]):
        return False
    began = perf_counter()
    for _ in range(_MOST_REPEATS):
        if runner.rerun(failures[:1]) != [Event.FAILED]:
            return False
        if len(failures) > 1 or perf_counter() - began > _QUICK:
            break
    undo_seed()
    return set(runner.rerun(failures)) == {Event.PASSED}


def _can_run_twice(item: pytest.Item) -> bool:
    return isinstance(item, pytest.Function) and not getattr(item.function, "is_hypothesis_test", False)
