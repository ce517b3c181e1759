"""The workers of one supervisor, going through the seeds that they are given."""

from __future__ import annotations

import functools
import math
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.bytecode import change_of
from pytest_faultseed.trials.reach.plans import Planner
from pytest_faultseed.trials.reach.probes import with_probes
from pytest_faultseed.trials.reach.survey import retraced, take_survey
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.verdicts import knowledge, retries, wording
from pytest_faultseed.trials.verdicts.decide import next_step
from pytest_faultseed.trials.verdicts.knowledge import Knowledge
from pytest_faultseed.trials.verdicts.review import review, waits_to_be_alone
from pytest_faultseed.trials.verdicts.values import Question, Verdict
from pytest_faultseed.trials.workers.early_runs import EarlyRuns
from pytest_faultseed.trials.workers.limits import Limiter
from pytest_faultseed.trials.workers.messages import Begin, Decided, Prepare, Review, Reviewed, Surveyed, Try
from pytest_faultseed.trials.workers.timesheet import Timesheet, Work, work_of_trial
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

Spawn = Callable[[Callable[[], None]], None]

LARGE_SUITE_VARIABLE = "FAULTSEED_AS_LARGE_SUITE"  # for tests of the shortcuts
_RELIABLE = 3  # passes under other seeds, besides the visible run and the survey


