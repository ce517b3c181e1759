"""What goes into a decision on a seed, and what comes out."""

from __future__ import annotations

from collections.abc import Container, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeVar

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Isolation, Run, VisibleRun, safest

_Result = TypeVar("_Result")
Steps = Generator[Run, Outcome, _Result]
"""A function that yields each run that it needs, is sent its outcome, and returns its conclusion."""


@dataclass(frozen=True, slots=True)
class Detected:
    """Tests fail with the seed, and pass without it."""

    isolation: Isolation
    hits: Mapping[int, Cause]  # in the order that they happened
    confirmed: frozenset[int]  # the hits that came again with the seed, and passed without it
    confirmed_among: Sequence[int]  # the tests that were run to show that
    allows_for_flakiness: bool = False  # it was repeated often enough for a flaky test
    flaky: frozenset[int] = frozenset()  # other tests, that turned out to fail by chance


@dataclass(frozen=True, slots=True)
class Missed:
    """No test failed. That is only a proposal, unless the isolation is plain."""

    isolation: Isolation | None  # None: no test had to run


@dataclass(frozen=True, slots=True)
class Unmeasured:
    """There is no trustworthy verdict."""

    reason: str
    retry_alone: bool = False  # there may be one when no other worker runs


Verdict = Detected | Missed | Unmeasured


class Reason(Enum):
    """Why an attempt gave no verdict."""

    ISOLATION_UNAVAILABLE = auto()
    ONLY_THE_SESSION_FAILS = auto()
    NEEDS_MORE_TIME = auto()
    FAILURE_NOT_CONFIRMED = auto()
    FAILS_WITHOUT_SEED = auto()


@dataclass(frozen=True, slots=True)
class Escalate:
    """The seed needs another attempt: with more tests, more time or a safer isolation."""

    reason: Reason
    cleared: frozenset[int] = frozenset()  # failed, and then passed with the seed in place
    flaky: frozenset[int] = frozenset()
    fail_without_seed: frozenset[int] = frozenset()


@dataclass(frozen=True, slots=True)
class Knowledge:
    """What the runs so far have shown about the tests, whatever the seed."""

    flaky: frozenset[int] = frozenset()  # seen to both pass and fail on the same code
    broken: frozenset[int] = frozenset()  # passed in the visible run, and fail in a workspace with no seed
    collection_error: str | None = None  # if COLLECTION is broken
    fail_in_forks: Mapping[int, Isolation] = field(default_factory=dict)  # with one in which each passes
    isolation: Isolation = "swap"  # the quickest that can be trusted for any test
    why_slower: str | None = None  # if that is not the quickest that was allowed

    def __or__(self, other: Knowledge) -> Knowledge:
        fail_in_forks = dict(self.fail_in_forks)
        for test, isolation in other.fail_in_forks.items():
            fail_in_forks[test] = safest(isolation, fail_in_forks.get(test, "swap"))
        slower = self if safest(self.isolation, other.isolation) == self.isolation else other
        return Knowledge(
            self.flaky | other.flaky,
            self.broken | other.broken,
            self.collection_error or other.collection_error,
            fail_in_forks,
            slower.isolation,
            slower.why_slower,
        )

    def isolation_for(self, tests: Container[int] | None) -> Isolation:
        """Give the quickest isolation that can be trusted for these tests. None is the whole suite."""
        concerned = (test for test in self.fail_in_forks if tests is None or test < 0 or test in tests)
        return safest(self.isolation, *(self.fail_in_forks[test] for test in concerned))


@dataclass(frozen=True, slots=True)
class Earlier:
    """How an earlier run detected the seed."""

    tests: tuple[int, ...]  # those that failed then and are still there, in suite order
    was_stopped: bool = False  # it hung, or crashed
    isolation: Isolation = "swap"  # the one that showed it


@dataclass(frozen=True, slots=True)
class Question:
    """All that a decision rests on, apart from the outcomes of its own runs."""

    plan: Plan
    visible: VisibleRun
    known: Knowledge = field(default_factory=Knowledge)
    reliable: frozenset[int] = frozenset()  # tests that have passed under several other seeds
    cap: int | None = None
    alone: bool = True  # no other worker runs meanwhile
    recheck: Detected | None = None  # an earlier verdict, which is kept if it still holds
    earlier: Earlier | None = None
    on_server: bool = False  # the tests use one that they did not start, and it keeps what each run leaves
    server_starts_clean: bool = False  # the user's command resets it, or each process makes its own database


@dataclass(frozen=True, slots=True)
class Decision:
    verdict: Verdict
    known: Knowledge  # the question's, and what these runs added
