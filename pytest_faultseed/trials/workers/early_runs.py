"""While one worker takes the survey, the others carry out runs that are sure to be asked for."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, wait

from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Run


class EarlyRuns:
    def __init__(self, runs: Iterator[Run]) -> None:
        self._runs = runs
        self._outcomes: dict[Run, Future[Outcome]] = {}
        self._running: list[Future[Outcome]] = []
        self._stopped = False
        self._lock = threading.Lock()

    def work(self, execute: Execute) -> None:
        """Until `stop`, or until none is left. The time left then goes to starting a swap server."""
        run = None
        while run is None or run.tests:
            with self._lock:
                if self._stopped:
                    return
                run = next(self._runs, Run("swap", ()))
                outcome = self._outcomes[run] = Future()
                self._running.append(outcome)
            outcome.set_result(execute(run))

    def add(self, done: Mapping[Run, Outcome]) -> None:
        for run, outcome in done.items():
            self._outcomes.setdefault(run, Future()).set_result(outcome)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True

    def discard(self) -> None:
        """After `stop`: wait for the runs under way, and forget all."""
        wait(self._running)
        self._outcomes.clear()

    def take(self, run: Run) -> Outcome | None:
        """The outcome of this run, if it was started."""
        outcome = self._outcomes.pop(run, None) if self._outcomes else None
        # It ran before it was known what the tests need to write.
        return outcome.result() if outcome and not outcome.result().refused else None
