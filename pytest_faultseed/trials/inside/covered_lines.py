"""The lines that run, as coverage.py traces them, and where it cannot follow."""

from __future__ import annotations

import contextlib
import importlib.util
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from os.path import realpath
from sys import gettrace, settrace

import coverage
from coverage.exceptions import ConfigError

from pytest_faultseed.private.interpreter import traced_lines
from pytest_faultseed.trials.inside.untraced import COMPILERS
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import line_bits


class CoveredLines:
    def __init__(self, layout: Layout, sources: Sequence[str], lose_sight: Callable[[], None]) -> None:
        """`lose_sight` is called for a test that may have run lines unseen."""
        self._lose_sight = lose_sight
        self._sources: dict[str, list[str]] = {}
        for source in sources:
            for file in layout.files[source]:
                self._sources.setdefault(realpath(file), []).append(source)
        self._lines = traced_lines(_start_coverage(list(self._sources)))
        self._function = gettrace()

    def take(self) -> dict[str, int]:
        if gettrace() is not self._function or not COMPILERS.isdisjoint(sys.modules):
            self._lose_sight()
            settrace(self._function)
        found: dict[str, int] = defaultdict(int)
        for file, live in self._lines.copy().items():
            if live:
                lines = live.copy()  # other threads may be adding to it
                live -= lines
                for source in self._sources.get(file, ()):
                    found[source] |= line_bits(lines)
        return found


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
