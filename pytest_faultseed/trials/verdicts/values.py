"""What goes into a decision on a seed, and what comes out."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeVar

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Isolation, Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.verdicts.knowledge import Knowledge

_Result = TypeVar("_Result")
Steps = Generator[Run, Outcome, _Result]
"""A function that yields each run that it needs, is sent its outcome, and returns its conclusion."""


@dataclass(frozen=True, slots=True)
class Detected:
    isolation: Isolation
    hits: Mapping[int, Cause]  # in the order that they happened
    confirmed: frozenset[int]  # the hits that came again with the seed, and passed without it
    confirmed_among: Sequence[int]  # the tests that were run to show that
    allows_for_flakiness: bool = False  # it was repeated often enough for a flaky test
    flaky: frozenset[int] = frozenset()  # other tests, that turned out to fail by chance


@dataclass(frozen=True, slots=True)
class Missed:
    """Only a proposal, unless its isolation is plain."""

    isolation: Isolation | None  # None: no test had to run


@dataclass(frozen=True, slots=True)
class Unmeasured:
    reason: str
    retry_alone: bool = False  # there may be a verdict when no other worker runs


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
    reason: Reason
    cleared: frozenset[int] = frozenset()  # failed, and then passed with the seed in place
    flaky: frozenset[int] = frozenset()
    fail_without_seed: frozenset[int] = frozenset()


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
