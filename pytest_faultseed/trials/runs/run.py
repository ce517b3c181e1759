"""A run: some tests in a workspace, with a seed or without. Also the user's own run, which they repeat."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

if TYPE_CHECKING:  # every run would pay for loading the record
    from pytest_faultseed.record.run import Seed

# A test is its index in the visible run. These stand for a test where something happens outside one.
COLLECTION = -1  # before the first
SHUTDOWN = -2  # after the last
SHARED_FIXTURE = -3  # in a fixture that outlives a test

SLOW = 0.1  # seconds, from which a test is not run again without need

Isolation = Literal["swap", "import", "fresh", "plain"]
"""From the quickest to the safest. A plain run is the user's own command, which picks its own tests."""
ISOLATIONS: tuple[Isolation, ...] = get_args(Isolation)
FORKED = ("swap", "import")

Limits = Literal["provisional", "final", "unseeded"]
"""How far a test may go before it is stopped. A verdict never rests on provisional limits alone."""


def safest(*isolations: Isolation) -> Isolation:
    return max(isolations, key=ISOLATIONS.index)


def next_safer(isolation: Isolation) -> Isolation:
    return ISOLATIONS[ISOLATIONS.index(isolation) + 1]


def only_tests(tests: Iterable[int]) -> tuple[int, ...]:
    """Sort these, and leave out the numbers that stand for something else, such as COLLECTION."""
    return tuple(sorted(test for test in tests if test >= 0))


def name_of(seed: Seed) -> str:
    return f"{seed.id} ({seed.path}:{seed.start[0]})"


@dataclass(frozen=True, slots=True)
class Change:
    """What one or more seeds do to their files."""

    source: str
    content: bytes  # the seeded file
    lines: int  # as bits; a test that runs none of these lines cannot show the seed
    swap: bytes | None  # each code object's successor, or None if only a new import will do
    others: tuple[tuple[str, bytes], ...] = ()  # more sources, each with its seeded content
    seed_names: tuple[str, ...] = ()
    may_affect_fixtures: bool = True  # those that outlive a test


@dataclass(frozen=True, slots=True)
class Probed:
    """A source, compiled with a probe before each statement."""

    source: str
    slots: range  # its bytes among the marks
    module: bytes = field(repr=False, compare=False)
    has_seeds: bool = True  # if not, its lines serve only to tell real faults apart


@dataclass(frozen=True, slots=True)
class Run:
    """Which tests to run, on what code, and how."""

    isolation: Isolation
    tests: Sequence[int]  # a range is the start of the suite, or all of it
    change: Change | None = None  # None: unseeded
    limits: Limits = "final"
    cap: int | None = None  # stop after this many failing tests
    ignored: frozenset[int] = frozenset()  # run, but their failures do not count towards the cap
    reusable: bool = False  # the outcome of an equal run in the same workspace will do
    any_worker: bool = field(default=False, compare=False)  # or in another, if it passed there
    one_process: bool = False  # it ends with a test that crashes or is stopped

    replay: bool = False  # try to confirm the failures in the same process
    reliable: frozenset[int] = frozenset()  # tests that have passed so often that one replay is enough
    spot_checks: tuple[tuple[int, Change], ...] = ()  # before each of these tests, try it with that seed
    keeps_fixtures: bool = False  # it may take over the session's fixtures of the last run, and hand them on

    traced: tuple[str, ...] = ()  # sources whose lines to record
    probed: tuple[Probed, ...] = ()  # the same sources; without them, coverage.py records the lines
    watches: bool = False  # the probes also mark the uses of seeded values
    plugin: Callable[[Any], object] | None = None  # given the run's process, makes one more pytest plugin

    @property
    def seed_names(self) -> list[str]:
        """Name the seeds whose code it runs."""
        if self.change:
            return list(self.change.seed_names)
        return [name for _, change in self.spot_checks for name in change.seed_names]


@dataclass(frozen=True, slots=True)
class VisibleRun:
    """What the user's own run of the tests showed."""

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
    def seconds(self) -> float:
        return self.start_up + sum(self.durations)

    def time_of(self, tests: Iterable[int]) -> float:
        return sum(self.durations[test] for test in tests)

    def with_quick_ones_before(self, tests: Collection[int]) -> tuple[int, ...]:
        """Add the tests that may set something up for these. A slow one seldom does only that."""
        wanted = set(tests)
        return tuple(test for test in range(max(wanted) + 1) if test in wanted or self.durations[test] < SLOW)

    def quick_ones(self, tests: Sequence[int]) -> list[int]:
        """Pick the tests that are quick, or else the quickest."""
        quick = [test for test in tests if self.durations[test] < SLOW]
        return quick or sorted(tests, key=self.durations.__getitem__)[:1]

    def went_as(self, expected: VisibleRun) -> bool:
        """Say whether it had the same tests and options."""
        return (self.ids, self.picked, self.options) == (expected.ids, expected.picked, expected.options)

    def name(self, test: int) -> str:
        if test >= 0:
            return self.ids[test]
        return "collection" if test == COLLECTION else "the end of the session"
