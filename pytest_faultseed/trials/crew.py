"""The lanes of one machine, working through the seeds that they are given."""

from __future__ import annotations

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from pytest_faultseed.record import Seed, Trial
from pytest_faultseed.trials import bytecode
from pytest_faultseed.trials.bench import Bench, Case, Experience
from pytest_faultseed.trials.judge import Judge, Verdict
from pytest_faultseed.trials.lane import Lane
from pytest_faultseed.trials.limits import HASTY, Limits
from pytest_faultseed.trials.messages import Begin, Judged, Prepare, Settle, Settled, Surveyed, Try
from pytest_faultseed.trials.outcome import Outcome
from pytest_faultseed.trials.plans import Planner
from pytest_faultseed.trials.review import review
from pytest_faultseed.trials.survey import Survey, settle_doubts, slower_way, take_survey

Spawn = Callable[[Callable[[], None]], None]


class Crew:
    """Each lane has a thread for life: a server dies with the thread that started it."""

    _begin: Begin
    _experience: Experience
    _limits: Limits
    _planner: Planner
    _survey: Survey

    def __init__(self, prepare: Prepare, send: Callable[[object], None], spawn: Spawn) -> None:
        self._prepare = prepare
        self._send = send
        self._spawn = spawn
        self._fresh = prepare.rules.fresh or not hasattr(os, "fork")
        self._changed = threading.Condition()
        self._begun = threading.Event()
        self._surveyed = self._clearing = False
        self._queue: deque[tuple[Seed, bool]] = deque()
        self._settle: Settle | None = None
        self._lanes: list[Lane] = []
        self._started = self._received = self._early = 0
        self._head_starts: dict[str, Outcome | None] = {}
        self._verdicts: dict[str, Verdict] = {}
        self._add_lanes(min(2, prepare.rules.jobs))  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Settle) -> None:
        with self._changed:
            if isinstance(message, Begin):
                rules = self._prepare.rules
                self._begin = message
                self._deadline = time.monotonic() + (message.budget or float("inf"))
                self._experience = Experience(message.baseline, rules.cap)
                self._limits = Limits(message.baseline, rules.timeout, rules.jobs)
                self._begun.set()
            elif isinstance(message, Try):
                self._queue += [(seed, message.fresh) for seed in message.seeds]
                self._received += len(message.seeds)
                self._add_lanes(min(self._prepare.rules.jobs, self._received))
            else:
                self._settle = message
            self._changed.notify_all()

    def _add_lanes(self, wanted: int) -> None:
        for number in range(self._started, wanted):
            self._spawn(functools.partial(self._work, number))
        self._started = max(self._started, wanted)

    def _work(self, number: int) -> None:
        prepare = self._prepare
        lane = Lane(prepare.original, prepare.launch, prepare.first_number + number, forks=not self._fresh)
        self._lanes.append(lane)
        self._begun.wait()
        lane.begin(self._begin.baseline, self._limits)
        bench = Bench(lane, self._experience)
        if number == 0:
            self._take_survey(lane)
        else:
            self._make_head_starts(bench)
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._surveyed and (self._queue or (self._settle and not number))
                )
                work = self._queue.popleft() if self._queue else None
            if work:
                self._try(bench, *work)
            else:
                self._review(bench)

    def _take_survey(self, lane: Lane) -> None:
        baseline = self._begin.baseline
        survey = take_survey(lane, baseline, self._begin.traced, self._fresh)
        with self._changed:
            self._clearing = True
        if survey.doubtful:
            with self._changed:
                self._changed.wait_for(lambda: not self._early)
                self._head_starts.clear()
            if not self._begin.company:
                settle_doubts(survey, lane, baseline)
            self._experience.unsteady |= survey.doubtful - survey.broken
        lines = survey.sightings.lines if survey.mapped and self._begin.wants_lines else None
        self._send(Surveyed(frozenset(survey.recovered), lines))
        with self._changed:
            self._survey, self._planner, self._surveyed = survey, Planner(baseline, survey), True
            self._changed.notify_all()

    def _make_head_starts(self, bench: Bench) -> None:
        """Module-level seeds need the whole suite whatever the survey says, so they need not wait for it."""
        while not self._fresh and time.monotonic() < self._deadline:
            with self._changed:
                self._changed.wait_for(lambda: self._clearing or self._queue)
                seed = (
                    None
                    if self._clearing
                    else next(filter(self._can_start, (s for s, _ in self._queue)), None)
                )
                if seed is None:
                    return
                self._head_starts[seed.id] = None
                self._early += 1
            outcome = bench.search(self._case(seed), "import", None, self._begin.baseline.failed, HASTY, True)
            with self._changed:
                self._head_starts[seed.id] = outcome
                self._early -= 1
                self._changed.notify_all()

    def _can_start(self, seed: Seed) -> bool:
        source = self._prepare.original.read(seed.path)
        return seed.id not in self._head_starts and not bytecode.runs_in_function(source, seed)

    def _try(self, bench: Bench, seed: Seed, fresh: bool) -> None:
        if not fresh and time.monotonic() > self._deadline:
            self._send(Judged(seed, None))
            return
        with self._changed:
            self._changed.wait_for(lambda: self._head_starts.get(seed.id, True) is not None)
            head_start = self._head_starts.pop(seed.id, None)
        alone = self._prepare.rules.jobs == 1 and not self._begin.company
        if self._survey.problem:
            verdict = Verdict(Trial(seed, "unmeasured", reason=self._survey.problem))
        else:
            verdict = self._judge(bench, seed, alone).verdict(fresh, head_start)
        self._verdicts[seed.id] = replace(verdict, fresh=fresh)
        self._send(Judged(seed, verdict.trial, frozenset(self._experience.unsteady)))

    def _review(self, bench: Bench) -> None:
        settle, self._settle = self._settle, None
        experience, survey = self._experience, self._survey
        experience.unsteady |= settle.unsteady if settle else set()
        if self._begin.company and survey.doubtful and any(v.waiting for v in self._verdicts.values()):
            settle_doubts(survey, bench.lane, experience.baseline)
        contested = self._prepare.rules.jobs > 1 or self._begin.company
        verdicts, self._verdicts = self._verdicts, {}
        revised, notes = review(
            verdicts, bench, experience, survey, contested, lambda seed: self._judge(bench, seed, alone=True)
        )
        refusals = {way: why for lane in self._lanes for way, why in lane.refusals.items()}
        if "swap" in refusals and survey.floor == "swap":
            notes.append(slower_way("import", refusals["swap"]))
        self._send(Settled(tuple(revised), frozenset(experience.unsteady), (*survey.notes, *notes)))

    def _judge(self, bench: Bench, seed: Seed, alone: bool) -> Judge:
        return Judge(self._case(seed), bench, self._experience, self._survey, self._planner, alone)

    def _case(self, seed: Seed) -> Case:
        return Case(seed, bytecode.change_of(self._prepare.original.read(seed.path), seed))
