"""What the lanes do before the first verdict: one takes the survey, and the others use the wait."""

from __future__ import annotations

import threading
import time
from collections import deque

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.cases import Cases
from pytest_faultseed.trials.reach.plans import Means, Planner
from pytest_faultseed.trials.reach.survey import Survey, settle_doubts, take_survey, watch_constants
from pytest_faultseed.trials.runs.orders import Looks
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.workers.bench import Bench
from pytest_faultseed.trials.workers.limits import HASTY
from pytest_faultseed.trials.workers.messages import Begin, Prepare


class Opening:
    survey: Survey
    planner: Planner

    def __init__(self, prepare: Prepare, begin: Begin, fresh: bool) -> None:
        self._prepare = prepare
        self._begin = begin
        self._fresh = fresh
        self._means = means = Means.of(begin.baseline, len(begin.seeds))
        self.deadline = time.monotonic() + (begin.budget or float("inf"))
        self.cases = Cases(prepare.original, begin.seeds, watch=not (fresh or means.cheap or means.thorough))
        self.done = threading.Event()
        self._changed = threading.Condition()
        self._unwatched = bool(self.cases.constants)
        self._looks: Looks | None = None if self._unwatched else {}
        self._surveying = not fresh
        self._running = 0
        self._next = deque(filter(self.cases.needs_whole_suite, () if begin.company else begin.seeds))
        self._head_starts: dict[str, Outcome | None] = {}

    def lead(self, bench: Bench) -> None:
        baseline = self._begin.baseline
        # Telling real faults apart takes the lines of every file; the seeds need only their own.
        traced = self._prepare.original.sources if baseline.failed else {s.path for s in self._begin.seeds}
        survey = take_survey(bench.lane, baseline, sorted(traced), self._fresh)
        with self._changed:
            self._surveying = False
            if survey.doubtful:  # perhaps it collided with another lane
                self._changed.wait_for(lambda: not self._running)
                self._head_starts.clear()
        if survey.doubtful and not self._begin.company:
            settle_doubts(survey, bench.lane, baseline)
        self._watch(bench)
        with self._changed:
            self._changed.wait_for(lambda: self._looks is not None)
        survey.sightings.looks = self._looks or {}
        self.survey, self.planner = survey, Planner(baseline, survey, self._means)

    def follow(self, bench: Bench) -> None:
        self._watch(bench)
        while self._surveying and time.monotonic() < self.deadline:
            with self._changed:
                if not self._surveying:
                    return
                seed = self._next.popleft() if self._next else None
                self._running += 1
                if seed:
                    self._head_starts[seed.id] = None
            if seed:
                failed, replay = self._begin.baseline.failed, not self._means.cheap
                outcome = bench.search(self.cases.get(seed), "import", None, failed, HASTY, replay)
                self._head_starts[seed.id] = outcome
            else:
                bench.lane.warm_up()
            self._finished()
            if not seed:
                return

    def head_start(self, seed: Seed) -> Outcome | None:
        """The search that a waiting lane has made for this seed, if any."""
        with self._changed:
            self._changed.wait_for(lambda: self._head_starts.get(seed.id, True) is not None)
            return self._head_starts.pop(seed.id, None)

    def _watch(self, bench: Bench) -> None:
        with self._changed:
            mine, self._unwatched = self._unwatched, False
            self._running += mine
        if mine:
            constants = [(seed.path, constant) for seed, constant in self.cases.constants.items()]
            self._looks = watch_constants(bench.lane, self._begin.baseline, constants)
            self._finished()

    def _finished(self) -> None:
        with self._changed:
            self._running -= 1
            self._changed.notify_all()
