"""The workers of one supervisor, and which of them does what next."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.workers.confirmation import Confirmation, Job
from pytest_faultseed.trials.workers.head_start import HeadStart
from pytest_faultseed.trials.workers.limits import Limiter
from pytest_faultseed.trials.workers.messages import (
    Begin,
    Confirm,
    Prepare,
    ResetDone,
    ResetWanted,
    Review,
    Try,
)
from pytest_faultseed.trials.workers.trials import Trials
from pytest_faultseed.trials.workers.turns import Turns
from pytest_faultseed.trials.workers.worker import Closing, Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.copying import place

_LAST_FEW = 12  # seeds for each worker
_CLEAN_UP_TIME = 25  # seconds. pytest waits a little longer

Spawn = Callable[[Callable[[], None]], None]


class Pool:
    """Each worker has a thread for life: a server dies with the thread that started it."""

    _trials: Trials

    def __init__(
        self, prepare: Prepare, head_start: HeadStart, send: Callable[[object], None], spawn: Spawn
    ) -> None:
        settings = prepare.settings
        self._prepare = replace(prepare, names_xdist=_names_xdist(prepare))
        self._send = send
        self._spawn = spawn
        self._head_start = head_start
        self._permissions = Permissions(settings.addresses, settings.only_those_addresses)
        self._limiter = Limiter(settings.timeout, settings.jobs)
        self._turns = Turns()
        self._size = 0
        self._resets: SimpleQueue[str | None] = SimpleQueue()
        self._begun, self._surveyed = threading.Event(), threading.Event()
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[Seed, bool]] = deque()
        self._jobs: deque[Job] = deque()
        self._review_wanted: Review | None = None
        self._needs_survey = True
        self._busy: set[Worker] = set()  # they have a job, or have yet to clean up after one
        self._closing = False
        self._grow(2)  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Confirm | Review | ResetDone) -> None:
        if isinstance(message, ResetDone):
            self._resets.put(message.problem)
        elif isinstance(message, Begin):
            self._begin(message)
        else:
            with self._changed:
                if isinstance(message, Try):
                    self._queue += [(seed, message.plain) for seed in message.seeds]
                elif isinstance(message, Confirm):
                    self._jobs.append(Confirmation(message, self._trials, self._send).first_job)
                    self._needs_survey = True
                else:
                    self._review_wanted = message
                self._changed.notify_all()

    def close(self) -> None:
        """Stop the runs that are under way, and wait a while for the workers to tear down their fixtures."""
        with self._changed:
            self._closing = True
            for worker in self._busy:
                worker.closing = True
                self._resets.put(None)  # pytest no longer answers
            self._changed.wait_for(lambda: not self._busy, _CLEAN_UP_TIME)

    def _begin(self, begin: Begin) -> None:
        self._grow(len(begin.seeds))
        alone = self._size == 1 and begin.only_pool
        self._limiter.begin(begin.visible)
        self._head_start.end(begin)
        reset = self._reset if self._prepare.settings.resets else None
        self._trials = Trials(self._prepare, begin, self._permissions, self._head_start.probing, alone, reset)
        only_retries = set(begin.seeds) <= begin.retries.keys()
        may_use_servers = self._prepare.settings.addresses or reset
        self._needs_survey = bool(
            not self._prepare.forks or begin.visible.failed or may_use_servers or not only_retries
        )
        self._begun.set()

    def _reset(self) -> str | None:
        if self._closing:
            return None
        self._send(ResetWanted())
        return self._resets.get()

    def _grow(self, wanted: int) -> None:
        while self._size < min(wanted, self._prepare.settings.jobs):
            self._spawn(functools.partial(self._work, self._size))
            self._size += 1

    def _work(self, number: int) -> None:
        worker = Worker(
            self._prepare, self._prepare.first_number + number, self._permissions, self._limiter, self._turns
        )
        done_ahead = self._head_start.work(worker) if worker.is_first else {}
        self._begun.wait()
        trials = self._trials
        trials.enlist(worker)
        self._retry_without_survey(worker)
        if worker.is_first:
            with self._at_work(worker):
                self._send(trials.take_survey(worker, done_ahead))
            self._surveyed.set()
        elif self._prepare.forks and self._head_start.apart.has_collected:
            worker.run(Run("swap", ()))  # starts its servers meanwhile
        self._surveyed.wait()
        trials.brief(worker)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._has_work_for(worker))
            with self._at_work(worker):
                while job := self._next_job(worker):
                    following = trials.servers.take_turn(worker, job)
                    with self._changed:
                        self._jobs += following
                        self._changed.notify_all()
                    if trials.servers.is_check_due():
                        trials.check_servers(worker)

    @contextlib.contextmanager
    def _at_work(self, worker: Worker) -> Iterator[None]:
        with self._changed:
            if self._closing:
                raise Closing
            self._busy.add(worker)
        try:
            yield
        finally:
            try:
                worker.closing = False
                self._trials.servers.clean_up(worker)
            finally:
                with self._changed:
                    self._busy.remove(worker)
                    self._changed.notify_all()

    def _has_work_for(self, worker: Worker) -> bool:
        if worker.is_first:
            return bool(self._queue or self._jobs or self._review_wanted)
        if not self._trials.servers.side_by_side:
            return False
        return bool(self._queue or (self._jobs and self._trials.allows_plain_runs_at_once()))

    def _next_job(self, worker: Worker) -> Job | None:
        with self._changed:
            if self._closing or not self._has_work_for(worker):
                return None
            if self._queue:
                return functools.partial(self._decide, *self._next())
            if self._jobs:
                return self._jobs.popleft()
            assert self._review_wanted
            wanted, self._review_wanted = self._review_wanted, None
            self._changed.wait_for(lambda: self._busy == {worker})
            return functools.partial(self._review, wanted)

    def _decide(self, seed: Seed, plain: bool, worker: Worker) -> list[Job]:
        self._send(self._trials.decide(worker, seed, plain))
        return []

    def _review(self, wanted: Review, worker: Worker) -> list[Job]:
        self._send(self._trials.review(worker, wanted))
        return []

    def _next(self) -> tuple[Seed, bool]:
        """In the order of the draw. Of the last few, long ones go first, so that the workers end together."""
        if self._size > 1 and len(self._queue) <= _LAST_FEW * self._size:
            work = next((one for one in self._queue if self._trials.may_be_long(one[0])), self._queue[0])
            self._queue.remove(work)
            return work
        return self._queue.popleft()

    def _retry_without_survey(self, worker: Worker) -> None:
        """Until there is a seed that its known tests do not settle. Most runs of retries alone have none."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._needs_survey or self._queue or self._review_wanted)
                if self._needs_survey:
                    return
                if not self._queue:
                    self._review_wanted = None
                    self._send(self._trials.reviewed())
                    continue
                seed, plain = self._queue.popleft()
            if decided := self._trials.retry(worker, seed):
                self._send(decided)
                continue
            with self._changed:
                self._queue.appendleft((seed, plain))
                self._needs_survey = True
                self._changed.notify_all()


def _names_xdist(prepare: Prepare) -> bool:
    """Whether the project may look at xdist's variables. Otherwise they would only change what plugins do."""
    for folder, _, names in os.walk(place(prepare.original.tree, prepare.original.base)):
        for file in (Path(folder, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(OSError):
                if b"PYTEST_XDIST_" in file.read_bytes():
                    return True
    return False
