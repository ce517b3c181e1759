"""The workers of one supervisor, and which of them does what next."""

from __future__ import annotations

import functools
import threading
from collections import deque
from collections.abc import Callable

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.workers.confirmation import Confirmation, Job
from pytest_faultseed.trials.workers.head_start import HeadStart
from pytest_faultseed.trials.workers.limits import Limiter
from pytest_faultseed.trials.workers.messages import Begin, Confirm, Prepare, Review, Try
from pytest_faultseed.trials.workers.trials import Trials
from pytest_faultseed.trials.workers.turns import Turns
from pytest_faultseed.trials.workers.worker import Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions

_LAST_FEW = 12  # seeds for each worker

Spawn = Callable[[Callable[[], None]], None]


class Pool:
    """Each worker has a thread for life: a server dies with the thread that started it."""

    _trials: Trials

    def __init__(
        self, prepare: Prepare, head_start: HeadStart, send: Callable[[object], None], spawn: Spawn
    ) -> None:
        self._prepare = prepare
        self._send = send
        self._spawn = spawn
        self._head_start = head_start
        self._permissions = Permissions()
        self._limiter = Limiter(prepare.settings.timeout, prepare.settings.jobs)
        self._turns = Turns()
        self._size = 0
        self._begun, self._surveyed = threading.Event(), threading.Event()
        self._changed = threading.Condition()  # guards the rest
        self._queue: deque[tuple[Seed, bool]] = deque()
        self._jobs: deque[Job] = deque()
        self._review_wanted: Review | None = None
        self._needs_survey = True
        self._grow(2)  # more when it is known that there is work for them

    def handle(self, message: Begin | Try | Confirm | Review) -> None:
        if isinstance(message, Begin):
            self._grow(len(message.seeds))
            alone = self._size == 1 and message.only_pool
            self._limiter.begin(message.visible)
            self._head_start.end(message)
            self._trials = Trials(self._prepare, message, self._permissions, self._head_start.probing, alone)
            only_retries = set(message.seeds) <= message.retries.keys()
            self._needs_survey = bool(not self._prepare.forks or message.visible.failed or not only_retries)
            self._begun.set()
            return
        with self._changed:
            if isinstance(message, Try):
                self._queue += [(seed, message.plain) for seed in message.seeds]
            elif isinstance(message, Confirm):
                self._jobs.append(Confirmation(message, self._trials, self._send).first_job)
                self._needs_survey = True
            else:
                self._review_wanted = message
            self._changed.notify_all()

    def _grow(self, wanted: int) -> None:
        while self._size < min(wanted, self._prepare.settings.jobs):
            self._spawn(functools.partial(self._work, self._size))
            self._size += 1

    def _work(self, number: int) -> None:
        worker = Worker(
            self._prepare, self._prepare.first_number + number, self._permissions, self._limiter, self._turns
        )
        done_ahead = self._head_start.work(worker) if number == 0 else {}
        self._begun.wait()
        trials = self._trials
        trials.enlist(worker)
        self._retry_without_survey(worker)
        if number == 0:
            self._send(trials.take_survey(worker, done_ahead))
            self._surveyed.set()
        elif self._prepare.forks:
            worker.run(Run("swap", ()))  # starts its servers meanwhile
        self._surveyed.wait()
        worker.late_fork = trials.survey.trace.late_fork
        # A plain run that collides with another over a port or a file would only be split in vain.
        takes_jobs = number == 0 or not trials.survey.trace.use_shared_resources
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: (
                        self._queue or (self._jobs and takes_jobs) or (self._review_wanted and number == 0)
                    )
                )
                work = self._next() if self._queue else None
                job = self._jobs.popleft() if self._jobs and takes_jobs and not work else None
            if work:
                self._send(trials.decide(worker, *work))
            elif job:
                following = job(worker)
                with self._changed:
                    self._jobs += following
                    self._changed.notify_all()
            elif wanted := self._review_wanted:
                self._review_wanted = None
                self._send(trials.review(worker, wanted.flaky))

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
