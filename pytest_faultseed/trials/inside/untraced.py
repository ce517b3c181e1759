"""Ways in which a test can depend on a source, or on another worker, without running a traced line."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from os import F_OK, access, fsdecode, getcwd, getpid, sep
from os.path import basename, dirname, isabs, join, normpath
from types import CodeType, FrameType
from typing import Any

from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.trials.inside.effects import CHANGES, FORKS, SPAWNS, opens_to_write
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.processes import children, finished_children
from pytest_faultseed.trials.runs.run import SHARED_FIXTURE
from pytest_faultseed.trials.runs.trace import Trace, line_bits

# Programs that libraries ask about the machine, and that run no Python.
_NOT_PYTHON = frozenset({"git", "uname", "file", "ldconfig", "gcc", "cc", "ld", "objdump", "lscpu", "sysctl"})
_IGNORES_ENVIRONMENT = re.compile(r"(python|pypy)[\w.]*(\s+-\w+)*?\s+-[a-zA-Z]*[IE]")
_READS_FOR_OTHERS = frozenset({"linecache", "tokenize", "inspect", "pathlib", "codecs", "contextlib"})
_ONLY_SHOWS_SOURCE = frozenset({"_pytest", "doctest", "traceback", "warnings", "hypothesis", "coverage"})
_ONLY_INSPECTS = _ONLY_SHOWS_SOURCE | {
    "inspect",
    "typing",
    "unittest",
    "asyncio",
    "pluggy",
    "pytest_faultseed",
}
# These compile a function's bytecode to machine code, which the tracer never sees.
_COMPILERS = frozenset({"numba", "torch._dynamo"})


class UntracedUses:
    def __init__(self, layout: Layout, trace: Trace, context: Callable[[], int]) -> None:
        self._layout = layout
        self._trace = trace
        self._context = context
        self._sources = {file: source for source, files in layout.files.items() for file in files}
        self._spawned = False
        self._finished = finished_children()
        handlers: dict[str, Callable[[tuple[Any, ...]], None]] = {
            "open": self._opened,
            "exec": self._executed,
            "object.__getattr__": self._inspected,
            "socket.bind": self._used_socket,
            "socket.connect": self._used_socket,
            "sys.setprofile": self._lose_sight,  # the tracer is off inside such hooks
            "sys.addaudithook": self._added_hook,
            "_thread.start_new_thread": self._started_thread,
            "os.system": lambda arguments: self._started(arguments * 2),
            **dict.fromkeys(SPAWNS.keys() - {"os.system"}, self._started),
            **dict.fromkeys(FORKS, self._lose_sight),
            **dict.fromkeys(CHANGES, self._changed),
        }

        def hook(event: str, arguments: tuple[Any, ...]) -> None:
            if event in handlers:
                with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
                    handlers[event](arguments)

        sys.addaudithook(hook)

    def look_for_children(self) -> None:
        """multiprocessing and extension modules start processes with no audit event."""
        finished = finished_children()
        unannounced = finished != self._finished and not self._spawned
        if unannounced or children(getpid()) or any(name in sys.modules for name in _COMPILERS):
            self._lose_sight()
        self._finished, self._spawned = finished, False

    def _lose_sight(self, arguments: tuple[Any, ...] = ()) -> None:
        self._trace.untraced.add(self._context())

    def _started(self, arguments: tuple[Any, ...]) -> None:
        self._spawned = True
        program, words = arguments[:2]
        command = " ".join(map(fsdecode, words if isinstance(words, list | tuple) else [words]))
        if basename(fsdecode(program or "")) not in _NOT_PYTHON:
            self._lose_sight()
            if self._layout.redirected and _IGNORES_ENVIRONMENT.search(command):
                self._trace.escaped.add(self._context())

    def _started_thread(self, arguments: tuple[Any, ...]) -> None:
        if not isinstance(getattr(arguments[0], "__self__", None), threading.Thread):
            self._lose_sight()

    def _added_hook(self, arguments: tuple[Any, ...]) -> None:
        if current_frame(2).f_code.co_filename.startswith(self._layout.tree):
            self._trace.untraced.add(SHARED_FIXTURE)  # it stays for all later tests

    def _used_socket(self, arguments: tuple[Any, ...]) -> None:
        address = arguments[1]
        if not isinstance(address, tuple):
            self._changed((address,))
        elif address[1:2] != (0,):  # the system gives each worker its own free port
            self._trace.use_shared_resources.add(self._context())

    def _changed(self, arguments: tuple[Any, ...]) -> None:
        path = _absolute(arguments[0])
        private = (
            self._layout.folder + sep,
            self._layout.root + sep,
            "/dev/null",
            "/dev/tty",
            "/dev/std",
            "/proc/",
        )
        if not path.startswith(private) and "__pycache__" not in path and access(dirname(path), F_OK):
            self._trace.use_shared_resources.add(self._context())

    def _opened(self, arguments: tuple[Any, ...]) -> None:
        if opens_to_write(arguments):
            self._changed(arguments)
            return
        path = _absolute(arguments[0])
        known = path in self._sources or path in self._layout.unseeded
        if known and _may_depend_on_text(current_frame(2)):
            if path in self._sources:
                self._trace.readers.setdefault(self._sources[path], set()).add(self._context())
            else:
                self._trace.bypassed.add(self._layout.unseeded[path])

    def _inspected(self, arguments: tuple[Any, ...]) -> None:
        """Whoever takes a function's code can run, compile or read it with no traced line."""
        function, name = arguments
        if name != "__code__" or _package(current_frame(2)) in _ONLY_INSPECTS:
            return
        code = function.__code__
        if source := self._sources.get(code.co_filename):
            by_test, context = self._trace.lines.setdefault(source, {}), self._context()
            by_test[context] = by_test.get(context, 0) | line_bits(_lines_in(code))

    def _executed(self, arguments: tuple[Any, ...]) -> None:
        if source := self._layout.unseeded.get(getattr(arguments[0], "co_filename", "")):
            self._trace.bypassed.add(source)


