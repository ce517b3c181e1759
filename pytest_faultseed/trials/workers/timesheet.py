"""What the workers of a pool have spent their time on."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum

from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.verdicts.values import Detected, Verdict


class Work(Enum):
    SURVEY = "finding which tests reach the seeds"
    DETECTED = "detected seeds"
    UNDETECTED = "undetected seeds"
    IMPORTS = "seeds that need a new import and the whole suite"
    HANGS = "seeds that hang"
    CONFIRMATION = "confirming the misses with plain pytest"
    ORDER = "checking the detections in the order of the suite"
    SERVERS = "checking that the tests still pass on their servers"
    REVIEW = "checking the verdicts again"
    GAPS = "seeing why seeds were missed, and which repair a test"


class Timesheet:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seconds: dict[Work, float] = defaultdict(float)

    def add(self, work: Work, outcomes: Sequence[Outcome]) -> None:
        with self._lock:
            self._seconds[work] += sum(outcome.seconds for outcome in outcomes)

    def hand_in(self) -> dict[Work, float]:
        with self._lock:
            seconds, self._seconds = dict(self._seconds), defaultdict(float)
        return seconds


def work_of_trial(first: Run, outcomes: Sequence[Outcome], verdict: Verdict) -> Work:
    if 2 * sum(each.seconds for each in outcomes if each.stopped) > sum(each.seconds for each in outcomes):
        return Work.HANGS
    if first.isolation != "swap" and isinstance(first.tests, range):
        return Work.IMPORTS
    return Work.DETECTED if isinstance(verdict, Detected) else Work.UNDETECTED
