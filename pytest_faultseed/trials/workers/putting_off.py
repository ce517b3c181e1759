"""Putting off the long runs of a seed that has failed a test, so that they go on beside the plain run.

That run cannot start until the misses are known, and it would leave the other workers idle.
"""

from __future__ import annotations

import threading

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import SLOW, Run, VisibleRun, only_tests
from pytest_faultseed.trials.verdicts.verdict import Question

PUT_OFF = "the run ended before its failure was confirmed"
"""The reason of such a seed, which is unmeasured until its trial is finished."""

_MOST_SUITES = 2  # of runs, for each worker that is free. The cap ends many of them early
_SHORTEST_HANG = 2  # seconds, under the final limits

Done = list[tuple[Run, Outcome]]
"""The runs of one trial so far."""


class PutOffTrials:
    """The trials that wait. They are few, so that a run that is interrupted loses little."""

    def __init__(self, visible: VisibleRun, workers: int) -> None:
        self._lock = threading.Lock()
        self._seconds_left = _MOST_SUITES * visible.seconds * (workers - 1)
        self._waiting: dict[Seed, tuple[Question, Done]] = {}

    def offer(self, seed: Seed, question: Question, done: Done, step: Run) -> bool:
        """Keep a trial whose next step is long and can wait, if there is room. Returns whether it is kept."""
        if not _can_wait(question, done, step):
            return False
        seconds = question.visible.time_of(step.tests)
        if done[-1][1].stopped:
            seconds += _SHORTEST_HANG
        with self._lock:
            if seconds <= 2 * SLOW or self._seconds_left <= 0:
                return False
            self._seconds_left -= seconds
            self._waiting[seed] = question, done
        return True

    def take_back(self, seed: Seed) -> tuple[Question, Done] | None:
        return self._waiting.pop(seed, None)


def _can_wait(question: Question, done: Done, step: Run) -> bool:
    """Say whether a search has just seen a test fail, and any worker can go on from there."""
    if not done or not all(run.change and run.limits == "provisional" for run, _ in done):
        return False
    if not only_tests(done[-1][1].failures):
        return False
    if question.on_server and step.limits != "provisional":  # it must come right after the search
        return False
    return bool(step.change) or step.any_worker  # other controls count only in the worker that saw it fail
