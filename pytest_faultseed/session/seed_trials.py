"""Trying the seeds after the visible run: which go to the pools in what order, and what is recorded."""

from __future__ import annotations

import itertools
import math
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, replace
from functools import partial
from subprocess import DEVNULL, STDOUT
from typing import Any

import pytest

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import RunRecord, Seed, Trial, weakest
from pytest_faultseed.session import hidden_seeds
from pytest_faultseed.session.gap_trials import GapTrials
from pytest_faultseed.session.past_trials import PastTrials, UndoFixes, Undone
from pytest_faultseed.session.preparation import Preparation
from pytest_faultseed.session.progress import Progress, say
from pytest_faultseed.session.request import RunRequest
from pytest_faultseed.session.restore_imports import load_estimators
from pytest_faultseed.session.reuse import Hints
from pytest_faultseed.session.tasks import Drawn, DrawSeeds, Past, ReadHistory
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.workers.dispatch import Answers, Dispatcher, SupervisorLost
from pytest_faultseed.trials.workers.messages import Begin, Confirm, Prepare, RetrySeed, Surveyed, Try
from pytest_faultseed.trials.workers.putting_off import PUT_OFF
from pytest_faultseed.trials.workers.xdist import Join, XdistConnection, digest

_LONGEST_RESET = 600  # seconds
_WEAKER = {
    "python": "No Landlock here: seeded code was confined in Python only, not in extensions or programs.",
    "none": "Seeded code was not confined: it could change anything that you can.",
}


