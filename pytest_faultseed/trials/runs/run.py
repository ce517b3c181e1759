"""A run: some tests in a workspace, with a seed or without."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from pytest_faultseed.record.run import Seed

# A test is its index in the visible run. These stand for a test where something happens outside one.
COLLECTION = -1  # before the first
SHUTDOWN = -2  # after the last
SHARED_FIXTURE = -3  # in a fixture that outlives a test

Isolation = Literal["swap", "import", "fresh", "plain"]
"""From the quickest to the safest. A plain run is the user's own command, which picks its own tests."""
ISOLATIONS: tuple[Isolation, ...] = get_args(Isolation)

Limits = Literal["provisional", "final", "unseeded"]
"""How far a test may go before it is stopped. A verdict never rests on provisional limits alone."""


def safest(*isolations: Isolation) -> Isolation:
    return max(isolations, key=ISOLATIONS.index)


@dataclass(frozen=True, slots=True)
class Change:
    """What a seed does to its file."""

    source: str
    content: bytes  # the seeded file
    lines: int  # as bits; a test that runs none of these lines cannot show the seed
    swap: bytes | None  # each code object's successor, or None if only a new import will do
    others: tuple[tuple[str, bytes], ...] = ()  # more sources, each with its seeded content
    seed_names: tuple[str, ...] = ()  # as a note gives them


@dataclass(frozen=True, slots=True)
class Probed:
    """A source, compiled with a probe before each statement."""

    source: str
    slots: range  # its bytes among the marks
    module: bytes = field(repr=False, compare=False)
    has_seeds: bool = True  # if not, its lines serve only to tell real faults apart


@dataclass(frozen=True, slots=True)
class Run:
    isolation: Isolation
    tests: Sequence[int]  # a range is the start of the suite, or all of it
    change: Change | None = None  # None: unseeded
    limits: Limits = "final"
    cap: int | None = None  # stop after this many failing tests
    ignored: frozenset[int] = frozenset()  # run, but their failures do not count towards the cap
    reusable: bool = False  # the outcome of an equal run in the same workspace will do
    any_worker: bool = field(default=False, compare=False)  # or in another, if it passed there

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
        changes = [self.change] if self.change else [change for _, change in self.spot_checks]
        return [name for change in changes for name in change.seed_names]


def name_of(seed: Seed) -> str:
    return f"{seed.id.removesuffix('+')} ({seed.path}:{seed.start[0]})"  # a retry's id has that mark
