"""Ways in which a test can depend on a source, or on another worker, without running a traced line."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from os import F_OK, access, fsdecode, getcwd, sep
from os.path import basename, dirname, isabs, join, normpath
from types import CodeType, FrameType
from typing import Any

from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.trials.inside.effects import CHANGES, FORKS, SPAWNS, opens_to_write
from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, Trace, stem
from pytest_faultseed.trials.system.platforms import finished_children, has_children
from pytest_faultseed.trials.workspace.lazy_copies import resolve

_CALLER = 3  # frames above a handler: `notice`, the audit hook, and the code that raised the event
_IGNORES_ENVIRONMENT = re.compile(r"(python|pypy)[\w.]*(\s+-\w+)*?\s+-[a-zA-Z]*[IE]")
_READS_FOR_OTHERS = frozenset({"linecache", "tokenize", "inspect", "pathlib", "codecs", "contextlib"})
_ONLY_SHOWS_SOURCE = frozenset({"_pytest", "doctest", "traceback", "warnings", "hypothesis", "coverage"})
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
            "socket.bind": self._used_socket,
            "import": lambda arguments: self._loaded(arguments[1] or ""),  # it names only an extension's file
            "os.system": lambda arguments: self._started(arguments * 2),
            **dict.fromkeys(SPAWNS.keys() - {"os.system"}, self._started),
            **dict.fromkeys(FORKS, self._has_child),
            **dict.fromkeys(CHANGES, self._changed),
        }

        if layout.confinement == "none":  # otherwise the guard tells of servers
            handlers["socket.connect"] = self._used_socket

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
        self._trace.opened.add(path)
        known = path in self._sources or path in self._layout.unseeded
        if known and _may_depend_on_text(current_frame(_CALLER)):
            if path in self._sources:
                self._trace.readers.setdefault(self._sources[path], set()).add(self._context())
            else:
                self._trace.bypassed.add(self._layout.unseeded[path])

    def _executed(self, arguments: tuple[Any, ...]) -> None:
        if isinstance(code := arguments[0], CodeType):
            self._loaded(code.co_filename)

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


def _may_depend_on_text(opener: FrameType) -> bool:
    """False for an import, whose lines are traced, and for tools that only show the source."""
    if opener.f_code.co_name == "get_data" and opener.f_back and opener.f_back.f_code.co_name == "get_code":
        return False
    frame: FrameType | None = opener
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _READS_FOR_OTHERS:
            return package not in _ONLY_SHOWS_SOURCE
        frame = frame.f_back
    return True