class SeedTrials:
    """All the trials of one run, as pytest's process sees them."""

    def __init__(
        self,
        config: pytest.Config,
        request: RunRequest,
        prepared: Preparation,
        prepare: Prepare,
        with_faults: Callable[[RunRecord, Surveyed | None], RunRecord],
    ) -> None:
        self._config = config
        self._settings = request.settings
        self._prepared = prepared
        self._prepare = prepare
        self._with_faults = with_faults
        self.dispatcher = Dispatcher(prepared.supervisor, self._reset)
        self._seeds: Sequence[Seed] = ()
        self._followed: dict[Seed, Seed] = {}  # today's seed for each of the baseline's that is ours to try
        self._trials: Answers = {}
        self._hints: dict[Seed, Trial] = {}  # an earlier run's trials, which need only be confirmed
        self._notes: list[str] = []
        self._past = PastTrials(Undone(), None)
        self._gaps = GapTrials(config, request, self._trials, prepare.original.read)

    def run(self, visible: VisibleRun, nodes: Sequence[Any] | None) -> RunRecord:
        """Try all the seeds. `nodes` are xdist's workers, if it is in use. Ctrl-C gives a partial record."""
        record, dispatcher = self._prepared.record, self.dispatcher
        stored = self._prepared.cache and Hints(self._prepared.cache, visible)
        try:
            record = self._take(record, dispatcher.wait_for(DrawSeeds), visible)
            if record.scope.past is not None and not record.stopped:
                self._past = PastTrials(dispatcher.wait_for(UndoFixes), self._settings.shard)
            # A shard with no seeds has no survey, which is only a rerun of the failures and their lines.
            has_work = self._seeds or self._followed or self._past.seeds or self._gaps.seeds
            if has_work:
                self._begin(visible, nodes)
                if self._seeds and not record.scope.rerun:
                    load_estimators()  # a core is often idle until the survey ends
                if self._seeds or self._past.seeds:  # the baseline's seeds may need no survey
                    self._announce_survey()
                if stored and stored.knows_any(self._seeds):
                    self._hints = stored.trials_of(self._seeds, dispatcher.wait_for_survey())
                    self._gaps.take_hints(self._hints)
                record = self._try_all(record)
                proposed = self._to_confirm()
                self._confirm(proposed, self._trials)
                self._find_hidden(proposed, visible)
                self._verify()
                self._confirm_a_loss()
                self._try_past_faults()
            if record.scope.requested != 0:
                dispatcher.wait_for(ReadHistory)
            self._gaps.examine(self._filled(record), visible, dispatcher)
            if has_work and (self._servers() or self._settings.connect):
                dispatcher.check_servers()
        except KeyboardInterrupt:
            record = _scoped(record, partial=True)
        except SupervisorLost as error:
            record = replace(record, stopped=f"The seeds could not be run: {error}")
        finally:
            record = self._filled(record)
            if stored:
                stored.store(list(filter(None, map(self._trials.get, self._seeds))), dispatcher.surveyed)
            dispatcher.close()
            record = self._reset_at_the_end(record)
        return record

    def _servers(self) -> tuple[str, ...]:
        return self.dispatcher.surveyed.servers if self.dispatcher.surveyed else ()

    def _announce_survey(self) -> None:
        """Wait for the survey, and say now what may make the user want to stop the run."""
        if not self.dispatcher.surveyed:
            say(self._config, "finding which tests reach the seeds")
        surveyed = self.dispatcher.wait_for_survey()
        if note := self._note_on_servers():
            say(self._config, note)
        if surveyed and surveyed.why_no_miss:
            say(self._config, f"No seed can count as missed in this run: {surveyed.why_no_miss}.")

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
        return _run_reset_command(self._settings.reset, self._prepare.launch)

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
        """Take this run's share of the draw and of the baseline."""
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
        """Start the pools, and tell them of every seed that may come."""
        original, baseline = self._prepare.original, self._prepared.baseline
        known = {}
        if baseline:
            known = baseline.retries(self._followed, () if self._settings.fresh else visible.ids)
        drawn = set(self._seeds)
        may_end_early = self._prepared.record.scope.auto or self._settings.budget
        extra = [_as_retry(seed) for seed in known if may_end_early or seed not in drawn]
        seeds = (*self._seeds, *extra, *self._past.seeds, *self._gaps.seeds)
        retries = {_as_retry(seed): earlier for seed, earlier in known.items()}
        begin = Begin(visible, seeds, True, self._settings.budget, retries)
        if nodes is None:
            self.dispatcher.begin(begin)
            return
        if self._settings.reset:  # it would pull the server from under the others
            nodes = nodes[:1]
        workers = [XdistConnection(node) for node in nodes]
        digests = {source: digest(original.read(source)) for source in original.sources}
        settings, flags = replace(self._prepare.settings, jobs=1), self._prepare.launch.python[1:]
        for number, worker in enumerate(workers):
            copy = original if worker.same_folder else None
            worker.send(Join(number, settings, digests, original.tests, copy, flags))
        self.dispatcher.begin(begin, workers, replace(self._prepare, first_number=len(workers)))

    def _try_all(self, record: RunRecord) -> RunRecord:
        """Try the draw, the baseline's seeds and the kept gaps. One that is in several is tried once."""
        followed = self._followed.values()
        if record.scope.auto and self._seeds:
            record = self._try_until_settled(record)
        else:
            drawn = set(self._seeds)
            retries = [_as_retry(seed) for seed in followed if seed not in drawn]
            self._try([*self._seeds, *retries], may_put_off=not self._settings.budget)
        self._try([_as_retry(seed) for seed in followed if not self._trial_of(seed)])  # the draw ended first
        self._try(self._gaps.untried())
        return record

    def _try_until_settled(self, record: RunRecord) -> RunRecord:
        from pytest_faultseed.analysis.overall import next_look
        from pytest_faultseed.session.settling import settle

        def try_up_to(count: int) -> list[Trial]:
            self._try([seed for seed in self._seeds[:count] if seed not in self._trials])
            return self._sample()

        try_up_to(next_look(0))  # counting the real faults needs the survey
        history = self.dispatcher.wait_for(ReadHistory).history
        counted = self._with_faults(replace(record, history=history), self.dispatcher.surveyed)
        sources = self._texts({seed.path for seed in self._seeds})
        end = settle(replace(counted, sources=sources), len(self._seeds), try_up_to)
        self._seeds = self._seeds[: end.kept]
        self._notes += filter(None, [end.note])
        return _scoped(record, drawn=end.kept, ended_by="precision" if end.settled else None)

    def _try(self, seeds: Sequence[Seed], may_put_off: bool = False) -> None:
        """Get a proposed verdict on each seed: from its hint, or else from the pools."""
        for seed in self._hints.keys() & set(seeds):
            self._trials[seed] = replace(self._hints[seed], confirmed=False)
        untried = tuple(seed for seed in seeds if seed not in self._hints)
        self._ask(Try(untried, may_put_off=may_put_off), self._trials, "trying")

    def _try_plainly(self, seeds: Sequence[Seed]) -> Answers:
        """Have plain pytest judge each seed on its own."""
        answers: Answers = {}
        self._ask(Try(tuple(seeds), plain=True), answers, "verifying")
        return answers

    def _ask(self, request: Try | Confirm, answers: Answers, verb: str, noun: str = "seed") -> None:
        if request.seeds:
            with Progress(self._config, verb, len(request.seeds), answers, noun) as progress:
                self.dispatcher.run(request, answers, progress.advance)

    def _to_confirm(self) -> list[Trial]:
        """List the sample, the kept gaps, and those of the baseline's seeds that seem lost."""
        retried = filter(None, map(self._trial_of, self._followed.values()))
        in_doubt = [trial for trial in retried if trial.undetected or trial.seed in self._hints]
        return [*self._sample(), *self._gaps.tried(), *in_doubt]

    def _confirm(self, trials: Sequence[Trial], into: Answers) -> None:
        """Confirm these. One that was put off needs a second round if it is missed, or reviewed."""
        put_off = {trial.seed: trial for trial in trials if trial.reason == PUT_OFF}
        wanted = [trial for trial in trials if trial.status == "detected" or trial.unconfirmed]
        wanted += put_off.values()
        proposed = {trial.seed: self._hints.get(trial.seed, trial) for trial in wanted}
        answers: Answers = {}
        try:
            self._ask(
                Confirm(tuple(proposed), proposed, frozenset(self._hints)), answers, "confirming", "verdict"
            )
        finally:
            into.update(answers)
        finished, revised = filter(None, map(answers.get, put_off)), self.dispatcher.revised
        if late := [trial for trial in finished if trial.unconfirmed or trial.seed in revised]:
            self._confirm(late, into)

    def _find_hidden(self, proposed: Sequence[Trial], visible: VisibleRun) -> None:
        """If plain pytest has detected a proposed miss, look for others like it in the groups that passed."""
        judged = list(filter(None, (self._trials[one.seed] for one in proposed if one.undetected)))
        false_misses = [trial for trial in judged if trial.status == "detected"]
        misses = {trial.seed: trial for trial in judged if trial.undetected and trial.confirmed}
        tests_of = hidden_seeds.tests_to_try(false_misses, list(misses.values()), visible)
        try_alone = partial(hidden_seeds.doubted_if_one_fails, tests_of)
        examined = self.dispatcher.examine([misses[seed] for seed in tests_of], try_alone)
        doubted = {trial.seed: trial for trial in examined if trial.unconfirmed}
        self._trials.update(doubted)  # in case the run ends here
        self._trials.update(self._try_plainly(list(doubted)))

    def _try_past_faults(self) -> None:
        """Try them last, so that they take none of the budget from the estimate."""
        self._ask(Try(tuple(self._past.seeds)), self._past.trials, "trying", "past fault")
        self._confirm(list(filter(None, self._past.trials.values())), self._past.trials)

    def _trial_of(self, seed: Seed) -> Trial | None:
        """Find the trial of a baseline's seed: as a retry, or else as one of the draw."""
        return self._trials.get(_as_retry(seed)) or self._trials.get(seed)

    def _verify(self) -> None:
        """Hold a share of the verdicts against plain pytest, as `--faultseed-verify` asks."""
        measured = [trial for trial in self._sample() if trial.status != "unmeasured"]
        chosen = measured[: math.ceil(self._settings.verify * len(measured))]  # the draw's order is random
        if not chosen:
            return
        again = self._try_plainly([trial.seed for trial in chosen])
        disagreements = []
        for first in chosen:
            seed, second = first.seed, again[first.seed]
            if second and second.status == first.status and second.confirmed:
                self._trials[seed] = replace(first, confirmed=True, reason=None)
            elif second and second.status != first.status:
                self._trials[seed] = second
                disagreements.append(
                    f"Disagreement: seed {seed.id} at {seed.path}:{seed.start[0]} was {first.status}, "
                    f"and is {second.status} under plain pytest."
                )
        count = len(chosen) - len(disagreements)
        self._notes.append(f"Tried one by one with plain pytest, {count} of {len(chosen)} verdicts agree.")
        if disagreements:
            remedy = "Plain pytest's verdicts count. Use --faultseed-isolation=fresh on this project."
            self._notes += [*disagreements, remedy]

    def _confirm_a_loss(self) -> None:
        """See that one lost seed is lost on its own. Neither another seed nor chance may fail the gate."""
        for seed in self._followed.values():
            first, retry = self._trial_of(seed), _as_retry(seed)
            if not (first and first.undetected):
                continue
            second = self._try_plainly([retry])[retry]
            if not (second and second.status == "detected"):
                return
            self._trials[retry] = second
            self._notes.append(f"Seed {seed.id} is not lost, but the tests detected it only in a second try.")

    def _texts(self, paths: Iterable[str]) -> dict[str, str]:
        return {path: edits.decode(self._prepare.original.read(path)) for path in paths}

    def _sample(self) -> list[Trial]:
        """Give the unbroken start of the draw. Any verdicts beyond it are those that came quickly."""
        trials = map(self._trials.get, self._seeds)
        return list(filter(None, itertools.takewhile(bool, trials)))

    def _filled(self, record: RunRecord) -> RunRecord:
        """Put all that is known so far into the record."""
        trials = self._sample()
        if len(trials) < len(self._seeds) and not (record.scope.partial or record.stopped):
            when = f"of {len(self._seeds)} seeds"
            if record.scope.auto:
                when = "seeds, before the upper limit was settled"
            self._notes.append(f"The time budget ended the draw at {len(trials)} {when}.")
            record = _scoped(record, drawn=len(trials), ended_by="budget")
        if record.baseline and (baseline := self._prepared.baseline):
            retries = tuple(
                baseline.retry(seed, replace(trial, seed=today))
                for seed, today in self._followed.items()
                if (trial := self._trial_of(today))
            )
            record = replace(record, baseline=replace(record.baseline, retries=retries))
        self._notes += _unconfirmed([*trials, *(retry.trial for retry in record.retries)])
        confinement = weakest(self.dispatcher.confinements or [self._prepare.support.level])
        record = _scoped(record, confinement=confinement, servers=self._servers())
        self._notes += filter(None, [self._note_on_servers()])
        if confinement in _WEAKER and (self._trials or self._past.trials):
            self._notes.append(_WEAKER[confinement])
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
    """Make a note for each reason why some misses rest on the shortcuts alone."""
    reasons = {trial.seed.id: trial.reason or "the run ended first" for trial in trials if trial.unconfirmed}
    return [
        f"Plain pytest has not confirmed {count} of the undetected seeds, because {reason}."
        for reason, count in Counter(reasons.values()).items()
    ]


