"""Which tests run which lines, and where the tracer cannot follow them."""

from __future__ import annotations

import atexit
import contextlib
import importlib.util
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from os.path import realpath
from sys import gettrace, settrace
from threading import get_ident
from typing import Any

import coverage
from coverage.exceptions import ConfigError

from pytest_faultseed.private.interpreter import traced_lines
from pytest_faultseed.trials.inside.modules import loaded_sources
from pytest_faultseed.trials.inside.untraced import UntracedUses, watch_for_fork_guards
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.run import COLLECTION
from pytest_faultseed.trials.runs.trace import Trace, line_bits


class Tracer:
    def __init__(
        self, layout: Layout, sources: Sequence[str], context: int, spare: coverage.Coverage | None
    ) -> None:
        self.trace = Trace()
        self._stopped = False
        self.context = context
        self._sources: dict[str, list[str]] = {}
        for source in sources:
            for file in layout.files[source]:
                self._sources.setdefault(realpath(file), []).append(source)
        if context == COLLECTION:
            self.trace.readers = {source: {COLLECTION} for source in loaded_sources(layout)}
        self._end_fork_watch: Callable[[], None] | None = watch_for_fork_guards(layout, self.trace)
        self._untraced = UntracedUses(layout, self.trace, lambda: self.context)
        tracer = spare or _start_coverage(list(self._sources))
        if spare:
            spare.start()
        self._lines = traced_lines(tracer)
        atexit.register(self.stop)  # after the project's exit handlers, and before coverage's own
        self._function = gettrace()
        self._thread = get_ident()

        def hook(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "sys.settrace" and get_ident() == self._thread:
                self._check_tracer()

        sys.addaudithook(hook)

    def switch(self, context: int) -> None:
        """Credit what ran since the last switch to the context that is ending."""
        if get_ident() == self._thread and not self._check_tracer():
            settrace(self._function)
        self._untraced.look_for_children()
        if context != COLLECTION and self._end_fork_watch:
            self._end_fork_watch()
            self._end_fork_watch = None
        for file, live in self._lines.copy().items():
            if live:
                lines = live.copy()  # other threads may be adding to it
                live -= lines
                for source in self._sources.get(file, ()):
                    by_test = self.trace.lines.setdefault(source, {})
                    by_test[self.context] = by_test.get(self.context, 0) | line_bits(lines)
        self.context = context

    def stop(self) -> Trace:
        if not self._stopped:
            self.switch(self.context)
            self._stopped = True
        return self.trace

    def _check_tracer(self) -> bool:
        ours = self._stopped or gettrace() is self._function
        if not ours:
            self.trace.untraced.add(self.context)
        return ours


def spare_coverage(layout: Layout) -> coverage.Coverage:
    """The first start takes longer than most runs, so a server makes it once for its children."""
    tracer = _start_coverage([realpath(file) for files in layout.files.values() for file in files])
    tracer.stop()
    return tracer


def _start_coverage(files: list[str]) -> coverage.Coverage:
    greenlets = ["greenlet"] if importlib.util.find_spec("greenlet") else []
    tracer = coverage.Coverage(
        data_file=None,
        config_file=False,
        include=[re.sub(r"[][*?]", "?", file) for file in files],
        concurrency=["thread", *greenlets],
    )
    with contextlib.suppress(ConfigError):  # an option since 7.9, and the default before
        tracer.set_option("run:core", "ctrace")  # sysmon reports a line once only
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tracer.start()
    return tracer
