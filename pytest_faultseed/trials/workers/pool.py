"""The workers of one supervisor, and which of them does what next."""

from __future__ import annotations

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.workers.confirmation import Confirmation, Job
from pytest_faultseed.trials.workers.limits import Limiter
from pytest_faultseed.trials.workers.messages import (
    Begin,
    Confirm,
    Decided,
    Examine,
    Prepare,
    ResetDone,
    ResetWanted,
    Review,
    Try,
    Work,
)
from pytest_faultseed.trials.workers.surveying import HeadStart
from pytest_faultseed.trials.workers.trials import Trials
from pytest_faultseed.trials.workers.worker import Closing, Turns, Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.copying import place

_LAST_FEW = 12  # seeds for each worker
_CLEAN_UP_TIME = 25  # seconds. pytest waits a little longer

Spawn = Callable[[Callable[[], None]], None]


class Pool:
    """Queues the work. Each worker has a thread for life, since a fork server dies with its thread."""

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
        self._disk = Turns()
        self._size = 0
        self._workers: list[Worker] = []
        self._resets: SimpleQueue[str | None] = SimpleQueue()
        self._begun, self._surveyed = threading.Event(), threading.Event()
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[Seed, Try]] = deque()
        self._jobs: deque[Job] = deque()
        self._review_wanted: Review | None = None
        self._needs_survey = True
        self._busy: set[Worker] = set()  # they have a job, or have yet to clean up after one
        self._closing = False
        self._grow(2)  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Confirm | Examine | Review | ResetDone) -> None:
        with self._changed:
            match message:
                case ResetDone():
                    self._resets.put(message.problem)
                case Begin():
                    self._begin(message)
                case Try():
                    self._queue += [(seed, message) for seed in message.seeds]
                case Confirm():
                    confirmation = Confirmation(message, self._trials, self._send)
                    self._jobs.append(partial(confirmation.first_job, self._head_start))
                    self._needs_survey = True
                case Examine():
                    self._jobs += [partial(self._examine, message, seed) for seed in message.seeds]
                    self._needs_survey = True
                case Review():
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
        settings = self._prepare.settings
        self._grow(len(begin.seeds))
        self._limiter.begin(begin.visible)
        self._head_start.end(begin)
        alone = self._size == 1 and begin.only_pool
        reset = self._reset if settings.resets else None
        self._trials = Trials(self._prepare, begin, self._permissions, alone, reset)
        only_retries = set(begin.seeds) <= begin.retries.keys()
        may_use_servers = settings.addresses or settings.resets
        can_do_without = (
            only_retries and self._prepare.forks and not (begin.visible.failed or may_use_servers)
        )
        self._needs_survey = not can_do_without
        self._begun.set()

    def _reset(self) -> str | None:
        """Have pytest run the user's command that puts the servers back."""
        if self._closing:
            return None
        self._send(ResetWanted())
        return self._resets.get()

    def _grow(self, wanted: int) -> None:
        while self._size < min(wanted, self._prepare.settings.jobs):
            self._spawn(partial(self._work, self._prepare.first_number + self._size))
            self._size += 1

    def _work(self, number: int) -> None:
        """Be one worker's thread: get through the survey, and then take jobs for good."""
        worker = Worker(self._prepare, number, self._permissions, self._limiter, self._disk)
        self._workers.append(worker)
        done_ahead = self._head_start.work(worker) if worker.is_first else {}
        self._begun.wait()
        trials = self._trials
        worker.begin(trials.visible)
        self._retry_without_survey(worker)
        if worker.is_first:
            with self._at_work(worker):
                surveyed = trials.take_survey(worker, self._head_start.probing, done_ahead)
                self._send(replace(surveyed, packed=self._head_start.packed))
            self._surveyed.set()
        elif self._prepare.forks and self._head_start.apart.has_collected:
            worker.run(Run("swap", ()))  # starts its fork servers meanwhile
        self._surveyed.wait()
        trials.brief(worker)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._has_work_for(worker))
            with self._at_work(worker):
                while job := self._next_job(worker):
                    following = trials.servers.take_turn(worker, job)
                    with self._changed:
                        self._jobs.extendleft(reversed(following))  # another plain run must not wait
                        self._changed.notify_all()
                    if trials.servers.is_check_due():
                        trials.check_servers(worker)

    def _retry_without_survey(self, worker: Worker) -> None:
        """Try a baseline's seeds, until one is not settled by its known tests. Most runs have none."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._needs_survey or self._queue or self._review_wanted)
                if self._needs_survey:
                    return
                if not self._queue:
                    self._review_wanted = None
                    self._send(self._trials.nothing_revised())
                    continue
                seed, request = self._queue.popleft()
            if decided := self._trials.retry(worker, seed):
                self._send(decided)
                continue
            with self._changed:
                self._queue.appendleft((seed, request))
                self._needs_survey = True
                self._changed.notify_all()

    @contextlib.contextmanager
    def _at_work(self, worker: Worker) -> Iterator[None]:
        """Count a worker as busy, until it has torn down its fixtures."""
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
        if self._queue:
            return self._trials.servers.side_by_side
        return bool(self._jobs) and self._shares_jobs()

    def _shares_jobs(self) -> bool:
        """Say whether several workers take jobs. A plain run that lost a port or a file would be split."""
        trials = self._trials
        return self._size > 1 and trials.servers.side_by_side and not trials.survey.trace.use_shared_resources

    def _next_job(self, worker: Worker) -> Job | None:
        with self._changed:
            if self._closing or not self._has_work_for(worker):
                return None
            if self._queue:
                return partial(self._decide, *self._next_seed())
            if self._jobs:
                return self._jobs.popleft()
            assert self._review_wanted
            wanted, self._review_wanted = self._review_wanted, None
            self._changed.wait_for(lambda: self._busy == {worker})
            return partial(self._review, wanted)

    def _next_seed(self) -> tuple[Seed, Try]:
        """Go by the draw. Of the last few, long ones go first, so that the workers end together."""
        if self._size > 1 and len(self._queue) <= _LAST_FEW * self._size:
            for waiting in self._queue:
                if self._trials.may_be_long(waiting[0]):
                    self._queue.remove(waiting)
                    return waiting
        return self._queue.popleft()

    def _decide(self, seed: Seed, request: Try, worker: Worker) -> list[Job]:
        may_put_off = request.may_put_off and self._shares_jobs()
        self._send(self._trials.decide(worker, seed, request.plain, may_put_off))
        return []

    def _examine(self, request: Examine, seed: Seed, worker: Worker) -> list[Job]:
        execute = self._trials.runs.executor(Work.GAPS, worker)
        self._send(Decided(seed, request.examine(request.trials[seed], self._trials, execute)))
        return []

    def _review(self, wanted: Review, worker: Worker) -> list[Job]:
        reasons = (each.unavailable.get("swap") for each in self._workers)
        self._send(self._trials.review(worker, wanted, why_no_swap=next(filter(None, reasons), None)))
        return []


def _names_xdist(prepare: Prepare) -> bool:
    """Say whether the project may look at xdist's variables. If not, they would only affect plugins."""
    for folder, _, names in os.walk(place(prepare.original.tree, prepare.original.base)):
        for file in (Path(folder, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(OSError):
                if b"PYTEST_XDIST_" in file.read_bytes():
                    return True
    return False
