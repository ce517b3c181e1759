"""The trials of one pool: what is known so far, and each piece of work that a worker can be given."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach.bytecode import change_of
from pytest_faultseed.trials.reach.plans import Planner
from pytest_faultseed.trials.reach.probing import Probing
from pytest_faultseed.trials.reach.survey import Survey, retraced, take_survey, watch_of
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.verdicts import knowledge, retries, wording
from pytest_faultseed.trials.verdicts.decide import decide, next_step
from pytest_faultseed.trials.verdicts.knowledge import Knowledge
from pytest_faultseed.trials.verdicts.review import review, waits_to_be_alone
from pytest_faultseed.trials.verdicts.values import Question, Verdict
from pytest_faultseed.trials.workers.early_runs import EarlyRuns
from pytest_faultseed.trials.workers.messages import Begin, Decided, Prepare, Reviewed, Surveyed
from pytest_faultseed.trials.workers.timesheet import Timesheet, Work, work_of_trial
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

LARGE_SUITE_VARIABLE = "FAULTSEED_AS_LARGE_SUITE"  # for tests of the shortcuts
_WORTH_A_RUN = 3  # watched seeds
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
        original, large = prepare.original, LARGE_SUITE_VARIABLE in prepare.launch.environment
        self._probing = probing or Probing(original.read, original.sources, begin.seeds)
        self._planner = Planner(original, begin.visible, self._probing.values, len(begin.seeds), large)
        # Telling real faults apart takes the lines of every file; the seeds need only their own.
        self._traced = tuple(sorted(original.sources)) if begin.visible.failed else self._probing.sources
        self.early = EarlyRuns(self._early_runs())
        self._timesheet = Timesheet()
        self._workers: list[Worker] = []
        self._watch: Trace | None = None  # of the run that watched the seeded values
        self._verifying = False
        self._self_contained = False  # the kernel saw the tests use nothing that a seed could spoil
        self._retried: set[Seed] = set()  # before the survey
        self._passed: dict[Run, Outcome] = {}  # controls, for the runs that any worker may carry out
        self._lock = threading.Lock()  # guards the rest
        self._known = Knowledge()
        self._passes: Counter[int] = Counter()
        self._reliable: frozenset[int] = frozenset()
        self._verdicts: dict[Seed, Verdict] = {}

    @property
    def survey(self) -> Survey:
        return self._planner.survey

    def enlist(self, worker: Worker) -> None:
        self._workers.append(worker)
        worker.begin(self._begin.visible)

    def retry(self, worker: Worker, seed: Seed) -> Decided | None:
        """By the tests that detected it in an earlier run, with no survey."""
        question = self._retry_question(seed)
        if not (verdict := retries.detect(question, self._timed(Work.DETECTED, worker))):
            return None
        self._retried.add(seed)
        return Decided(seed, wording.trial_of(seed, question, verdict))

    def take_survey(self, worker: Worker, done_ahead: Mapping[Run, Outcome]) -> Surveyed:
        visible, execute = self._begin.visible, self._timed(Work.SURVEY, worker)
        self.early.add(done_ahead)
        self._self_contained = bool(done_ahead) and not self._prepare.settings.writable
        probed = next(iter(done_ahead), None) or (None if visible.failed else self._probed_run())
        survey = take_survey(visible, self._traced, probed, not self._prepare.forks, execute)
        self.early.stop()
        self._known = knowledge.from_survey(survey)
        if survey.failed:  # perhaps it collided with another worker
            self.early.discard()
        self._watch = survey.trace if survey.watched else None
        if apart := self._watch_apart():
            self._watch = watch_of(visible, execute(apart))
        self._planner.learn(survey, self._watch)
        if self._begin.only_pool:
            self._known |= self._second_chances(worker)
        return Surveyed(survey.recovered, survey.trace.lines if survey.complete and visible.failed else None)

    def decide(self, worker: Worker, seed: Seed, fresh: bool) -> Decided:
        if not fresh and seed not in self._begin.retries and time.monotonic() > self._deadline:
            return Decided(seed, None)
        self._verifying = fresh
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
            self._known |= decision.known
            self._verdicts[seed] = decision.verdict
        return Decided(seed, wording.trial_of(seed, question, decision.verdict), self._known.flaky)

    def may_be_long(self, seed: Seed) -> bool:
        """Never under a budget, where a seed that goes out of turn could bias the sample."""
        return not self._begin.budget and seed not in self._begin.retries and self._planner.may_be_long(seed)

    def review(self, worker: Worker, flaky_elsewhere: frozenset[int]) -> Reviewed:
        before, self._verdicts = self._verdicts, {}
        known = self._known | Knowledge(flaky=flaky_elsewhere)
        if not self._begin.only_pool and any(map(waits_to_be_alone, before.values())):
            known |= self._second_chances(worker)
        worker.forget_outcomes()
        shared = set() if self._alone else self.survey.trace.use_shared_resources
        durations = self._begin.visible.durations if self._self_contained else ()
        spared = {test for test, seconds in enumerate(durations) if seconds > _SLOW_TEST}
        after = review(before, known, shared, self._question, self._timed(Work.REVIEW, worker), spared)
        self._known = after.known
        revised = tuple(
            wording.trial_of(seed, self._question(seed), verdict)
            for seed, verdict in after.verdicts.items()
            if verdict != before[seed]
        )
        no_swap = next(filter(None, (each.unavailable.get("swap") for each in self._workers)), None)
        notes = wording.notes_on(after, self.survey, self._begin.visible, no_swap)
        return self.reviewed(revised, (*notes, *filter(None, [self._permissions.note()])))

    def reviewed(self, revised: tuple[Trial, ...] = (), notes: tuple[str, ...] = ()) -> Reviewed:
        level = self._prepare.support.level
        return Reviewed(revised, self._known.flaky, notes, level, self._timesheet.hand_in())

    def _probed_run(self) -> Run | None:
        run = self._probing.run(self._begin.visible.tests)
        narrows = self._prepare.forks and self._planner.narrows_values
        return run and replace(run, watches=run.watches and narrows)

    def _watch_apart(self) -> Run | None:
        """coverage.py takes the survey of a suite that fails, so its values need a run of their own."""
        if not self._begin.visible.failed or self._probing.values.watched < _WORTH_A_RUN:
            return None
        return run if (run := self._probed_run()) and run.watches else None

    def _early_runs(self) -> Iterator[Run]:
        if watching := self._watch_apart():
            yield watching
        for seed in self._begin.seeds if self._begin.only_pool else ():
            if seed in self._begin.retries:
                question = self._retry_question(seed)
                run = retries.first_run(question, question.plan.isolation)
                if run and seed not in self._retried:
                    yield run
            elif time.monotonic() < self._deadline and (plan := self._planner.early_plan(seed)):
                first = next_step(Question(plan, self._begin.visible, cap=self._prepare.settings.cap), [])
                assert isinstance(first, Run)
                yield first

    def _second_chances(self, worker: Worker) -> Knowledge:
        survey, execute = self.survey, self._timed(Work.REVIEW, worker)
        learned = knowledge.from_second_chances(survey, self._begin.visible, execute)
        # In place, an installed copy of the project would run with no trace.
        broken = () if self._prepare.original.installed else learned.broken
        for tests, in_place in ((learned.fail_in_forks, False), (broken, True)):
            apart = tuple(sorted(test for test in tests if test >= 0))
            run = Run("fresh", apart, limits="unseeded", traced=self._traced, in_place=in_place)
            survey = retraced(survey, run, execute)
        self._planner.learn(survey, self._watch)
        return learned

    def _question(self, seed: Seed) -> Question:
        plan = self._planner.plan(seed)
        plan = replace(plan, isolation="fresh") if self._verifying else plan
        earlier = self._begin.retries.get(seed)
        cap = 1 if earlier else self._prepare.settings.cap
        return Question(
            plan, self._begin.visible, self._known, self._reliable, cap, self._alone, earlier=earlier
        )

    def _retry_question(self, seed: Seed) -> Question:
        change = change_of(self._prepare.original.read(seed.path), seed)
        return retries.unsurveyed(change, self._begin.visible, self._begin.retries[seed])

    def _execute(self, worker: Worker, run: Run) -> Outcome:
        if run.any_worker and (passed := self._passed.get(run)):
            return replace(passed, seconds=0)
        outcome = self.early.take(run) or worker.run(run)
        if run.reusable and not run.traced and outcome.clean:
            self._passed[run] = outcome
        if run.change and run.limits == "provisional":  # a seed's first search
            with self._lock:
                new = outcome.passed - self._reliable
                self._passes.update(new)
                if earned := [test for test in new if self._passes[test] >= _RELIABLE]:
                    self._reliable = self._reliable.union(earned)
        return outcome

    def _timed(self, work: Work, worker: Worker) -> Execute:
        def execute(run: Run) -> Outcome:
            outcome = self.early.take(run) or worker.run(run)
            self._timesheet.add(work, [outcome])
            return outcome

        return execute