def watch_for_fork_guards(layout: Layout, trace: Trace) -> Callable[[], None]:
    """Code that keeps its process id, or resets itself in a child, acts differently in a fork.

    These calls have no audit event. Returns the function that ends the watch.
    """
    sources = set().union(*layout.files.values())
    originals = {name: getattr(os, name) for name in ("getpid", "register_at_fork") if hasattr(os, name)}

    def watched(name: str) -> Callable[..., object]:
        def call(*arguments: object, **keywords: object) -> object:
            if name in stand_ins and current_frame(1).f_code.co_filename in sources:
                trace.notices_forks = name
            return originals[name](*arguments, **keywords)

        return call

    def stop() -> None:
        vars(os).update({name: originals[name] for name in stand_ins if getattr(os, name) is stand_ins[name]})
        stand_ins.clear()

    stand_ins = {name: watched(name) for name in originals}
    vars(os).update(stand_ins)
    return stop


def _absolute(path: Any) -> str:
    text = fsdecode(path)
    return normpath(text if isabs(text) else join(getcwd(), text))


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _lines_in(code: CodeType) -> Iterator[int]:
    yield from (line for *_, line in code.co_lines() if line)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _lines_in(constant)


def _may_depend_on_text(opener: FrameType) -> bool:
    """False for an import, whose lines are traced, and for tools that only show the source."""
    if opener.f_code.co_name == "get_data" and opener.f_back and opener.f_back.f_code.co_name == "get_code":
        return False
    frame: FrameType | None = opener
    while frame:
        package = _package(frame)
        if package not in _READS_FOR_OTHERS:
            return package not in _ONLY_SHOWS_SOURCE
        frame = frame.f_back
    return True
