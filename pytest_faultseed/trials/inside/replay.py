"""Running a failed test again in the process where it failed, which saves a fork or an import.

It can only confirm. Any other result, as from a test that cannot run twice, leaves it to new processes.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from time import perf_counter
from typing import Protocol

import pytest

from pytest_faultseed.trials.runs.outcome import Event

_MOST_REPEATS = 3
_QUICK = 0.004  # seconds within which another repeat is worth its time


class Rerunner(Protocol):
    @property
    def items(self) -> Mapping[int, Sequence[pytest.Item]]: ...

    def rerun(self, tests: Sequence[int]) -> list[Event]: ...


def repeats(runner: Rerunner, failures: Sequence[int], reliable: Container[int]) -> bool:
    """Whether the first of these failures comes again."""
    began = perf_counter()
    for _ in range(_MOST_REPEATS):
        if runner.rerun(failures[:1]) != [Event.FAILED]:
            return False
        if len(failures) > 1 or failures[0] in reliable or perf_counter() - began > _QUICK:
            break
    return True


def passes(runner: Rerunner, tests: Sequence[int]) -> bool:
    return can_run_twice(runner, tests) and set(runner.rerun(tests)) == {Event.PASSED}


def can_run_twice(runner: Rerunner, tests: Sequence[int]) -> bool:
    return all(
        isinstance(item, pytest.Function) and not getattr(item.function, "is_hypothesis_test", False)
        for test in tests
        for item in runner.items.get(test, ())
    )
