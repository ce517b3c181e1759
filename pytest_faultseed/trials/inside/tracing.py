"""Which tests run which lines, and the ways in which a test can depend on a source without running one."""

from __future__ import annotations

import atexit
import contextlib
import importlib.util
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from os import F_OK, access, fsdecode, getcwd, sep
from os.path import basename, dirname, isabs, join, normpath, realpath
from sys import gettrace, settrace
from types import CodeType, FrameType
from typing import Any, NoReturn

from pytest_faultseed.private.interpreter import current_frame, traced_lines
from pytest_faultseed.trials.runs import marks
from pytest_faultseed.trials.runs.audit_events import CHANGES, FORKS, SPAWNS, listen, opens_to_write
from pytest_faultseed.trials.runs.exchange import MARKS_FILE, Layout
from pytest_faultseed.trials.runs.run import COLLECTION, Probed, Run
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, PROBES_UNFIT, Trace, line_bits, stem
from pytest_faultseed.trials.system.platforms import finished_children, has_children
from pytest_faultseed.trials.workspace.lazy_copies import resolve

_CALLER = 3  # frames above a handler: `notice`, the audit hook, and the code that raised the event
_IGNORES_ENVIRONMENT = re.compile(r"(python|pypy)[\w.]*(\s+-\w+)*?\s+-[a-zA-Z]*[IE]")
_READS_FOR_OTHERS = frozenset({"linecache", "tokenize", "inspect", "pathlib", "codecs", "contextlib"})
_ONLY_SHOWS_SOURCE = frozenset({"_pytest", "doctest", "traceback", "warnings", "hypothesis", "coverage"})
_NOT_SHARED = ("/dev/null", "/dev/tty", "/dev/std", "/proc/")
# These compile a function's bytecode to machine code, which the tracer never sees.
_COMPILERS = frozenset({"numba", "torch._dynamo"})

_GiveUp = Callable[[str], NoReturn]


class Tracer:
    """Fills the trace of a survey, in its process."""

    def __init__(self, layout: Layout, run: Run, context: int, give_up: _GiveUp) -> None:
        self.trace = Trace()
        self._layout = layout
        self._context = context
        self._sources = layout.sources_by_file()
        self._stems = {stem(source) for source in layout.files}
        self._stopped = self._spawned = False
        self._finished_children = finished_children()
        if context == COLLECTION:
            self.trace.readers = {source: {COLLECTION} for source in loaded_sources(layout)}
        self._lines: marks.Marks | _CoveredLines
        if run.probed:
            self._lines = marks.Marks(f"{layout.folder}/{MARKS_FILE}", run.probed)
            self._insist_on_probes(run.probed, give_up)
        else:
            self._lines = _CoveredLines(layout, run.traced, self._lose_sight)
        self._listen()
        atexit.register(self.stop)  # after the project's exit handlers, and before coverage's own

    def switch(self, context: int) -> None:
        """Credit what ran since the last switch to the context that is ending."""
        self._look_for_children()
        for source, lines in self._lines.take().items():
            by_test = self.trace.lines.setdefault(source, {})
            by_test[self._context] = by_test.get(self._context, 0) | lines
        self._context = context

    def stop(self) -> Trace:
        if not self._stopped:
            self.switch(self._context)
            self._stopped = True
        return self.trace

    def _lose_sight(self) -> None:
        if not self._stopped:
            self.trace.untraced.add(self._context)

    def _insist_on_probes(self, probed: Sequence[Probed], give_up: _GiveUp) -> None:
        """Give up if a source is loaded without its probes, as when pytest rewrites its assertions."""
        with_seeds = {one.source for one in probed if one.has_seeds}

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            subject = arguments[0]
            if event == "import" and subject in _COMPILERS:
                give_up(PROBES_UNFIT)
            if isinstance(subject, CodeType) and marks.NAME not in subject.co_names:
                with contextlib.suppress(OSError, ValueError):  # the current folder may be gone
                    source = self._sources.get(_real_file(subject.co_filename))
                    if source in with_seeds and source not in self.trace.readers:
                        give_up(PROBES_UNFIT)

        if not _COMPILERS.isdisjoint(sys.modules):
            give_up(PROBES_UNFIT)
        listen(("exec", "import"), notice)

    def _listen(self) -> None:
        """Follow the files, processes and sockets that the tests use."""
        handlers: dict[str, Callable[[tuple[Any, ...]], None]] = {
            **dict.fromkeys(SPAWNS, self._started),
            **dict.fromkeys(FORKS, self._has_child),
            **dict.fromkeys(CHANGES, self._changed),
            "os.system": lambda arguments: self._started((arguments[0], arguments[0])),
            "open": self._opened,
            "exec": self._executed,
            "socket.bind": self._used_socket,
            "import": lambda arguments: self._loaded(arguments[1] or ""),  # it names only an extension's file
        }
        if self._layout.confinement == "none":  # otherwise the guard tells of servers
            handlers["socket.connect"] = self._used_socket

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
                handlers[event](arguments)

        listen(handlers, notice)

    def _look_for_children(self) -> None:
        """Find the processes that came with no audit event, as from multiprocessing or an extension."""
        finished = finished_children()
        unannounced = finished != self._finished_children and not self._spawned
        if unannounced or has_children():
            self._has_child()
        self._finished_children, self._spawned = finished, False

    def _has_child(self, arguments: tuple[Any, ...] = ()) -> None:
        self.trace.with_children.add(self._context)

    def _started(self, arguments: tuple[Any, ...]) -> None:
        self._spawned = True
        program, words = arguments[:2]
        command = " ".join(map(fsdecode, words if isinstance(words, list | tuple) else [words]))
        if basename(fsdecode(program or "")) not in NOT_PYTHON:
            self._has_child()
            if self._layout.redirected and _IGNORES_ENVIRONMENT.search(command):
                self.trace.escaped.add(self._context)

    def _used_socket(self, arguments: tuple[Any, ...]) -> None:
        address = arguments[1]
        if not isinstance(address, tuple):
            self._changed((address,))
        elif address[1:2] != (0,):  # the system gives each worker its own free port
            self.trace.use_shared_resources.add(self._context)

    def _changed(self, arguments: tuple[Any, ...]) -> None:
        path = _absolute(arguments[0])
        private = (self._layout.folder + sep, self._layout.root + sep, *_NOT_SHARED)
        if not path.startswith(private) and "__pycache__" not in path and access(dirname(path), F_OK):
            self.trace.use_shared_resources.add(self._context)

    def _opened(self, arguments: tuple[Any, ...]) -> None:
        if opens_to_write(arguments):
            self._changed(arguments)
            return
        path = _real_file(arguments[0])
        self.trace.opened.add(path)
        known = path in self._sources or path in self._layout.unseeded
        if known and _may_depend_on_text(current_frame(_CALLER)):
            if path in self._sources:
                self.trace.readers.setdefault(self._sources[path], set()).add(self._context)
            else:
                self.trace.bypassed.add(self._layout.unseeded[path])

    def _executed(self, arguments: tuple[Any, ...]) -> None:
        if isinstance(arguments[0], CodeType):
            self._loaded(arguments[0].co_filename)

    def _loaded(self, name: str) -> None:
        file = _real_file(name)
        if source := self._layout.unseeded.get(file):
            self.trace.bypassed.add(source)
        elif file not in self._sources and stem(file) in self._stems:
            self.trace.namesakes.add(file)


