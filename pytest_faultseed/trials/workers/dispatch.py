"""pytest's end of the pipes to the supervisors: getting a verdict on every seed, whichever of them is lost.

This is imported before any conftest file, so its threads, pipes and queue stay real when gevent patches them.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import tempfile
from _thread import LockType, allocate_lock, start_new_thread
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from queue import Empty, SimpleQueue
from subprocess import DEVNULL, PIPE, Popen
from typing import TYPE_CHECKING, Any, Protocol

from pytest_faultseed.record.run import Confinement, Seed, Trial
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.system.platforms import APART
from pytest_faultseed.trials.workers.messages import (
    Begin,
    Close,
    Confirm,
    Decided,
    Examine,
    Lost,
    Prepare,
    ResetDone,
    ResetWanted,
    Result,
    Review,
    Reviewed,
    Surveyed,
    Task,
    TaskDone,
    Try,
    Work,
)
from pytest_faultseed.trials.workspace import cleanup

if TYPE_CHECKING:
    from pytest_faultseed.trials.runs.outcome import Execute
    from pytest_faultseed.trials.workers.trials import Trials

_AHEAD = 2  # seeds that a pool holds at once, where there are several pools
_CLEAN_UP_TIME = 30  # seconds

Answers = dict[Seed, Trial | None]
"""The verdicts that have come in. None: the budget had run out."""


class SupervisorLost(Exception):
    """There is nobody left to do the work."""


class Dispatcher:
    """Sends the work to the pools, and gathers their answers."""

    def __init__(self, supervisor: Connection, reset: Callable[[], str | None]) -> None:
        """`reset` puts the tests' servers back, and says what went wrong."""
        self._supervisor = supervisor
        self._reset = reset
        self._inbox: SimpleQueue[tuple[Connection, object]] = SimpleQueue()
        self._pools: list[Connection] = []
        self._reserve: tuple[Prepare, Begin] | None = None
        self._flaky: frozenset[int] = frozenset()
        self._results: dict[type, Any] = {}
        self.surveyed: Surveyed | None = None
        self.revised: set[Seed] = set()  # by the review that ended the last request
        self.notes: list[str] = []
        self.confinements: set[Confinement] = set()  # of the machines that tried seeds
        self.seconds: dict[Work, float] = {}
        self._listen_to(supervisor)

    def wait_for(self, task: type[Task[Result]]) -> Result:
        while (result := self.result_of(task)) is None:
            self._receive()
        return result

    def wait_for_survey(self) -> Surveyed | None:
        """Return what the survey has shown, or None if every pool was lost first."""
        while self._pools and not self.surveyed:
            self._receive()
        return self.surveyed

    def result_of(self, task: type[Task[Result]]) -> Result | None:
        """Return a task's result, or None if it has not come yet."""
        return self._results.get(task)

    def begin(self, begin: Begin, workers: Sequence[Connection] = (), reserve: Prepare | None = None) -> None:
        """Start the pools. With `reserve`, they are xdist's `workers`, and ours starts if none is left."""
        self._pools = list(workers) if reserve else [self._supervisor]
        self._reserve = (reserve, begin) if reserve else None
        for pool in self._pools:
            if pool is not self._supervisor:
                self._listen_to(pool)
            pool.send(replace(begin, only_pool=len(self._pools) == 1))

    def run(self, request: Try | Confirm | Examine, trials: Answers, progress: Callable[[], None]) -> None:
        """Fill `trials` as verdicts come in, so that an interruption keeps them."""
        self.revised = set()
        waiting = list(request.seeds)
        while waiting:
            if not self._pools and self._reserve:
                self._pools = [self._supervisor]
                for message in self._reserve:
                    self._supervisor.send(message)
            decided = self._deal(replace(request, seeds=tuple(waiting)), trials, progress)
            for pool in list(self._pools):
                self._review(pool, trials)
            for pool in decided.keys() - set(self._pools):  # never reviewed, so not to be trusted
                for seed in decided[pool]:
                    del trials[seed]
            waiting = [seed for seed in waiting if seed not in trials]

    def examine(
        self, trials: Sequence[Trial], examine: Callable[[Trial, Trials, Execute], Trial]
    ) -> list[Trial]:
        """Have a pool examine each of these, in this order."""
        by_seed = {trial.seed: trial for trial in trials}
        answers: Answers = {}
        self.run(Examine(tuple(by_seed), by_seed, examine), answers, lambda: None)
        return [answers[seed] or trial for seed, trial in by_seed.items()]

    def check_servers(self) -> None:
        """After the last seed, have the pools see that the tests still pass."""
        for pool in list(self._pools):
            self._review(pool, {}, is_last=True)

    def close(self) -> None:
        for connection in {*self._pools, self._supervisor}:
            connection.close()

    def _deal(
        self, request: Try | Confirm | Examine, trials: Answers, progress: Callable[[], None]
    ) -> dict[Connection, list[Seed]]:
        """Hand out the seeds in the order of the draw, so that a part of it is a fair sample."""
        pools = self._pools
        # One plain run serves for many seeds, and one server only for one worker.
        if not isinstance(request, Try) or (self.surveyed and not self.surveyed.side_by_side):
            pools = pools[:1]
        owed = dict.fromkeys(pools, 0)
        decided: dict[Connection, list[Seed]] = {pool: [] for pool in pools}
        undealt = deque(request.seeds)

        def give(pool: Connection, count: int) -> None:
            if share := tuple(undealt.popleft() for _ in range(min(count, len(undealt)))):
                owed[pool] += len(share)
                pool.send(replace(request, seeds=share))

        for _ in range(_AHEAD):
            for pool in owed:
                give(pool, 1 if len(owed) > 1 else len(undealt))
        while any(owed.values()):
            pool, message = self._receive()
            if pool not in owed:
                continue
            if isinstance(message, Decided):
                owed[pool] -= 1
                decided[pool].append(message.seed)
                trials[message.seed] = message.trial
                self._flaky |= message.flaky
                give(pool, 1)
                progress()
            elif isinstance(message, Lost):
                del owed[pool]
        return decided

    def _review(self, pool: Connection, trials: Answers, is_last: bool = False) -> None:
        pool.send(Review(self._flaky, is_last))
        while pool in self._pools:
            sender, message = self._receive()
            if sender is pool and isinstance(message, Reviewed):
                trials.update((trial.seed, trial) for trial in message.revised)
                self.revised.update(trial.seed for trial in message.revised)
                self._flaky |= message.flaky
                self.notes += message.notes
                self.confinements.add(message.confinement)
                for work, seconds in message.seconds.items():
                    self.seconds[work] = self.seconds.get(work, 0) + seconds
                return

    def _listen_to(self, connection: Connection) -> None:
        connection.listen(lambda message: self._inbox.put((connection, message)))

    def _receive(self) -> tuple[Connection, object]:
        """Wait for the next message of any pool, and deal with it if it is no answer about a seed."""
        while True:
            with contextlib.suppress(Empty):
                connection, message = self._inbox.get(
                    timeout=0.5
                )  # an endless wait ignores Ctrl-C on Windows
                break
        if isinstance(message, TaskDone):
            self._results[message.kind] = message.result
        elif isinstance(message, Surveyed):
            self.surveyed = self.surveyed or message
        elif isinstance(message, ResetWanted):
            connection.send(ResetDone(self._reset()))
        elif isinstance(message, Lost):
            if connection is self._supervisor:
                raise SupervisorLost(message.why)
            if connection in self._pools:
                self._pools.remove(connection)
                connection.close()
                self.notes.append(f"The seeds of {connection.name} ran elsewhere, because {message.why}.")
        return connection, message


