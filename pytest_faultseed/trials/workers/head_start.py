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
from pytest_faultseed.trials.workers.worker import Worker


class HeadStart:
    """It needs the draw and the collected tests, which come in either order, or never."""

    def __init__(self) -> None:
        self.probing: Probing | None = None
        self._expected: VisibleRun | None = None
        self._failed: frozenset[int] = frozenset()  # in the visible run
        self._ended_at: float | None = None  # the visible run
        self.keeps_apart = False  # so far, the survey has used nothing that other runs can
        self._called_off = threading.Event()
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
            if not (self.probing and self._expected and begin.visible.went_as(self._expected)) or (
                self._failed and not self.probing.has_all_sources
            ):
                self._called_off.set()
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
            self.keeps_apart = True
            outcome = worker.run_apart(run, expected, self._called_off, probing.has_all_sources)
            self.keeps_apart = outcome is not None
        with self._changed:
            ended_at = self._changed.wait_for(lambda: self._ended_at)
        if not (run and outcome and ended_at) or self._called_off.is_set():
            return {}
        if outcome.failures != dict.fromkeys(self._failed, "failure"):
            return {}
        return {run: replace(outcome, seconds=time.monotonic() - ended_at)}
