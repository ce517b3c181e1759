"""The lanes of one machine, working through the seeds that they are given."""

from __future__ import annotations

import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach.survey import settle_doubts, slower_way
from pytest_faultseed.trials.verdicts.judge import Judge, Verdict
from pytest_faultseed.trials.verdicts.review import review
from pytest_faultseed.trials.workers.bench import Bench, Experience
from pytest_faultseed.trials.workers.limits import Limits
from pytest_faultseed.trials.workers.messages import Begin, Judged, Prepare, Settle, Settled, Surveyed, Try
from pytest_faultseed.trials.workers.opening import Opening
from pytest_faultseed.trials.workers.worker import Lane

Spawn = Callable[[Callable[[], None]], None]


class Crew:
    """Each lane has a thread for life: a server dies with the thread that started it."""

    _begin: Begin
    _experience: Experience
    _limits: Limits
    _opening: Opening

    def __init__(self, prepare: Prepare, send: Callable[[object], None], spawn: Spawn) -> None:
        self._prepare = prepare
        self._send = send
        self._spawn = spawn
        self._fresh = prepare.rules.fresh or not hasattr(os, "fork")
        self._changed = threading.Condition()
        self._begun = threading.Event()
        self._queue: deque[tuple[Seed, bool]] = deque()
        self._settle: Settle | None = None
        self._lanes: list[Lane] = []
        self._started = 0
        self._verdicts: dict[str, Verdict] = {}
        self._add_lanes(2)  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Settle) -> None:
        if isinstance(message, Begin):
            rules = self._prepare.rules
            self._begin = message
            self._experience = Experience(message.baseline, rules.cap)
            self._limits = Limits(message.baseline, rules.timeout, rules.jobs)
            self._opening = Opening(self._prepare, message, self._fresh)
            self._begun.set()
            self._add_lanes(len(message.seeds))
            return
        with self._changed:
            if isinstance(message, Try):
                self._queue += [(seed, message.fresh) for seed in message.seeds]
            else:
                self._settle = message
            self._changed.notify_all()

    def _add_lanes(self, wanted: int) -> None:
        while self._started < min(wanted, self._prepare.rules.jobs):
            self._spawn(functools.partial(self._work, self._started))
            self._started += 1

    def _work(self, number: int) -> None:
        prepare = self._prepare
        lane = Lane(prepare.original, prepare.launch, prepare.first_number + number, forks=not self._fresh)
        self._lanes.append(lane)
        self._begun.wait()
        lane.begin(self._begin.baseline, self._limits)
        bench = Bench(lane, self._experience)
        if number == 0:
            self._open(bench)
        else:
            self._opening.follow(bench)
        self._opening.done.wait()
        lane.learn(self._opening.survey.sightings)
        if self._started == 1:  # with more lanes, another would take the seed first
            lane.meanwhile = self._compile_next
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or (self._settle and number == 0))
                work = self._queue.popleft() if self._queue else None
            if work:
                self._try(bench, *work)
            else:
                self._review(bench)

    def _compile_next(self) -> None:
        if self._queue:
            self._opening.cases.expect(self._queue[0][0])

    def _open(self, bench: Bench) -> None:
        self._opening.lead(bench)
        survey = self._opening.survey
        self._experience.unsteady |= survey.doubtful - survey.broken
        lines = survey.sightings.lines if survey.mapped and self._begin.baseline.failed else None
        self._send(Surveyed(frozenset(survey.recovered), lines))
        self._opening.done.set()

    def _try(self, bench: Bench, seed: Seed, fresh: bool) -> None:
        opening = self._opening
        if not fresh and time.monotonic() > opening.deadline:
            self._send(Judged(seed, None))
            return
        if opening.survey.problem:
            verdict = Verdict(Trial(seed, "unmeasured", reason=opening.survey.problem))
        else:
            verdict = self._judge(bench, seed, alone=not self._contested).verdict(
                fresh, opening.head_start(seed)
            )
        self._verdicts[seed.id] = replace(verdict, fresh=fresh)
        self._send(Judged(seed, verdict.trial, frozenset(self._experience.unsteady)))

    def _review(self, bench: Bench) -> None:
        settle, self._settle = self._settle, None
        verdicts, self._verdicts = self._verdicts, {}
        experience, survey = self._experience, self._opening.survey
        experience.unsteady |= settle.unsteady if settle else set()
        if self._begin.company and survey.doubtful and any(verdict.waiting for verdict in verdicts.values()):
            settle_doubts(survey, bench.lane, experience.baseline)
        judge = functools.partial(self._judge, bench, alone=True)
        revised, notes = review(verdicts, bench, experience, survey, self._contested, judge)
        refusals = {way: why for lane in self._lanes for way, why in lane.refusals.items()}
        if "swap" in refusals and survey.floor == "swap":
            notes.append(slower_way("import", refusals["swap"]))
        self._send(Settled(tuple(revised), frozenset(experience.unsteady), (*survey.notes, *notes)))

    @property
    def _contested(self) -> bool:
        return self._started > 1 or self._begin.company

    def _judge(self, bench: Bench, seed: Seed, alone: bool) -> Judge:
        opening = self._opening
        return Judge(opening.cases.get(seed), bench, self._experience, opening.survey, opening.planner, alone)
