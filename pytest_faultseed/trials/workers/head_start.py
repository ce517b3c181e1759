"""Taking the survey while the visible run is still going, as long as the tests keep to their workspace."""

from __future__ import annotations

import threading
import time
from dataclasses import replace

from pytest_faultseed.trials.reach.probing import Probing
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workers.messages import Begin
from pytest_faultseed.trials.workers.worker import Apart, Worker


class HeadStart:
    """It needs the draw and the collected tests, which come in either order, or never."""

    def __init__(self) -> None:
        self.probing: Probing | None = None
        self._expected: VisibleRun | None = None
        self._failed: frozenset[int] = frozenset()  # in the visible run
        self._ended_at: float | None = None  # the visible run
        self.apart = Apart()
        self._changed = threading.Condition()

    def drawn(self, probing: Probing) -> None:
        with self._changed:
            self.probing = probing
            self._changed.notify_all()

    def collected(self, expected: VisibleRun) -> None:
        with self._changed:
            self._expected = expected
            self._changed.notify_all()

    def end(self, begin: Begin) -> None:
        """A survey that is under way goes on, if it is the one that is needed."""
        with self._changed:
            if self.probing and not self.probing.covers(begin.seeds):
                self.probing = None
            self._failed = begin.visible.failed
            is_needed = self.probing and self._expected and begin.visible.went_as(self._expected)
            has_enough_probes = not self._failed or (self.probing and self.probing.has_all_sources)
            self.apart.is_called_off = not (is_needed and has_enough_probes)
            self._ended_at = time.monotonic()
            self._changed.notify_all()

    def work(self, worker: Worker) -> dict[Run, Outcome]:
        """The survey's run with its outcome, or nothing. Returns when the visible run has ended too."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended_at or (self.probing and self._expected))
            probing, expected = self.probing, None if self._ended_at else self._expected
        run = probing and expected and probing.run(expected.tests)
        outcome = None
        if probing and run and expected:
            self.apart.tests_may_fail = probing.has_all_sources
            outcome = worker.run_apart(run, expected, self.apart)
        with self._changed:
            ended_at = self._changed.wait_for(lambda: self._ended_at)
        if not (run and outcome and ended_at) or self.apart.is_called_off:
            return {}
        if outcome.failures != dict.fromkeys(self._failed, "failure"):
            return {}
        return {run: replace(outcome, seconds=time.monotonic() - ended_at)}
