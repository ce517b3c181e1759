"""Getting a verdict on every seed from the crews, whichever of them are lost on the way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pytest

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.workers.connections import Connection, Inbox
from pytest_faultseed.trials.workers.messages import (
    Begin,
    Judged,
    Lost,
    Prepare,
    Result,
    Settle,
    Settled,
    Surveyed,
    Task,
    TaskDone,
    Try,
)
from pytest_faultseed.trials.workers.xdist_controller import XdistDealer


class SupervisorLost(Exception):
    """There is nobody left to do the work."""


class Dispatcher:
    def __init__(self, config: pytest.Config, supervisor: Connection) -> None:
        self._config = config
        self._supervisor = supervisor
        self._inbox = Inbox()
        self._crews: list[Connection] = []
        self._reserve: tuple[Prepare, Begin] | None = None
        self._unsteady: frozenset[int] = frozenset()
        self._results: dict[type, Any] = {}
        self.surveyed: Surveyed | None = None
        self.notes: list[str] = []
        self._inbox.add(supervisor)

    def wait_for(self, task: type[Task[Result]]) -> Result:
        while (result := self.result_of(task)) is None:
            self._receive()
        return result

    def result_of(self, task: type[Task[Result]]) -> Result | None:
        """None if it has not come yet."""
        return self._results.get(task)

    def begin(self, begin: Begin, workers: Sequence[Connection] = (), reserve: Prepare | None = None) -> None:
        """With `reserve`, the supervisor has no crew yet, and gets one only if no worker is left."""
        self._crews = list(workers) if reserve else [self._supervisor]
        self._reserve = (reserve, begin) if reserve else None
        for crew in self._crews:
            if crew is not self._supervisor:
                self._inbox.add(crew)
            crew.send(replace(begin, company=len(self._crews) > 1))

    def run(
        self,
        seeds: Sequence[Seed],
        trials: dict[str, Trial | None],
        fresh: bool,
        progress: Callable[[], None],
    ) -> None:
        """Fill `trials` as verdicts come in, so that an interruption keeps them. None: past the budget."""
        waiting = list(seeds)
        while waiting:
            if not self._crews and self._reserve:
                self._crews = [self._supervisor]
                for message in self._reserve:
                    self._supervisor.send(message)
            judged = self._deal(waiting, trials, fresh, progress)
            for crew in list(self._crews):
                self._settle(crew, trials)
            for crew in judged.keys() - set(self._crews):  # never reviewed, so not to be trusted
                for seed in judged[crew]:
                    del trials[seed.id]
            waiting = [seed for seed in waiting if seed.id not in trials]

    def close(self) -> None:
        for connection in {*self._crews, self._supervisor}:
            connection.close()

    def _deal(
        self, seeds: list[Seed], trials: dict[str, Trial | None], fresh: bool, progress: Callable[[], None]
    ) -> dict[Connection, list[Seed]]:
        owed = dict.fromkeys(self._crews, 0)
        judged: dict[Connection, list[Seed]] = {crew: [] for crew in self._crews}

        def give(crew: Connection, share: Sequence[Seed]) -> None:
            owed[crew] += len(share)
            crew.send(Try(tuple(share), fresh))

        dealer = XdistDealer(self._config, self._crews, seeds, give) if len(self._crews) > 1 else None
        if not dealer:
            give(self._crews[0], seeds)
        while any(owed.values()):
            crew, message = self._receive()
            if crew not in owed:
                continue
            if isinstance(message, Judged):
                owed[crew] -= 1
                judged[crew].append(message.seed)
                trials[message.seed.id] = message.trial
                self._unsteady |= message.unsteady
                if dealer:
                    dealer.done(crew, message.seed)
                progress()
            elif isinstance(message, Lost):
                del owed[crew]
                if dealer:
                    dealer.lost(crew)
        return judged

    def _settle(self, crew: Connection, trials: dict[str, Trial | None]) -> None:
        crew.send(Settle(self._unsteady))
        while crew in self._crews:
            sender, message = self._receive()
            if sender is crew and isinstance(message, Settled):
                trials.update((trial.seed.id, trial) for trial in message.revised)
                self._unsteady |= message.unsteady
                self.notes += message.notes
                return

    def _receive(self) -> tuple[Connection, object]:
        connection, message = self._inbox.take()
        if isinstance(message, TaskDone):
            self._results[message.kind] = message.result
        elif isinstance(message, Surveyed):
            self.surveyed = self.surveyed or message
        elif isinstance(message, Lost):
            if connection is self._supervisor:
                raise SupervisorLost(message.why)
            if connection in self._crews:
                self._crews.remove(connection)
                connection.close()
                self.notes.append(f"The seeds of {connection.name} ran elsewhere, because {message.why}.")
        return connection, message
