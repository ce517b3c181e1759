"""The lines that run, as coverage.py traces them, and where it cannot follow."""

from __future__ import annotations

import contextlib
import importlib.util
import re
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from os.path import realpath
from sys import gettrace, settrace
from threading import get_ident
from typing import Any

import coverage
from coverage.exceptions import ConfigError

from pytest_faultseed.private.interpreter import current_frame, traced_lines
from pytest_faultseed.trials.inside.untraced import COMPILERS
from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.run import SHARED_FIXTURE
from pytest_faultseed.trials.runs.trace import line_bits

_EVENTS = frozenset({"sys.settrace", "sys.setprofile", "sys.addaudithook", "_thread.start_new_thread"})


class CoveredLines:
    def __init__(
        self, layout: Layout, sources: Sequence[str], lose_sight: Callable[[int | None], None]
    ) -> None:
        """`lose_sight` takes a test, or None for the one that is running."""
        self._tree = layout.tree
        self._lose_sight = lose_sight
        self._sources: dict[str, list[str]] = {}
        for source in sources:
            for file in layout.files[source]:
                self._sources.setdefault(realpath(file), []).append(source)
        self._lines = traced_lines(_start_coverage(list(self._sources)))
        self._function = gettrace()
        self._thread = get_ident()
        listen(_EVENTS, self._notice)

    def take(self) -> dict[str, int]:
        if self._was_replaced():
            settrace(self._function)
        if not COMPILERS.isdisjoint(sys.modules):
            self._lose_sight(None)
        found: dict[str, int] = defaultdict(int)
        for file, live in self._lines.copy().items():
            if live:
                lines = live.copy()  # other threads may be adding to it
                live -= lines
                for source in self._sources.get(file, ()):
                    found[source] |= line_bits(lines)
        return found

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        """The tracer is off inside the interpreter's hooks, and in threads that `threading` did not start."""
        if event == "sys.settrace":
            self._was_replaced()
        elif event == "sys.addaudithook":
            if current_frame(2).f_code.co_filename.startswith(self._tree):
                self._lose_sight(SHARED_FIXTURE)  # it stays for all later tests
        elif not (arguments and isinstance(getattr(arguments[0], "__self__", None), threading.Thread)):
            self._lose_sight(None)

    def _was_replaced(self) -> bool:
        replaced = get_ident() == self._thread and gettrace() is not self._function
        if replaced:
            self._lose_sight(None)
        return replaced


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
