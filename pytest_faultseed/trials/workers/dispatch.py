"""Getting a verdict on every seed from the pools, whichever of them are lost on the way."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pytest_faultseed.record.run import Confinement, Seed, Trial
from pytest_faultseed.trials.workers.connections import Connection, Inbox
from pytest_faultseed.trials.workers.messages import (
    Begin,
    Confirm,
    Decided,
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
)
from pytest_faultseed.trials.workers.timesheet import Work

_AHEAD = 2  # seeds that a pool holds at once, where there are several pools


class SupervisorLost(Exception):
    """There is nobody left to do the work."""


class Dispatcher:
    def __init__(self, supervisor: Connection, reset: Callable[[], str | None]) -> None:
        """`reset` puts the tests' servers back, and says what went wrong."""
        self._supervisor = supervisor
        self._reset = reset
        self._inbox = Inbox()
        self._pools: list[Connection] = []
        self._reserve: tuple[Prepare, Begin] | None = None
        self._flaky: frozenset[int] = frozenset()
        self._results: dict[type, Any] = {}
        self.surveyed: Surveyed | None = None
        self.notes: list[str] = []
        self.confinements: set[Confinement] = set()  # of the machines that tried seeds
        self.seconds: dict[Work, float] = {}
        self._inbox.add(supervisor)

    def wait_for(self, task: type[Task[Result]]) -> Result:
        while (result := self.result_of(task)) is None:
            self._receive()
        return result

    def wait_for_survey(self) -> Surveyed | None:
        """None if every pool was lost first."""
        while self._pools and not self.surveyed:
            self._receive()
        return self.surveyed

    def result_of(self, task: type[Task[Result]]) -> Result | None:
        """None if it has not come yet."""
        return self._results.get(task)

    def begin(self, begin: Begin, workers: Sequence[Connection] = (), reserve: Prepare | None = None) -> None:
        """With `reserve`, the supervisor has no pool yet, and gets one only if no worker is left."""
        self._pools = list(workers) if reserve else [self._supervisor]
        self._reserve = (reserve, begin) if reserve else None
        for pool in self._pools:
            if pool is not self._supervisor:
                self._inbox.add(pool)
            pool.send(replace(begin, only_pool=len(self._pools) == 1))

    def run(
        self, request: Try | Confirm, trials: dict[str, Trial | None], progress: Callable[[], None]
    ) -> None:
        """Fill `trials` as verdicts come in, so that an interruption keeps them. None: past the budget."""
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
                    del trials[seed.id]
            waiting = [seed for seed in waiting if seed.id not in trials]

    def check_servers(self) -> None:
        """After the last seed, have the pools see that the tests still pass."""
        for pool in list(self._pools):
            self._review(pool, {}, is_last=True)

    def close(self) -> None:
        for connection in {*self._pools, self._supervisor}:
            connection.close()

    def _deal(
        self, request: Try | Confirm, trials: dict[str, Trial | None], progress: Callable[[], None]
    ) -> dict[Connection, list[Seed]]:
        """Hand out the seeds in the order of the draw, so that a part of it is a fair sample."""
        pools = self._pools
        # One plain run serves for many seeds, and one server only for one worker.
        if isinstance(request, Confirm) or (self.surveyed and not self.surveyed.side_by_side):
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
                trials[message.seed.id] = message.trial
                self._flaky |= message.flaky
                give(pool, 1)
                progress()
            elif isinstance(message, Lost):
                del owed[pool]
        return decided

    def _review(self, pool: Connection, trials: dict[str, Trial | None], is_last: bool = False) -> None:
        pool.send(Review(self._flaky, is_last))
        while pool in self._pools:
            sender, message = self._receive()
            if sender is pool and isinstance(message, Reviewed):
                trials.update((trial.seed.id, trial) for trial in message.revised)
                self._flaky |= message.flaky
                self.notes += message.notes
                self.confinements.add(message.confinement)
                for work, seconds in message.seconds.items():
                    self.seconds[work] = self.seconds.get(work, 0) + seconds
                return

    def _receive(self) -> tuple[Connection, object]:
        connection, message = self._inbox.take()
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
