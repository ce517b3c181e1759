"""Trying the drawn seeds, after the visible run."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import pytest

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import RunRecord, Seed, Trial, weakest
from pytest_faultseed.session.aftermath import load_estimators
from pytest_faultseed.session.gap_trials import GapTrials
from pytest_faultseed.session.past_trials import PastTrials, UndoFixes, Undone
from pytest_faultseed.session.preparation import Preparation
from pytest_faultseed.session.progress import Progress, say
from pytest_faultseed.session.request import Request
from pytest_faultseed.session.resetting import reset
from pytest_faultseed.session.reuse import Memory
from pytest_faultseed.session.tasks import Drawn, DrawSeeds, Past, ReadHistory
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.workers.dispatch import Dispatcher, SupervisorLost
from pytest_faultseed.trials.workers.messages import Begin, Confirm, Prepare, Surveyed, Try
from pytest_faultseed.trials.workers.xdist import Join, XdistConnection, digest

_WEAKER = {
    "python": "No Landlock here: seeded code was confined in Python only, not in extensions or programs.",
    "none": "Seeded code was not confined: it could change anything that you can.",
}


class SeedTrials:
    def __init__(
        self,
        config: pytest.Config,
        request: Request,
        prepared: Preparation,
        prepare: Prepare,
        with_faults: Callable[[RunRecord, Surveyed | None], RunRecord],
    ) -> None:
        self._config = config
        self._request = request
        self._settings = request.settings
        self._prepared = prepared
        self._prepare = prepare
        self._with_faults = with_faults
        self.dispatcher = Dispatcher(prepared.supervisor, self._reset)
        self._seeds: Sequence[Seed] = ()
        self._followed: dict[Seed, Seed] = {}  # today's seed for each of the baseline's that is ours to try
        self._trials: dict[str, Trial | None] = {}
        self._hints: dict[Seed, Trial] = {}  # an earlier run's trials, which need only be confirmed
        self._notes: list[str] = []
        self._past = PastTrials(Undone(), None)
        self._gaps = GapTrials(config, request, self._trials, prepare.original.read)

    def run(self, visible: VisibleRun, nodes: Sequence[Any] | None) -> RunRecord:
        """`nodes` are xdist's workers, if it is in use. Ctrl-C gives a partial record."""
        record = self._prepared.record
        memory = Memory(self._request, self._prepare, record.scope.tree, visible)
        try:
            record = self._take(record, self.dispatcher.wait_for(DrawSeeds), visible)
            if self._seeds:
                load_estimators()
            if record.scope.past is not None and not record.stopped:
                self._past = PastTrials(self.dispatcher.wait_for(UndoFixes), self._settings.shard)
            # A shard with no seeds has no survey, which is only a rerun of the failures and their lines.
            has_work = self._seeds or self._followed or self._past.seeds or self._gaps.seeds
            if has_work:
                self._begin(visible, nodes)
                if self._seeds or self._past.seeds:  # the baseline's seeds may need no survey
                    self._announce_servers()
                if memory.knows_any(self._seeds):
                    self._hints = memory.hints(self._seeds, self.dispatcher.wait_for_survey())
                record = self._try_all(record)
                self._try(self._gaps.untried(), self._trials)
                self._confirm(self._to_confirm(), self._trials)
                self._verify()
                self._confirm_a_loss()
                self._try_past_faults()
            if record.scope.requested != 0:
                self.dispatcher.wait_for(ReadHistory)
            self._gaps.examine(self._filled(record), visible, self.dispatcher)
            if has_work and (self._servers() or self._settings.connect):
                self.dispatcher.check_servers()
        except KeyboardInterrupt:
            record = _scoped(record, partial=True)
        except SupervisorLost as error:
            record = replace(record, stopped=f"The seeds could not be run: {error}")
        finally:
            record = self._filled(record)
            memory.store((self._trials.get(seed.id) for seed in self._seeds), self.dispatcher.surveyed)
            self.dispatcher.close()
            record = self._reset_at_the_end(record)
        return record

    def _servers(self) -> tuple[str, ...]:
        return self.dispatcher.surveyed.servers if self.dispatcher.surveyed else ()

    def _announce_servers(self) -> None:
        if not self.dispatcher.surveyed:
            say(self._config, "finding which tests reach the seeds")
        self.dispatcher.wait_for_survey()
        if note := self._note_on_servers():
            say(self._config, note)

    def _note_on_servers(self) -> str | None:
        if not (servers := self._servers()):
            return None
        note = f"The tests use a server that they did not start, at {', '.join(servers)}."
        if self._settings.connect_only and self._prepare.support.level != "none":
            return f"{note} --faultseed-connect=none keeps seeded code from it, unless it is named too."
        if self._settings.reset:
            return f"{note} Seeded code uses it too, and your command puts it back."
        return f"{note} Seeded code uses it too, and can change its data."

    def _reset(self) -> str | None:
        assert self._settings.reset
        return reset(self._settings.reset, self._prepare.launch)

    def _reset_at_the_end(self, record: RunRecord) -> RunRecord:
        if not self._settings.reset:
            return record
        self._prepared.supervisor.finish()  # after Ctrl-C, seeded code may still be running
        if problem := self._reset():
            return replace(
                record, notes=(*record.notes, f"At the end, {problem}. Put the server back yourself.")
            )
        return record

    def _take(self, record: RunRecord, drawn: Drawn, visible: VisibleRun) -> RunRecord:
        """This run's share of the draw and of the baseline."""
        self._notes += drawn.notes
        self._gaps.take(drawn.remembered)
        self._seeds, self._followed = drawn.share(self._settings.shard)
        nothing_changed = bool(self._settings.diff) and not drawn.seeds
        record = _scoped(record, drawn=len(drawn.seeds), nothing_changed=nothing_changed)
        only_past = record.scope.past is not None and (record.scope.rerun or record.scope.requested == 0)
        stopped = None if drawn.seeds or nothing_changed or only_past else _nothing_to_seed(record)
        if baseline := self._prepared.baseline:
            record = replace(record, baseline=replace(baseline.summary, followed=len(drawn.followed)))
            if not drawn.followed:
                stopped = stopped or baseline.why_unfit(
                    self._settings.root, self._prepared.sources.files, visible.ids
                )
        return replace(record, stopped=stopped, digests=drawn.digests)

    def _begin(self, visible: VisibleRun, nodes: Sequence[Any] | None) -> None:
        original, baseline = self._prepare.original, self._prepared.baseline
        known = (
            baseline.retries(self._followed, () if self._settings.fresh else visible.ids) if baseline else {}
        )
        sure = () if self._prepared.record.scope.auto or self._settings.budget else set(self._seeds)
        retries = {_twin(seed): earlier for seed, earlier in known.items()}
        extra = [_twin(seed) for seed in known if seed not in sure]
        seeds = (*self._seeds, *extra, *self._past.seeds, *self._gaps.seeds)
        begin = Begin(visible, seeds, True, self._settings.budget, retries)
        if nodes is None:
            self.dispatcher.begin(begin)
            return
        if self._settings.reset:  # it would pull the server from under the others
            nodes = nodes[:1]
        workers = [XdistConnection(node) for node in nodes]
        digests = {source: digest(original.read(source)) for source in original.sources}
        settings = replace(self._prepare.settings, jobs=1)
        for number, worker in enumerate(workers):
            copy = original if worker.same_folder else None
            worker.send(
                Join(number, settings, digests, original.tests, copy, self._prepare.launch.python[1:])
            )
        self.dispatcher.begin(begin, workers, replace(self._prepare, first_number=len(workers)))

    def _try_all(self, record: RunRecord) -> RunRecord:
        """A seed of both the draw and the baseline is tried once, unless the draw ends before it."""
        if record.scope.auto and self._seeds:
            record = self._try_until_settled(record)
        else:
            drawn = set(self._seeds)
            extra = [_twin(seed) for seed in self._followed.values() if seed not in drawn]
            self._try([*self._seeds, *extra], self._trials)
        self._try([_twin(seed) for seed in self._followed.values() if not self._verdict(seed)], self._trials)
        return record

    def _try_until_settled(self, record: RunRecord) -> RunRecord:
        from pytest_faultseed.analysis.overall import next_look
        from pytest_faultseed.session.settling import settle

        def try_up_to(count: int) -> list[Trial]:
            self._try([seed for seed in self._seeds[:count] if seed.id not in self._trials], self._trials)
            return self._sample()

        try_up_to(next_look(0))  # counting the real faults needs the survey
        history = self.dispatcher.wait_for(ReadHistory).history
        counted = self._with_faults(replace(record, history=history), self.dispatcher.surveyed)
        sources = self._texts({seed.path for seed in self._seeds})
        end = settle(replace(counted, sources=sources), len(self._seeds), try_up_to)
        self._seeds = self._seeds[: end.kept]
        self._notes += filter(None, [end.note])
        return _scoped(record, drawn=end.kept, ended_by="precision" if end.settled else None)

    def _try(self, seeds: Sequence[Seed], trials: dict[str, Trial | None], plain: bool = False) -> None:
        if not plain:
            trials.update(
                (seed.id, replace(self._hints[seed], confirmed=False))
                for seed in seeds
                if seed in self._hints
            )
            seeds = [seed for seed in seeds if seed not in self._hints]
        if seeds:
            with Progress(self._config, "verifying" if plain else "trying", len(seeds), trials) as progress:
                self.dispatcher.run(Try(tuple(seeds), plain), trials, progress.advance)

    def _to_confirm(self) -> list[Trial]:
        """The sample, and those of the baseline's seeds that seem lost."""
        sample = {trial.seed.id: trial for trial in (*self._sample(), *self._gaps.tried())}
        for seed in self._followed.values():
            trial = self._trial_of(seed)
            if trial and (trial.undetected or trial.seed in self._hints):
                sample[trial.seed.id] = trial
        return list(sample.values())

    def _confirm(self, trials: Sequence[Trial], into: dict[str, Trial | None]) -> None:
        proposed = {one.seed.id: one for one in trials if one.status == "detected" or one.unconfirmed}
        if not proposed:
            return
        proposed = {name: self._hints.get(trial.seed, trial) for name, trial in proposed.items()}
        request = Confirm(tuple(trial.seed for trial in proposed.values()), proposed, frozenset(self._hints))
        answers: dict[str, Trial | None] = {}
        try:
            with Progress(self._config, "confirming", len(proposed), answers, "verdict") as progress:
                self.dispatcher.run(request, answers, progress.advance)
        finally:
            into.update(answers)

    def _try_past_faults(self) -> None:
        """Last, so that they take none of the budget from the estimate."""
        if seeds := self._past.seeds:
            with Progress(self._config, "trying", len(seeds), self._past.trials, "past fault") as progress:
                self.dispatcher.run(Try(tuple(seeds)), self._past.trials, progress.advance)
            self._confirm(list(filter(None, self._past.trials.values())), self._past.trials)

    def _trial_of(self, seed: Seed) -> Trial | None:
        """Find the trial of a baseline's seed: as a retry, or else as one of the draw."""
        return self._trials.get(_twin(seed).id) or self._trials.get(seed.id)

    def _verdict(self, seed: Seed) -> Trial | None:
        """On a seed of the baseline."""
        trial = self._trial_of(seed)
        return trial and replace(trial, seed=seed)

    def _verify(self) -> None:
        measured = [trial for trial in self._sample() if trial.status != "unmeasured"]
        chosen = measured[: math.ceil(self._settings.verify * len(measured))]  # the draw's order is random
        if not chosen:
            return
        again: dict[str, Trial | None] = {}
        self._try([trial.seed for trial in chosen], again, plain=True)
        disagreements = []
        for first in chosen:
            second = again[first.seed.id]
            if second and second.status == first.status and second.confirmed:
                self._trials[first.seed.id] = replace(first, confirmed=True, reason=None)
            elif second and second.status != first.status:
                self._trials[first.seed.id] = second
                place = f"{first.seed.path}:{first.seed.start[0]}"
                disagreements.append(f"{first.seed.id} at {place} was {first.status}, and is {second.status}")
        count = len(chosen) - len(disagreements)
        agreed = f"Tried one by one with plain pytest, {count} of {len(chosen)} verdicts agree."
        self._notes += [agreed, *(f"Disagreement: seed {text} under plain pytest." for text in disagreements)]
        if disagreements:
            self._notes.append(
                "Plain pytest's verdicts count. Use --faultseed-isolation=fresh on this project."
            )

    def _confirm_a_loss(self) -> None:
        """Neither another seed nor chance may fail the gate: one loss must hold on its own."""
        for seed in self._followed.values():
            if not ((first := self._verdict(seed)) and first.undetected):
                continue
            again: dict[str, Trial | None] = {}
            self._try([twin := _twin(seed)], again, plain=True)
            if not ((second := again[twin.id]) and second.status == "detected"):
                return
            self._trials[twin.id] = second
            self._notes.append(f"Seed {seed.id} is not lost, but the tests detected it only in a second try.")

    def _texts(self, paths: Iterable[str]) -> dict[str, str]:
        return {path: edits.decode(self._prepare.original.read(path)) for path in paths}

    def _sample(self) -> list[Trial]:
        """Only the unbroken start of the draw: verdicts beyond a gap are those that came quickly."""
        trials = (self._trials.get(seed.id) for seed in self._seeds)
        return list(filter(None, itertools.takewhile(bool, trials)))

    def _filled(self, record: RunRecord) -> RunRecord:
        trials = self._sample()
        if len(trials) < len(self._seeds) and not (record.scope.partial or record.stopped):
            self._notes.append(
                f"The time budget ended the draw at {len(trials)} seeds, before the upper limit was settled."
                if record.scope.auto
                else f"The time budget ended the draw at {len(trials)} of {len(self._seeds)} seeds."
            )
            record = _scoped(record, drawn=len(trials), ended_by="budget")
        if record.baseline and (baseline := self._prepared.baseline):
            verdicts = ((seed, self._verdict(today)) for seed, today in self._followed.items())
            retries = tuple(baseline.retry(seed, trial) for seed, trial in verdicts if trial)
            record = replace(record, baseline=replace(record.baseline, retries=retries))
        self._notes += _unconfirmed([*trials, *(retry.trial for retry in record.retries)])
        confinement = weakest(self.dispatcher.confinements or [self._prepare.support.level])
        record = _scoped(record, confinement=confinement, servers=self._servers())
        self._notes += filter(None, [self._note_on_servers()])
        self._notes += filter(None, [_WEAKER.get(confinement) if self._trials or self._past.trials else None])
        past = self.dispatcher.result_of(ReadHistory) or Past()
        paths = dict.fromkeys(trial.seed.path for trial in (*trials, *(retry.trial for retry in record.lost)))
        record = replace(
            record,
            seeds=tuple(trials),
            sources=self._texts(paths),
            history=past.history,
            forecast=past.forecast,
            notes=tuple(dict.fromkeys([*record.notes, *self._notes, *self.dispatcher.notes])),
        )
        if record.scope.past is not None:
            record = self._past.added_to(record, self._prepare.original.read)
        return self._gaps.added_to(record)


def _unconfirmed(trials: Sequence[Trial]) -> list[str]:
    """A note for each reason why some misses rest on the shortcuts alone."""
    reasons = {trial.seed.id: trial.reason or "the run ended first" for trial in trials if trial.unconfirmed}
    return [
        f"Plain pytest has not confirmed {count} of the undetected seeds, because {reason}."
        for reason, count in Counter(reasons.values()).items()
    ]


def _twin(seed: Seed) -> Seed:
    """The seed as a retry, which needs one hit only. The pool tells it from the drawn one by its id."""
    return replace(seed, id=f"{seed.id}+")


def _scoped(record: RunRecord, **changes: Any) -> RunRecord:
    return replace(record, scope=replace(record.scope, **changes))


def _nothing_to_seed(record: RunRecord) -> str:
    if record.scope.rerun:
        return "The earlier run has no undetected seed left to try."
    return "The source has nothing that can be seeded. Check --faultseed-source and the exclusions."
