"""What the user's own run of the tests showed."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pytest_faultseed.trials.runs.run import COLLECTION

_SLOW = 0.1  # seconds


@dataclass(frozen=True, slots=True)
class VisibleRun:
    ids: tuple[str, ...]  # in suite order
    durations: tuple[float, ...]
    failed: frozenset[int] = frozenset()
    skipped: frozenset[int] = frozenset()
    start_up: float = 0.0  # seconds until the first test
    fixture_time: float = 0.0  # the slowest set-up and tear-down, which any test may inherit in a subset
    memory: int = 0  # bytes, at its peak
    picked: bool = False  # the tests were picked by the outcome of an earlier run, as with --lf
    distributed: bool = False  # the tests ran in xdist's workers
    options: Mapping[str, object] = field(default_factory=dict)  # chosen as it ran, such as a shuffle's seed

    @property
    def tests(self) -> range:
        return range(len(self.ids))

    @property
    def longest(self) -> float:
        return max(self.durations)

    def with_quick_ones_before(self, tests: Collection[int]) -> tuple[int, ...]:
        """Add the tests that may set something up for these. A slow one seldom does only that."""
        wanted = set(tests)
        return tuple(
            test for test in range(max(wanted) + 1) if test in wanted or self.durations[test] < _SLOW
        )

    def quick_ones(self, tests: Sequence[int]) -> list[int]:
        """Pick the tests that are quick, or else the quickest."""
        quick = [test for test in tests if self.durations[test] < _SLOW]
        return quick or sorted(tests, key=self.durations.__getitem__)[:1]

    def went_as(self, expected: VisibleRun) -> bool:
        """Whether it had the same tests and options."""
        return (self.ids, self.picked, self.options) == (expected.ids, expected.picked, expected.options)

    def name(self, test: int) -> str:
        if test >= 0:
            return self.ids[test]
        return "collection" if test == COLLECTION else "the end of the session"
