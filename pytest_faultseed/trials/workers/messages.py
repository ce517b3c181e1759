"""What the user's pytest and a crew say to each other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.runs.launch import Launch, VisibleRun
from pytest_faultseed.trials.workspace.original import Original

Result = TypeVar("Result")


class Task(ABC, Generic[Result]):
    """Work other than trials, for a thread of the supervisor. Answered by `TaskDone`."""

    @abstractmethod
    def run(self) -> Result: ...


@dataclass(frozen=True, slots=True)
class TaskDone:
    kind: type
    result: object


@dataclass(frozen=True, slots=True)
class Adopt:
    """Remove this folder at the end, however the end comes."""

    scratch: Path


@dataclass(frozen=True, slots=True)
class Close:
    pass


@dataclass(frozen=True, slots=True)
class Rules:
    cap: int | None
    jobs: int
    fresh: bool
    timeout: float | None


@dataclass(frozen=True, slots=True)
class Prepare:
    """Make the workspaces, but run none of the project's code: the visible run is still going."""

    original: Original
    launch: Launch
    rules: Rules
    first_number: int = 0


@dataclass(frozen=True, slots=True)
class Begin:
    baseline: VisibleRun
    seeds: tuple[Seed, ...]  # all that may come
    company: bool  # other crews run at the same time
    budget: float | None


@dataclass(frozen=True, slots=True)
class Try:
    """Each seed is answered by a `Judged`."""

    seeds: tuple[Seed, ...]
    fresh: bool = False


@dataclass(frozen=True, slots=True)
class Settle:
    """No other crew is running: review what needs that. Answered by `Settled`."""

    unsteady: frozenset[int]


@dataclass(frozen=True, slots=True)
class Surveyed:
    recovered: frozenset[int]
    lines: Mapping[str, Mapping[int, int]] | None


@dataclass(frozen=True, slots=True)
class Judged:
    seed: Seed
    trial: Trial | None  # None: the budget had run out
    unsteady: frozenset[int] = frozenset()


@dataclass(frozen=True, slots=True)
class Settled:
    revised: tuple[Trial, ...]
    unsteady: frozenset[int]
    notes: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Lost:
    """The crew has gone, with whatever it had not settled."""

    why: str
