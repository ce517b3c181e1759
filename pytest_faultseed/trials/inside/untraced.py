"""Ways in which a test can depend on a source, or on another worker, without running a traced line."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from os import F_OK, access, fsdecode, getcwd, sep
from os.path import basename, dirname, isabs, join, normpath
from types import CodeType, FrameType
from typing import Any

from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.trials.inside.effects import CHANGES, FORKS, SPAWNS, opens_to_write
from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, Trace, line_bits, stem
from pytest_faultseed.trials.system.this_process import finished_children, has_children
from pytest_faultseed.trials.workspace.links import resolve

_CALLER = 3  # frames above a handler: `notice`, the audit hook, and the code that raised the event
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
_OF_FUNCTIONS = frozenset({"__code__", "__defaults__", "__kwdefaults__"})
# These compile a function's bytecode to machine code, which the tracer never sees.
COMPILERS = frozenset({"numba", "torch._dynamo"})


class UntracedUses:
    def __init__(self, layout: Layout, trace: Trace, context: Callable[[], int]) -> None:
        self._layout = layout
        self._trace = trace
        self._context = context
        self._sources = layout.sources_by_file()
        self._stems = {stem(source) for source in layout.files}
        self._spawned = False
        self._finished = finished_children()
        handlers: dict[str, Callable[[tuple[Any, ...]], None]] = {
            "open": self._opened,
            "exec": self._executed,
            "object.__getattr__": self._inspected,
            "socket.bind": self._used_socket,
            "socket.connect": self._used_socket,
            "import": lambda arguments: self._loaded(arguments[1] or ""),  # it names only an extension's file
            "os.system": lambda arguments: self._started(arguments * 2),
            **dict.fromkeys(SPAWNS.keys() - {"os.system"}, self._started),
            **dict.fromkeys(FORKS, self._has_child),
            **dict.fromkeys(CHANGES, self._changed),
        }

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
                handlers[event](arguments)

        listen(handlers, notice)

    def look_for_children(self) -> None:
        """multiprocessing and extension modules start processes with no audit event."""
        finished = finished_children()
        unannounced = finished != self._finished and not self._spawned
        if unannounced or has_children():
            self._has_child()
        self._finished, self._spawned = finished, False

    def _has_child(self, arguments: tuple[Any, ...] = ()) -> None:
        self._trace.with_children.add(self._context())

    def _started(self, arguments: tuple[Any, ...]) -> None:
        self._spawned = True
        program, words = arguments[:2]
        command = " ".join(map(fsdecode, words if isinstance(words, list | tuple) else [words]))
        if basename(fsdecode(program or "")) not in NOT_PYTHON:
            self._has_child()
            if self._layout.redirected and _IGNORES_ENVIRONMENT.search(command):
                self._trace.escaped.add(self._context())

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
        path = real_file(arguments[0])
        known = path in self._sources or path in self._layout.unseeded
        if known and _may_depend_on_text(current_frame(_CALLER)):
            if path in self._sources:
                self._trace.readers.setdefault(self._sources[path], set()).add(self._context())
            else:
                self._trace.bypassed.add(self._layout.unseeded[path])

    def _inspected(self, arguments: tuple[Any, ...]) -> None:
        """Whoever takes a function's code can run, compile or read it with no traced line."""
        function, name = arguments
        if name not in _OF_FUNCTIONS:
            return
        reader = _package(current_frame(_CALLER))
        if reader in _ONLY_INSPECTS if name == "__code__" else reader == "pytest_faultseed":
            return
        code = function.__code__
        if source := self._sources.get(code.co_filename):
            trace, context = self._trace, self._context()
            by_test = (trace.lines if name == "__code__" else trace.defaults_read).setdefault(source, {})
            lines = _lines_in(code) if name == "__code__" else [code.co_firstlineno]
            by_test[context] = by_test.get(context, 0) | line_bits(lines)

    def _executed(self, arguments: tuple[Any, ...]) -> None:
        if isinstance(code := arguments[0], CodeType):
            self._loaded(code.co_filename)
            if code.co_filename.startswith(self._layout.tree) and _reaches_for_globals(code):
                self._trace.reaches_for_globals = True

    def _loaded(self, name: str) -> None:
        file = real_file(name)
        if source := self._layout.unseeded.get(file):
            self._trace.bypassed.add(source)
        elif file not in self._sources and stem(file) in self._stems:
            self._trace.namesakes.add(file)


def _absolute(path: Any) -> str:
    text = fsdecode(path)
    return normpath(text if isabs(text) else join(getcwd(), text))


def real_file(path: Any) -> str:
    return resolve(_absolute(path), follow=True)[0]


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _lines_in(code: CodeType) -> Iterator[int]:
    yield from (line for *_, line in code.co_lines() if line)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _lines_in(constant)


def _reaches_for_globals(code: CodeType) -> bool:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return not {"__globals__", "f_globals"}.isdisjoint(code.co_names) or any(map(_reaches_for_globals, inner))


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
