"""Work other than trials that the supervisor does while the tests run. Each task imports what it needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.record.run import Forecast, Seed
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.trials.workers.messages import Task


@dataclass(frozen=True, slots=True)
class Drawn:
    seeds: tuple[Seed, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class DrawSeeds(Task[Drawn]):
    sources: Sources
    root: Path
    count: int | None
    random_state: int
    changed: Mapping[str, frozenset[int]] | None
    earlier: tuple[Seed, ...] | None  # find these again, and draw none

    def run(self) -> Drawn:
        from pytest_faultseed.seeding import draw

        if self.earlier is None:
            drawn = draw.draw(self.sources, self.root, self.count, self.random_state, self.changed)
            return Drawn(drawn.seeds, drawn.notes)
        found, gone = draw.relocate(self.earlier, self.sources, self.root)
        note = f"The code of {len(gone)} of the {len(self.earlier)} undetected seeds has changed since."
        return Drawn(tuple(found), (note,) if gone else ())


@dataclass(frozen=True)
class ReadHistory(Task[Forecast]):
    root: Path
    sources: tuple[str, ...]
    horizon: float
    pattern: str | None

    def run(self) -> Forecast:
        from pytest_faultseed.faults.history import forecast

        return forecast(self.root, self.sources, horizon=self.horizon, pattern=self.pattern)