class _CoveredLines:
    """The lines that run, as coverage.py traces them."""

    def __init__(self, layout: Layout, sources: Sequence[str], lose_sight: Callable[[], None]) -> None:
        """`lose_sight` is called for a test that may have run lines unseen."""
        import coverage  # slow, and most surveys do without it

        self._lose_sight = lose_sight
        self._sources: dict[str, list[str]] = {}
        for source in sources:
            for file in layout.files[source]:
                self._sources.setdefault(realpath(file), []).append(source)
        tracer = coverage.Coverage(
            data_file=None,
            config_file=False,
            include=[re.sub(r"[][*?]", "?", file) for file in self._sources],
            concurrency=["thread", "greenlet"] if importlib.util.find_spec("greenlet") else ["thread"],
        )
        with contextlib.suppress(coverage.CoverageException):  # an option since 7.9, and the default before
            tracer.set_option("run:core", "ctrace")  # sysmon reports a line once only
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tracer.start()
        self._lines = traced_lines(tracer)
        self._function = gettrace()

    def take(self) -> dict[str, int]:
        """Return the lines that have run since the last call, by source and as bits."""
        if gettrace() is not self._function or not _COMPILERS.isdisjoint(sys.modules):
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


def loaded_sources(layout: Layout) -> set[str]:
    """Find the sources that this process has imported."""
    loaded = set()
    for module in list(sys.modules.values()):
        with contextlib.suppress(AttributeError):
            file = object.__getattribute__(module, "__dict__").get("__file__")  # a lazy one must stay asleep
            if type(file) is str:
                loaded.add(file)
    return {source for source, files in layout.files.items() if not loaded.isdisjoint(files)}


def _absolute(path: Any) -> str:
    text = fsdecode(path)
    return normpath(text if isabs(text) else join(getcwd(), text))


def _real_file(path: Any) -> str:
    return resolve(_absolute(path), follow=True).path


def _may_depend_on_text(opener: FrameType) -> bool:
    """Say whether the code that opens a source is neither an import, nor a tool that only shows it."""
    if opener.f_code.co_name == "get_data" and opener.f_back and opener.f_back.f_code.co_name == "get_code":
        return False
    frame: FrameType | None = opener
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _READS_FOR_OTHERS:
            return package not in _ONLY_SHOWS_SOURCE
        frame = frame.f_back
    return True
