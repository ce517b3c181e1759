"""Trying the drawn seeds, after the visible run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pytest

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import RunRecord, Seed, Trial, weakest
from pytest_faultseed.session.progress import Progress
from pytest_faultseed.session.tasks import DrawSeeds, Past, ReadHistory
from pytest_faultseed.settings.checking import Settings
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workers.connections import Connection
from pytest_faultseed.trials.workers.dispatch import Dispatcher, SupervisorLost
from pytest_faultseed.trials.workers.messages import Begin, Prepare
from pytest_faultseed.trials.workers.xdist_controller import XdistConnection
from pytest_faultseed.trials.workers.xdist_worker import Join, digest

_WEAKER = {
    "python": "No Landlock here: seeded code was confined in Python only, not in extensions or programs.",
    "none": "Seeded code was not confined: it could change anything that you can.",
}


class SeedTrials:
    def __init__(
        self, config: pytest.Config, settings: Settings, supervisor: Connection, prepare: Prepare
    ) -> None:
        self._config = config
        self._settings = settings
        self._prepare = prepare
        self.dispatcher = Dispatcher(config, supervisor)
        self._seeds: Sequence[Seed] = ()
        self._trials: dict[str, Trial | None] = {}
        self._notes: list[str] = []

    def run(self, record: RunRecord, visible: VisibleRun, nodes: Sequence[Any] | None) -> RunRecord:
        """`nodes` are xdist's workers, if it is in use. Ctrl-C gives a partial record."""
        try:
            drawn = self.dispatcher.wait_for(DrawSeeds)
            self._notes += drawn.notes
            part, parts = self._settings.shard or (1, 1)
            self._seeds = drawn.seeds[part - 1 :: parts]
            nothing_changed = bool(self._settings.diff) and not drawn.seeds
            record = _scoped(record, drawn=len(drawn.seeds), nothing_changed=nothing_changed)
            if not drawn.seeds and not nothing_changed:
                record = replace(record, stopped=_nothing_to_seed(record))
            # A shard with no seeds has no survey, which is only a rerun of the failures and their lines.
            if self._seeds:
                self._begin(visible, nodes)
                self._try(self._seeds, self._trials, fresh=False)
                self._verify()
            if not record.scope.rerun:
                self.dispatcher.wait_for(ReadHistory)
        except KeyboardInterrupt:
            record = _scoped(record, partial=True)
        except SupervisorLost as error:
            record = replace(record, stopped=f"The seeds could not be run: {error}")
        finally:
            record = self._filled(record)
            self.dispatcher.close()
        return record

    def _begin(self, visible: VisibleRun, nodes: Sequence[Any] | None) -> None:
        original = self._prepare.original
        begin = Begin(visible, tuple(self._seeds), True, self._settings.budget)
        if nodes is None:
            self.dispatcher.begin(begin)
            return
        workers = [XdistConnection(node) for node in nodes]
        digests = {source: digest(original.read(source)) for source in original.sources}
        settings = replace(self._prepare.settings, jobs=1)
        for number, worker in enumerate(workers):
            worker.send(
                Join(number, settings, digests, original.tests, original if worker.same_folder else None)
            )
        self.dispatcher.begin(begin, workers, replace(self._prepare, first_number=len(workers)))

    def _try(self, seeds: Sequence[Seed], trials: dict[str, Trial | None], fresh: bool) -> None:
        with Progress(self._config, "verifying" if fresh else "trying", len(seeds), trials) as progress:
            self.dispatcher.run(seeds, trials, fresh, progress.advance)

    def _verify(self) -> None:
        measured = [trial for trial in self._sample() if trial.status != "unmeasured"]
        chosen = measured[: math.ceil(self._settings.verify * len(measured))]  # the draw's order is random
        if not chosen:
            return
        again: dict[str, Trial | None] = {}
        self._try([trial.seed for trial in chosen], again, fresh=True)
        disagreements = []
        for first in chosen:
            second = again[first.seed.id]
            if second and (second.status != first.status):
                self._trials[first.seed.id] = second
                place = f"{first.seed.path}:{first.seed.start[0]}"
                disagreements.append(f"{first.seed.id} at {place} was {first.status}, and is {second.status}")
        agreed = f"In fresh isolation, {len(chosen) - len(disagreements)} of {len(chosen)} verdicts agree."
        self._notes += [agreed, *(f"Disagreement: seed {text} in fresh isolation." for text in disagreements)]
        if disagreements:
            self._notes.append("The fresh verdicts count. Use --faultseed-isolation=fresh on this project.")

    def _sample(self) -> list[Trial]:
        """Only the unbroken start of the draw: verdicts beyond a gap are those that came quickly."""
        trials = (self._trials.get(seed.id) for seed in self._seeds)
        return list(filter(None, itertools.takewhile(bool, trials)))

    def _filled(self, record: RunRecord) -> RunRecord:
        trials = self._sample()
        if len(trials) < len(self._seeds) and not (record.scope.partial or record.stopped):
            self._notes.append(
                f"The time budget ended the draw at {len(trials)} of {len(self._seeds)} seeds."
            )
            record = _scoped(record, drawn=len(trials))
        confinement = weakest(self.dispatcher.confinements or [self._prepare.support.level])
        record = _scoped(record, confinement=confinement)
        self._notes += filter(None, [_WEAKER.get(confinement) if trials else None])
        past = self.dispatcher.result_of(ReadHistory) or Past()
        paths = dict.fromkeys(trial.seed.path for trial in trials)
        return replace(
            record,
            seeds=tuple(trials),
            sources={path: edits.decode(self._prepare.original.read(path)) for path in paths},
            history=past.history,
            forecast=past.forecast,
            notes=tuple(dict.fromkeys([*record.notes, *self._notes, *self.dispatcher.notes])),
        )


def _scoped(record: RunRecord, **changes: Any) -> RunRecord:
    return replace(record, scope=replace(record.scope, **changes))


def _nothing_to_seed(record: RunRecord) -> str:
    if record.scope.rerun:
        return "The earlier run has no undetected seed left to try."
    return "The source has nothing that can be seeded. Check --faultseed-source and the exclusions."
