"""Getting a verdict on every seed from the crews, whichever of them are lost on the way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import pytest

from pytest_faultseed.record import Forecast, Seed, Trial
from pytest_faultseed.session.distribution import XdistDealer
from pytest_faultseed.session.link import Inbox, Link
from pytest_faultseed.session.tasks import Drawn
from pytest_faultseed.trials.messages import Begin, Judged, Lost, Prepare, Settle, Settled, Surveyed, Try


class HelperLost(Exception):
    """There is nobody left to do the work."""


class Campaign:
    def __init__(self, config: pytest.Config, helper: Link) -> None:
        self._config = config
        self._helper = helper
        self._inbox = Inbox()
        self._crews: list[Link] = []
        self._reserve: tuple[Prepare, Begin] | None = None
        self._unsteady: frozenset[int] = frozenset()
        self._drawn: Drawn | None = None
        self._forecast: Forecast | None = None
        self.surveyed: Surveyed | None = None
        self.notes: list[str] = []
        self._inbox.add(helper)

    def drawn(self) -> Drawn:
        while self._drawn is None:
            self._receive()
        return self._drawn

    def forecast(self, wait: bool) -> Forecast | None:
        while wait and self._forecast is None:
            self._receive()
        return self._forecast

    def begin(self, begin: Begin, workers: Sequence[Link] = (), reserve: Prepare | None = None) -> None:
        """With `reserve`, the helper has no crew yet, and gets one only if no worker is left."""
        self._crews = list(workers) if reserve else [self._helper]
        self._reserve = (reserve, begin) if reserve else None
        for crew in self._crews:
            if crew is not self._helper:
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
                self._crews = [self._helper]
                for message in self._reserve:
                    self._helper.send(message)
            judged = self._deal(waiting, trials, fresh, progress)
            for crew in list(self._crews):
                self._settle(crew, trials)
            for crew in judged.keys() - set(self._crews):  # never reviewed, so not to be trusted
                for seed in judged[crew]:
                    del trials[seed.id]
            waiting = [seed for seed in waiting if seed.id not in trials]

    def close(self) -> None:
        for link in {*self._crews, self._helper}:
            link.close()

    def _deal(
        self, seeds: list[Seed], trials: dict[str, Trial | None], fresh: bool, progress: Callable[[], None]
    ) -> dict[Link, list[Seed]]:
        owed = dict.fromkeys(self._crews, 0)
        judged: dict[Link, list[Seed]] = {crew: [] for crew in self._crews}

        def give(crew: Link, share: Sequence[Seed]) -> None:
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

    def _settle(self, crew: Link, trials: dict[str, Trial | None]) -> None:
        crew.send(Settle(self._unsteady))
        while crew in self._crews:
            sender, message = self._receive()
            if sender is crew and isinstance(message, Settled):
                trials.update((trial.seed.id, trial) for trial in message.revised)
                self._unsteady |= message.unsteady
                self.notes += message.notes
                return

    def _receive(self) -> tuple[Link, object]:
        link, message = self._inbox.take()
        if isinstance(message, Drawn):
            self._drawn = message
        elif isinstance(message, Forecast):
            self._forecast = message
        elif isinstance(message, Surveyed):
            self.surveyed = self.surveyed or message
        elif isinstance(message, Lost):
            if link is self._helper:
                raise HelperLost(message.why)
            if link in self._crews:
                self._crews.remove(link)
                link.close()
                self.notes.append(f"The seeds of {link.name} ran elsewhere, because {message.why}.")
        return link, message
