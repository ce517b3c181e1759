"""The counts that the exact method needs, and its answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from pytest_faultseed.estimators import EventLog
from pytest_faultseed.estimators._exact import Unrecorded, chances, exact
from pytest_faultseed.estimators._inputs import ThetaRange, tail_of
from pytest_faultseed.estimators._result import Answer
from pytest_faultseed.record.run import RunSettings


@dataclass(frozen=True, slots=True)
class Counts:
    seeded: int
    detected: int
    found: int
    unrecorded: Unrecorded = field(default_factory=Unrecorded)
    left_out: int = 0  # seeds that have a verdict, and are not among the `seeded`

    @property
    def tried(self) -> int:
        return self.seeded + self.left_out

    @classmethod
    def of(cls, log: EventLog) -> Counts:
        return cls(log.seeded, log.detected, log.found)

    def answer(self, settings: RunSettings) -> Answer:
        return exact(
            self._log(), tail_of(settings.confidence), ThetaRange.of(settings.theta), self.unrecorded
        )

    def chances(self, edges: Sequence[int], settings: RunSettings) -> list[float]:
        """That the remaining faults number from each edge up to the next."""
        return chances(self._log(), edges, ThetaRange.of(settings.theta), self.unrecorded)

    def _log(self) -> EventLog:
        return EventLog.from_counts(seeded=self.seeded, detected=self.detected, found=self.found)
