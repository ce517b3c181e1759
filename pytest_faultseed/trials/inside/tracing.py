"""Which tests run which lines."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Mapping
from typing import NoReturn, Protocol

from pytest_faultseed.trials.inside.modules import loaded_sources
from pytest_faultseed.trials.inside.probed_lines import ProbedLines
from pytest_faultseed.trials.inside.untraced import UntracedUses
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.run import COLLECTION, Run
from pytest_faultseed.trials.runs.trace import Trace


class Lines(Protocol):
    def take(self) -> Mapping[str, int]:
        """By source and as bits, the lines that have run since the last call."""


class Tracer:
    def __init__(self, layout: Layout, run: Run, context: int, give_up: Callable[[str], NoReturn]) -> None:
        self.trace = Trace()
        self.context = context
        self._stopped = False
        if context == COLLECTION:
            self.trace.readers = {source: {COLLECTION} for source in loaded_sources(layout)}
        self._lines: Lines
        if run.probed:
            self._lines = ProbedLines(layout, run.probed, self.trace, give_up)
        else:
            from pytest_faultseed.trials.inside.covered_lines import CoveredLines

            self._lines = CoveredLines(layout, run.traced, self._lose_sight)
        self._untraced = UntracedUses(layout, self.trace, lambda: self.context)
        atexit.register(self.stop)  # after the project's exit handlers, and before coverage's own

    def switch(self, context: int) -> None:
        """Credit what ran since the last switch to the context that is ending."""
        self._untraced.look_for_children()
        for source, lines in self._lines.take().items():
            by_test = self.trace.lines.setdefault(source, {})
            by_test[self.context] = by_test.get(self.context, 0) | lines
        self.context = context

    def stop(self) -> Trace:
        if not self._stopped:
            self.switch(self.context)
            self._stopped = True
        return self.trace

    def _lose_sight(self) -> None:
        if not self._stopped:
            self.trace.untraced.add(self.context)
