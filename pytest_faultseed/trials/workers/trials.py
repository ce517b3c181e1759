"""The trials of one pool: what is known so far, and each piece of work that a worker can be given."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach import wide
from pytest_faultseed.trials.reach.bytecode import change_of, function_at
from pytest_faultseed.trials.reach.plans import Plan, Planner
from pytest_faultseed.trials.reach.probing import Probing
from pytest_faultseed.trials.reach.survey import Survey, take_survey
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Change, Run
from pytest_faultseed.trials.verdicts import groups, knowledge, retries, wording
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.knowledge import Knowledge
from pytest_faultseed.trials.verdicts.review import review, waits_to_be_alone
from pytest_faultseed.trials.verdicts.values import Detected, Question, Verdict
from pytest_faultseed.trials.workers.messages import Begin, Decided, Prepare, Reviewed, Surveyed
from pytest_faultseed.trials.workers.timesheet import Timesheet, Work, work_of_trial
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

_SLOW_TEST = 0.05  # seconds
_RELIABLE = 3  # passes under other seeds, besides the visible run and the survey


class Trials:
    def __init__(
        self, prepare: Prepare, begin: Begin, permissions: Permissions, probing: Probing | None, alone: bool
    ) -> None:
        """`alone`: there is only one worker, here or elsewhere."""
        self._prepare = prepare
        self._begin = begin
        self._permissions = permissions
        self._alone = alone
        self._deadline = time.monotonic() + (begin.budget or math.inf)
        original = prepare.original
        self.visible = begin.visible
        self._probing = probing or Probing(original.read, original.sources, begin.seeds)
        self._planner = Planner(original, begin.visible, self._probing.values)
        # Telling real faults apart takes the lines of every file; the seeds need only their own.
        self._traced = tuple(sorted(original.sources)) if begin.visible.failed else self._probing.sources
        self._timesheet = Timesheet()
        self._workers: list[Worker] = []
        self._plain: set[Seed] = set()  # that plain pytest is to judge, each on its own
        self._self_contained = False  # the kernel saw the tests use nothing that a seed could spoil
        self._passed: dict[Run, Outcome] = {}  # controls, for the runs that any worker may carry out
        self._lock = threading.Lock()  # guards the rest
        self.known = Knowledge()
        self._passes: Counter[int] = Counter()
        self._reliable: frozenset[int] = frozenset()
        self._verdicts: dict[Seed, Verdict] = {}

    @property
    def survey(self) -> Survey:
        return self._planner.survey

    def enlist(self, worker: Worker) -> None:
        self._workers.append(worker)
        worker.begin(self.visible)

    def retry(self, worker: Worker, seed: Seed) -> Decided | None:
        """By the tests that detected it in an earlier run, with no survey."""
        change = change_of(self._prepare.original.read(seed.path), seed)
        question = retries.unsurveyed(change, self.visible, self._begin.retries[seed])
        verdict = decide(question, self.executor(Work.DETECTED, worker)).verdict
        if not isinstance(verdict, Detected):
            return None
        return Decided(seed, wording.trial_of(seed, question, verdict))

    def take_survey(self, worker: Worker, done_ahead: Mapping[Run, Outcome]) -> Surveyed:
        """`done_ahead` has the survey's first run, if that went on beside the visible run."""
        visible, settings = self.visible, self._prepare.settings
        self._timesheet.add(Work.SURVEY, list(done_ahead.values()))
        self._self_contained = bool(done_ahead) and not settings.writable
        execute = self.executor(Work.SURVEY, worker)
        probed = next(iter(done_ahead), None) or (None if visible.failed else self._probed_run())
        survey = take_survey(
            visible,
            self._traced,
            probed,
            not self._prepare.forks,
            lambda run: done_ahead.get(run) or execute(run),
        )
        self.known = knowledge.from_survey(survey)
        self._planner.survey = survey
        if self._begin.only_pool:
            self.known |= self._second_chances(worker)
        trace = survey.trace
        knows_reads = survey.complete and (trace.opened_by_children_too or not trace.with_children)
        lines = trace.lines if survey.complete and visible.failed else None
        return Surveyed(survey.recovered, lines, trace.opened if knows_reads else None)

    def decide(self, worker: Worker, seed: Seed, plain: bool) -> Decided:
        if plain:
            self._plain.add(seed)
        elif seed not in self._begin.retries and time.monotonic() > self._deadline:
            return Decided(seed, None)
        question = self._question(seed)
        done: list[tuple[Run, Outcome]] = []

        def execute(run: Run) -> Outcome:
            done.append((run, self._execute(worker, run)))
            return done[-1][1]

        decision = decide(question, execute)
        if done:
            runs, outcomes = zip(*done, strict=True)
            self._timesheet.add(work_of_trial(runs[0], outcomes, decision.verdict), outcomes)
        with self._lock:
            self.known |= decision.known
            self._verdicts[seed] = decision.verdict
        return Decided(seed, wording.trial_of(seed, question, decision.verdict), self.known.flaky)

    def plan(self, seed: Seed) -> Plan:
        plan = self._planner.plan(seed)
        if seed in self._plain:
            return replace(plan, isolation="plain", subset=None)
        return replace(plan, subset=None) if self._prepare.settings.fresh else plan

    def is_past_budget(self) -> bool:
        """Never with a baseline, whose losses must all be confirmed."""
        return time.monotonic() > self._deadline and not self._begin.retries

    def together(self, seeds: groups.Group) -> Change:
        return wide.together(seeds, self._prepare.original.read)

    def groups_of(self, misses: Iterable[Trial]) -> list[list[Seed]]:
        found = []
        for trial in sorted(misses, key=lambda trial: trial.seed.id):
            seed = trial.seed
            function = seed.path, function_at(self._prepare.original.read(seed.path), seed.start[0])
            may_hide = trial.status == "missed" and not trial.confirmed
            found.append(groups.Miss(seed, wide.edits_of(seed), function, may_hide))
        return groups.form_groups(found)

    def may_be_long(self, seed: Seed) -> bool:
        """Never under a budget, where a seed that goes out of turn could bias the sample."""
        return not self._begin.budget and seed not in self._begin.retries and self._planner.may_be_long(seed)

    def review(self, worker: Worker, flaky_elsewhere: frozenset[int]) -> Reviewed:
        before, self._verdicts = self._verdicts, {}
        known = self.known | Knowledge(flaky=flaky_elsewhere)
        if not self._begin.only_pool and any(map(waits_to_be_alone, before.values())):
            known |= self._second_chances(worker)
        worker.forget_outcomes()
        shared = set() if self._alone else self.survey.trace.use_shared_resources
        durations = self.visible.durations if self._self_contained else ()
        spared = {test for test, seconds in enumerate(durations) if seconds > _SLOW_TEST}
        after = review(before, known, shared, self._question, self.executor(Work.REVIEW, worker), spared)
        self.known = after.known
        revised = tuple(
            wording.trial_of(seed, self._question(seed), verdict)
            for seed, verdict in after.verdicts.items()
            if verdict != before[seed]
        )
        no_swap = next(filter(None, (each.unavailable.get("swap") for each in self._workers)), None)
        notes = wording.notes_on(after, self.survey, self.visible, no_swap)
        return self.reviewed(revised, (*notes, *filter(None, [self._permissions.note()])))

    def reviewed(self, revised: tuple[Trial, ...] = (), notes: tuple[str, ...] = ()) -> Reviewed:
        level = self._prepare.support.level
        return Reviewed(revised, self.known.flaky, notes, level, self._timesheet.hand_in())

    def _probed_run(self) -> Run | None:
        run = self._probing.run(self.visible.tests)
        return run and replace(run, watches=run.watches and self._prepare.forks)

    def _second_chances(self, worker: Worker) -> Knowledge:
        return knowledge.from_second_chances(self.survey, self.visible, self.executor(Work.REVIEW, worker))

    def _question(self, seed: Seed) -> Question:
        plan = self.plan(seed)
        earlier = self._begin.retries.get(seed)
        cap = 1 if earlier else self._prepare.settings.cap
        return Question(plan, self.visible, self.known, self._reliable, cap, self._alone, earlier=earlier)

    def _execute(self, worker: Worker, run: Run) -> Outcome:
        if run.any_worker and (passed := self._passed.get(run)):
            return replace(passed, seconds=0)
        outcome = worker.run(run)
        as_visible = outcome.failures.keys() <= self.visible.failed
        if run.reusable and as_visible and not (outcome.refused or outcome.unavailable):
            self._passed[run] = outcome
        if run.change and run.replay:  # a seed's first search
            with self._lock:
                new = outcome.passed - self._reliable
                self._passes.update(new)
                if earned := [test for test in new if self._passes[test] >= _RELIABLE]:
                    self._reliable = self._reliable.union(earned)
        return outcome

    def executor(self, work: Work, worker: Worker) -> Execute:
        def execute(run: Run) -> Outcome:
            outcome = self._execute(worker, run)
            self._timesheet.add(work, [outcome])
            return outcome

        return execute
