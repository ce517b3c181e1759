"""What the user's pytest and a supervisor say to each other."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Generic, TypeVar

from pytest_faultseed.record.run import Confinement, Seed, Trial
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.verdicts.verdict import Earlier
from pytest_faultseed.trials.workspace.confinement.kernel import Support
from pytest_faultseed.trials.workspace.copying import Original

if TYPE_CHECKING:
    from pytest_faultseed.trials.reach.probes import Probing
    from pytest_faultseed.trials.runs.outcome import Execute
    from pytest_faultseed.trials.workers.trials import Trials

Result = TypeVar("Result")


class Work(Enum):
    """What a worker spends its time on."""

    SURVEY = "finding which tests reach the seeds"
    DETECTED = "detected seeds"
    UNDETECTED = "undetected seeds"
    IMPORTS = "seeds that need a new import and the whole suite"
    HANGS = "seeds that hang"
    CONFIRMATION = "confirming the misses with plain pytest"
    ORDER = "checking the detections in the order of the suite"
    SERVERS = "checking that the tests still pass on their servers"
    REVIEW = "checking the verdicts again"
    GAPS = "seeing why seeds were missed, and which repair a test"


@dataclass(frozen=True, slots=True)
class RetrySeed(Seed):
    """A baseline's seed, which needs one hit only. It is not equal to the same seed in the draw."""


@dataclass(frozen=True, slots=True)
class Stored:
    """What a run with the same inputs has left."""

    survey: bytes  # as `Surveyed.packed`
    misses: tuple[Seed, ...]  # those of today's seeds that it confirmed as undetected


class Task(ABC, Generic[Result]):
    """Work other than trials, for the supervisor. Answered by `TaskDone`."""

    @abstractmethod
    def run(self) -> Result: ...

    def probing(self, result: Result) -> Probing | None:
        """Make the probes for the survey, if this task has found its seeds."""
        return None

    def stored(self, result: Result) -> Stored | None:
        """Find what can take the survey's place, for a task that has made probes."""
        return None


@dataclass(frozen=True, slots=True)
class TaskDone:
    kind: type
    result: object


@dataclass(frozen=True, slots=True)
class Close:
    """End every run, and remove the workspaces."""


@dataclass(frozen=True, slots=True)
class TrialSettings:
    cap: int | None
    jobs: int
    fresh: bool
    timeout: float | None
    confine: str
    writable: tuple[str, ...]
    addresses: tuple[str, ...] = ()  # that seeded code may contact
    only_those_addresses: bool = False  # and not those that the tests contact with no seed
    resets: bool = False  # the user has a command that puts the servers back


@dataclass(frozen=True, slots=True)
class Prepare:
    """Make the workspaces, but run none of the project's code: the visible run is still going."""

    original: Original
    launch: Launch
    settings: TrialSettings
    support: Support
    first_number: int = 0
    names_xdist: bool = False  # the project may look at xdist's variables. The pool finds that out

    @property
    def forks(self) -> bool:
        return hasattr(os, "fork") and not self.settings.fresh


@dataclass(frozen=True, slots=True)
class Collected:
    """The survey may start, apart from all that the visible run may use."""

    expected: VisibleRun  # as if every test passes at once


@dataclass(frozen=True, slots=True)
class Begin:
    """The visible run has ended: take the survey. Answered by `Surveyed`."""

    visible: VisibleRun
    seeds: tuple[Seed, ...]  # all that may come
    only_pool: bool  # no other supervisor's workers run at the same time
    budget: float | None
    retries: Mapping[Seed, Earlier] = field(default_factory=dict)  # one hit will do, at any time


@dataclass(frozen=True, slots=True)
class Try:
    """Get a verdict on these seeds. Each is answered by a `Decided`."""

    seeds: tuple[Seed, ...]
    plain: bool = False  # each on its own, by plain pytest
    may_put_off: bool = False  # a `Confirm` will follow, with all of them


@dataclass(frozen=True, slots=True)
class Confirm:
    """Confirm what the shortcuts have proposed, and finish what was put off. Answered as a `Try` is."""

    seeds: tuple[Seed, ...]
    proposed: Mapping[Seed, Trial]
    reused: Set[Seed] = frozenset()  # proposed by an earlier run, and not tried in this one


@dataclass(frozen=True, slots=True)
class Examine:
    """Learn more about seeds whose verdicts stand. Each is answered by a `Decided`."""

    seeds: tuple[Seed, ...]
    trials: Mapping[Seed, Trial]
    examine: Callable[[Trial, Trials, Execute], Trial]


@dataclass(frozen=True, slots=True)
class Review:
    """No other pool is running: review what needs that. Answered by `Reviewed`."""

    flaky: frozenset[int]
    is_last: bool = False  # no seed will run any more


@dataclass(frozen=True, slots=True)
class ResetWanted:
    """Put the servers back. pytest does that, since a server that it starts must outlive the supervisor."""


@dataclass(frozen=True, slots=True)
class ResetDone:
    problem: str | None


@dataclass(frozen=True, slots=True)
class Surveyed:
    recovered: frozenset[int]
    lines: Mapping[str, Mapping[int, int]] | None
    read: Set[str] | None  # the real paths of all the files that the tests read, if they are known
    servers: tuple[str, ...] = ()  # that the tests contact, and did not start
    side_by_side: bool = True  # workers may run at once
    why_no_miss: str | None = None  # why every seed that is not detected will be unmeasured
    packed: bytes | None = None  # for a later run, if it is new and used nothing outside the workspace


@dataclass(frozen=True, slots=True)
class Decided:
    seed: Seed
    trial: Trial | None  # None: the budget had run out
    flaky: frozenset[int] = frozenset()


@dataclass(frozen=True, slots=True)
class Reviewed:
    revised: tuple[Trial, ...]
    flaky: frozenset[int]
    notes: tuple[str, ...]
    confinement: Confinement
    seconds: Mapping[Work, float]  # since the last review


@dataclass(frozen=True, slots=True)
class Lost:
    """The pool has gone, with whatever it had not reviewed."""

    why: str