class Pool:
    """Each worker has a thread for life: a server dies with the thread that started it."""

    _begin: Begin
    _deadline: float
    _limiter: Limiter
    _planner: Planner
    _early: EarlyRuns

    def __init__(self, prepare: Prepare, send: Callable[[object], None], spawn: Spawn) -> None:
        self._prepare = prepare
        self._send = send
        self._spawn = spawn
        self._fresh = prepare.settings.fresh or not hasattr(os, "fork")
        self._workers: list[Worker] = []
        self._permissions = Permissions()
        self._timesheet = Timesheet()
        self._size = 0
        self._begun, self._surveyed = threading.Event(), threading.Event()
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[Seed, bool]] = deque()
        self._review_wanted: Review | None = None
        self._known = Knowledge()
        self._passes: Counter[int] = Counter()
        self._reliable: frozenset[int] = frozenset()
        self._verdicts: dict[Seed, Verdict] = {}
        self._verifying = False
        self._needs_survey = True
        self._retried: set[Seed] = set()  # before the survey
        self._grow(2)  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Review) -> None:
        if isinstance(message, Begin):
            settings = self._prepare.settings
            self._begin = message
            self._deadline = time.monotonic() + (message.budget or math.inf)
            self._limiter = Limiter(message.visible, settings.timeout, settings.jobs)
            large = LARGE_SUITE_VARIABLE in self._prepare.launch.environment
            self._planner = Planner(
                self._prepare.original, message.visible, message.seeds, self._fresh, large
            )
            self._early = EarlyRuns(self._early_runs())
            self._needs_survey = bool(
                self._fresh or message.visible.failed or {*message.seeds} - {*message.retries}
            )
            self._grow(len(message.seeds))
            self._begun.set()
            return
        with self._changed:
            if isinstance(message, Try):
                self._queue += [(seed, message.fresh) for seed in message.seeds]
            else:
                self._review_wanted = message
            self._changed.notify_all()

    @property
    def _alone(self) -> bool:
        return self._size == 1 and self._begin.only_pool

    def _grow(self, wanted: int) -> None:
        while self._size < min(wanted, self._prepare.settings.jobs):
            self._spawn(functools.partial(self._work, self._size))
            self._size += 1

    def _work(self, number: int) -> None:
        prepare = self._prepare
        worker = Worker(prepare, prepare.first_number + number, not self._fresh, self._permissions)
        self._workers.append(worker)
        self._begun.wait()
        worker.begin(self._begin.visible, self._limiter)
        self._retry_without_survey(worker)
        if number == 0:
            self._survey(worker)
        elif not self._fresh:
            self._early.work(worker.run)
        self._surveyed.wait()
        worker.late_fork = self._planner.survey.allows_late_fork
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or (self._review_wanted and number == 0))
                work = self._queue.popleft() if self._queue else None
            if work:
                self._try(worker, *work)
            else:
                self._review(worker)

    def _retry_without_survey(self, worker: Worker) -> None:
        """Until there is a seed that its known tests do not settle. Most runs of retries alone have none."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._needs_survey or self._queue or self._review_wanted)
                if self._needs_survey:
                    return
                if not self._queue:
                    self._review_wanted = None
                    self._send(
                        Reviewed((), frozenset(), (), self._prepare.support.level, self._timesheet.hand_in())
                    )
                    continue
                seed, fresh = self._queue.popleft()
            question = self._retry_question(seed)
            if verdict := retries.settle(question, self._timed(Work.DETECTED, worker)):
                self._retried.add(seed)
                self._send(Decided(seed, wording.trial_of(seed, question, verdict)))
                continue
            with self._changed:
                self._queue.appendleft((seed, fresh))
                self._needs_survey = True
                self._changed.notify_all()

    def _retry_question(self, seed: Seed) -> Question:
        change = change_of(self._prepare.original.read(seed.path), seed)
        return retries.unsurveyed(change, self._begin.visible, self._begin.retries[seed])

    def _early_runs(self) -> Iterator[Run]:
        if watching := self._planner.values.run:
            yield watching
        for seed in self._begin.seeds if self._begin.only_pool else ():
            if seed in self._begin.retries:
                question = self._retry_question(seed)
                if seed not in self._retried and (
                    run := retries.first_run(question, question.plan.isolation)
                ):
                    yield run
            elif time.monotonic() < self._deadline and (plan := self._planner.early_plan(seed)):
                first = next_step(Question(plan, self._begin.visible, cap=self._prepare.settings.cap), [])
                assert isinstance(first, Run)
                yield first

    def _survey(self, worker: Worker) -> None:
        visible, original, traced = self._begin.visible, self._prepare.original, self._traced()
        probed = () if visible.failed else with_probes(original, traced)
        survey = take_survey(visible, traced, probed, self._fresh, self._timed(Work.SURVEY, worker))
        self._early.stop()
        self._known = knowledge.from_survey(survey)
        if survey.failed:  # perhaps it collided with another worker
            self._early.discard()
        self._planner.learn(survey, self._timed(Work.SURVEY, worker))
        if self._begin.only_pool:
            self._known |= self._second_chances(worker)
        self._send(
            Surveyed(survey.recovered, survey.trace.lines if survey.complete and visible.failed else None)
        )
        self._surveyed.set()

    def _traced(self) -> tuple[str, ...]:
        """Telling real faults apart takes the lines of every file; the seeds need only their own."""
        seeded = {seed.path for seed in self._begin.seeds}
        return tuple(sorted(self._prepare.original.sources if self._begin.visible.failed else seeded))

    def _second_chances(self, worker: Worker) -> Knowledge:
        survey, execute = self._planner.survey, self._timed(Work.REVIEW, worker)
        learned = knowledge.from_second_chances(survey, self._begin.visible, execute)
        # In place, an installed copy of the project would run with no trace.
        broken = () if self._prepare.original.installed else learned.broken
        for tests, in_place in ((learned.fail_in_forks, False), (broken, True)):
            apart = tuple(sorted(test for test in tests if test >= 0))
            run = Run("fresh", apart, limits="unseeded", traced=self._traced(), in_place=in_place)
            survey = retraced(survey, run, execute)
        self._planner.relearn(survey)
        return learned

    def _try(self, worker: Worker, seed: Seed, fresh: bool) -> None:
        if not fresh and seed not in self._begin.retries and time.monotonic() > self._deadline:
            self._send(Decided(seed, None))
            return
        self._verifying = fresh
        question = self._question(seed)
        runs: list[Run] = []
        outcomes: list[Outcome] = []
        while isinstance(decision := next_step(question, outcomes), Run):
            runs.append(decision)
            outcomes.append(self._execute(worker, decision))
        if runs:
            self._timesheet.add(work_of_trial(runs[0], outcomes, decision.verdict), outcomes)
        with self._changed:
            self._known |= decision.known
            self._verdicts[seed] = decision.verdict
        self._send(Decided(seed, wording.trial_of(seed, question, decision.verdict), self._known.flaky))

    def _question(self, seed: Seed) -> Question:
        plan = self._planner.plan(seed)
        plan = replace(plan, isolation="fresh") if self._verifying else plan
        earlier = self._begin.retries.get(seed)
        cap = 1 if earlier else self._prepare.settings.cap
        return Question(
            plan, self._begin.visible, self._known, self._reliable, cap, self._alone, earlier=earlier
        )

    def _execute(self, worker: Worker, run: Run) -> Outcome:
        outcome = self._early.take(run) or worker.run(run)
        if run.change and run.limits == "provisional":  # a seed's first search
            with self._changed:
                new = outcome.passed - self._reliable
                self._passes.update(new)
                if earned := [test for test in new if self._passes[test] >= _RELIABLE]:
                    self._reliable = self._reliable.union(earned)
        return outcome

    def _timed(self, work: Work, worker: Worker) -> Execute:
        def execute(run: Run) -> Outcome:
            outcome = self._early.take(run) or worker.run(run)
            self._timesheet.add(work, [outcome])
            return outcome

        return execute

    def _review(self, worker: Worker) -> None:
        wanted, self._review_wanted = self._review_wanted, None
        before, self._verdicts = self._verdicts, {}
        survey, visible = self._planner.survey, self._begin.visible
        known = self._known | Knowledge(flaky=wanted.flaky if wanted else frozenset())
        if not self._begin.only_pool and any(map(waits_to_be_alone, before.values())):
            known |= self._second_chances(worker)
        worker.forget_outcomes()
        shared = set() if self._alone else survey.trace.use_shared_resources
        after = review(before, known, shared, self._question, self._timed(Work.REVIEW, worker))
        self._known = after.known
        revised = tuple(
            wording.trial_of(seed, self._question(seed), verdict)
            for seed, verdict in after.verdicts.items()
            if verdict != before[seed]
        )
        no_swap = next(filter(None, (each.unavailable.get("swap") for each in self._workers)), None)
        notes = (
            *wording.notes_on(after, survey, visible, no_swap),
            *filter(None, [self._permissions.note()]),
        )
        self._send(
            Reviewed(
                revised, after.known.flaky, notes, self._prepare.support.level, self._timesheet.hand_in()
            )
        )
