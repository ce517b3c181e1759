"""The state of the process that runs one order."""

from __future__ import annotations

from collections.abc import Callable
from os import _exit
from typing import TYPE_CHECKING

from pytest_faultseed.trials.inside.effects import EffectWatcher
from pytest_faultseed.trials.inside.watching import Watcher
from pytest_faultseed.trials.runs import orders
from pytest_faultseed.trials.runs.journal import Journal
from pytest_faultseed.trials.runs.orders import COLLECTION, Event, Order, Sightings, Station

if TYPE_CHECKING:
    from coverage import Coverage

    from pytest_faultseed.trials.inside.tracing import Tracer
    from pytest_faultseed.trials.runs.launch import VisibleRun


class TrialProcess:
    baseline: VisibleRun
    order: Order
    context: int

    def __init__(self, station: Station) -> None:
        self.station = station
        self.journal = Journal(f"{station.folder}/{orders.JOURNAL_FILE}")
        self.tracer: Tracer | None = None
        self._watcher: Watcher | None = None
        self._spare: Coverage | None = None
        self.status: int | None = None
        self._effects = EffectWatcher(station, self.journal)

    def load_baseline(self) -> None:
        if not hasattr(self, "baseline"):
            self.baseline = orders.load(self.station.folder, orders.BASELINE_FILE)

    def warm_up(self) -> None:
        """In the swap server, before it forks."""
        if self._spare is None and orders.load(self.station.folder, orders.ORDER_FILE).traced:
            from pytest_faultseed.trials.inside.tracing import spare_coverage

            self._spare = spare_coverage(self.station)

    def begin(self, context: int = COLLECTION) -> None:
        self.journal.claim()
        self.load_baseline()
        self.order = orders.load(self.station.folder, orders.ORDER_FILE)
        self.context = context
        self._effects.start()
        if self.order.watched:
            self._watcher = Watcher(self.station, self.order.watched, context)
        if self.order.traced:
            from pytest_faultseed.trials.inside.tracing import Tracer

            self.tracer = Tracer(self.station, self.order.traced, context, self._spare)

    def switch(self, context: int) -> None:
        self.context = context
        if self.tracer:
            self.tracer.switch(context)
        if self._watcher:
            self._watcher.context = context

    def enter(self, context: int) -> None:
        self.switch(context)
        self.journal.write(Event.STARTED, context)

    def finish(self, leave: Callable[[], None] | None = None) -> None:
        """Report, and skip the interpreter's slow clean-up. No report is a crash, whatever the status."""
        if not self.journal.is_owner():
            return
        if self.status is not None:
            if self.tracer:
                orders.save(self.station.folder, orders.SIGHTINGS_FILE, self.tracer.stop())
            elif self._watcher:
                orders.save(
                    self.station.folder, orders.SIGHTINGS_FILE, Sightings(looks=self._watcher.looks())
                )
            self.journal.write(Event.FINISHED, int(self.status))
            if leave and not self._effects.touched:  # its orphans are found only once it has ended
                leave()
        _exit(0)
