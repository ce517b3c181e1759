"""Work other than trials that the supervisor does while the tests run. Each task imports what it needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import Forecast, History, Seed
from pytest_faultseed.seeding.comparing import EarlierSeeds, digests_of
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.session.remembered import Followed, Remembered
from pytest_faultseed.session.reuse import Cache
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.workers.messages import Stored, Task

if TYPE_CHECKING:
    from pytest_faultseed.trials.reach.probes import Probing


@dataclass(frozen=True, slots=True)
class Drawn:
    """The seeds of this run: new ones, and those of earlier runs as they lie in today's code."""

    seeds: tuple[Seed, ...]
    notes: tuple[str, ...]
    digests: Mapping[str, str]
    followed: Mapping[Seed, Seed]  # today's seed for each of the baseline's that is still there
    remembered: Followed = field(default_factory=Followed)

    def share(self, shard: tuple[int, int] | None) -> tuple[tuple[Seed, ...], dict[Seed, Seed]]:
        """Return a shard's part of the draw, and of the baseline's seeds."""
        part, parts = shard or (1, 1)
        return self.seeds[part - 1 :: parts], dict(list(self.followed.items())[part - 1 :: parts])


@dataclass(frozen=True)
class DrawSeeds(Task[Drawn]):
    """Draw the seeds from the copy of the project at `root`."""

    sources: Sources
    root: Path
    count: int | None
    random_state: int
    changed: Mapping[str, frozenset[int]] | None
    earlier: tuple[Seed, ...] | None  # find these again, and draw none
    baseline: EarlierSeeds | None = None
    auto: bool = False
    shard: tuple[int, int] | None = None
    remembered: Remembered = field(default_factory=Remembered)
    cache: Cache | None = None

    def run(self) -> Drawn:
        texts = read_sources(self.root, self.sources.files)
        followed = {}
        if self.baseline:
            from pytest_faultseed.seeding.following import follow

            followed = follow(self.baseline, self.sources, self.root, texts)
        seeds, notes = self._draw()
        found = self.remembered.find(seeds, self.sources, self.root, texts)
        return Drawn(seeds, notes, digests_of(texts), followed, found)

    def probing(self, result: Drawn) -> Probing | None:
        from pytest_faultseed.trials.reach.probes import Probing

        seeds, followed = result.share(self.shard)
        if not seeds:  # retries alone seldom need a survey
            return None
        wanted = [*seeds, *followed.values(), *result.remembered.gaps.values()]
        probing = Probing(lambda path: (self.root / path).read_bytes(), result.digests, wanted)
        return probing if probing.probed else None  # compiled now, while the visible run hides the time

    def stored(self, result: Drawn) -> Stored | None:
        if not self.cache:
            return None
        return self.cache.stored(result.share(self.shard)[0])

    def _draw(self) -> tuple[tuple[Seed, ...], tuple[str, ...]]:
        from pytest_faultseed.seeding import draw

        if self.count == 0:
            return (), ()
        if self.earlier is None:
            drawn = draw.draw(
                self.sources, self.root, self.count, self.random_state, self.changed, not self.auto
            )
            return drawn.seeds, drawn.notes
        found, gone = draw.relocate(self.earlier, self.sources, self.root)
        note = f"The code of {len(gone)} of the {len(self.earlier)} undetected seeds has changed since."
        return tuple(found), (note,) if gone else ()


@dataclass(frozen=True, slots=True)
class Past:
    history: History | None = None
    forecast: Forecast | None = None


@dataclass(frozen=True)
class ReadHistory(Task[Past]):
    """Count the tested fixes in git, and forecast those to come."""

    settings: Settings
    sources: Sources
    copy: Path  # of the project's root, which the tests cannot change
    test_patterns: tuple[str, ...]

    def run(self) -> Past:
        from pytest_faultseed.faults.history.forecasting import forecast_from

        settings = self.settings
        if settings.diff and not settings.history:
            return Past()
        history = self.count()
        forecast = forecast_from(history, settings.history_horizon) if settings.history else None
        return Past(None if settings.diff else history, forecast)

    def count(self) -> History:
        from pytest_faultseed.faults.history.counting import Project, count_fixes, size_only

        project = Project(self.settings.root, read_sources(self.copy, self.sources.files), self.test_patterns)
        if self.settings.history:
            return count_fixes(project, self.settings.history_pattern)
        return size_only(project, "The git history is switched off: set --faultseed-history=auto.")