def _as_retry(seed: Seed) -> Seed:
    return RetrySeed(*astuple(seed))


def _scoped(record: RunRecord, **changes: Any) -> RunRecord:
    return replace(record, scope=replace(record.scope, **changes))


def _nothing_to_seed(record: RunRecord) -> str:
    if record.scope.rerun:
        return "The earlier run has no undetected seed left to try."
    return "The source has nothing that can be seeded. Check --faultseed-source and the exclusions."


def _run_reset_command(command: str, launch: Launch) -> str | None:
    """Run the user's command in the real project, unconfined, and say what went wrong, if anything."""
    subject = "the command of --faultseed-reset"
    try:
        with tempfile.TemporaryFile() as output:  # a server that it starts would hold a pipe open
            status = subprocess.call(
                command,
                shell=True,
                cwd=launch.root,
                env=launch.environment,
                stdin=DEVNULL,
                stdout=output,
                stderr=STDOUT,
                timeout=_LONGEST_RESET,
            )
            output.seek(0)
            lines = output.read().decode(errors="replace").strip().splitlines()
    except subprocess.TimeoutExpired:
        return f"{subject} did not end in {_LONGEST_RESET} seconds"
    except OSError as error:
        return f"{subject} could not be started ({error.strerror})"
    if not status:
        return None
    last_words = f" ({lines[-1][:200]})" if lines else ""
    return f"{subject} ended with status {status}{last_words}"