class Connection(Protocol):
    """The way to a supervisor: a pipe to ours, or a gateway of xdist."""

    name: str

    def send(self, message: object) -> None: ...

    def listen(self, receive: Callable[[object], None]) -> None:
        """Pass each message to `receive`, in another thread. The last is always a `Lost`."""

    def close(self) -> None: ...


class SupervisorConnection:
    """Starts a supervisor on this machine, and talks to it."""

    name = "this machine"

    def __init__(self, launch: Launch) -> None:
        self._owner = os.getpid()
        self.scratch = cleanup.new_scratch_path()  # the supervisor removes it, however the run ends
        self._process: Popen[bytes] = Popen(
            launch.command("pytest_faultseed.trials.workers.detach", str(self._owner), str(self.scratch)),
            cwd=tempfile.gettempdir(),
            env=launch.environment,
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            **APART,  # Ctrl-C is for pytest to handle
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._reading: LockType | None = None

    def let_go(self) -> None:
        """Wait until the supervisor is no longer our child."""
        if hasattr(os, "fork"):
            self._process.wait()

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # the reader reports its end
            pickle.dump(message, self._input)
            self._input.flush()

    def listen(self, receive: Callable[[object], None]) -> None:
        """Start the thread that reads. Not before the visible run is over, for tests may count threads."""

        def read() -> None:
            try:
                with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                    while True:
                        receive(pickle.load(self._output))
                receive(Lost("its supervisor process was ended"))
            finally:
                reading.release()

        self._reading = reading = allocate_lock()
        reading.acquire()
        start_new_thread(read, ())

    def close(self) -> None:
        """Tell the supervisor to clean up, and do not wait for that."""
        if os.getpid() == self._owner:
            self.send(Close())
        with contextlib.suppress(OSError):
            self._input.close()

    def finish(self) -> None:
        """Wait until the supervisor has cleaned up."""
        self.close()
        if os.getpid() != self._owner:
            return
        if not self._reading:
            self.listen(lambda message: None)
        if self._reading and self._reading.acquire(timeout=_CLEAN_UP_TIME):
            self._reading.release()
            self._output.close()
            self._process.wait()
        cleanup.remove_scratch(self.scratch)  # in case the supervisor has been killed
