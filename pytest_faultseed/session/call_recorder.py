"""A pytest plugin for a run in a workspace: it records what each call of one function gives.

That is its result or exception, the state that it leaves in its arguments and, if it has no result, what it
passes to the functions that it calls. It runs beside the user's tests, so it imports little.
"""

from __future__ import annotations

import dis
import inspect
import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from types import FrameType, FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple
from zlib import crc32

from pluggy import HookimplMarker

from pytest_faultseed.trials.runs.outcome import Event

if TYPE_CHECKING:
    from pytest_faultseed.trials.inside.process import RunProcess

_hookimpl = HookimplMarker("pytest")  # the supervisor imports this module too, and needs no pytest

_DEPTH = 4  # of attributes and items
_MOST_IN_TEST = 3_000  # values
_MOST_IN_RUN = 40_000  # values, which must fit the journal
_LONGEST = 300  # characters
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_HEAP_TYPE = 1 << 9  # in the flags of every class that Python code defines

# The kinds of value, from the most telling.
_RESULT, _STATE, _PASSED_ON = range(3)
# A value's kind, which call, which time in that call, and a name such as self.count.
Key = tuple[int, int, int, str]
_Tracer = Callable[[FrameType, str, Any], Any]


class Calls(NamedTuple):
    """What the function gave in one test."""

    values: dict[Key, str]
    is_whole: bool  # if not, there was too much to record


class CallRecorder:
    """Traces each test, and writes the values of one function's calls to the journal."""

    def __init__(self, source: str, function: str, first_line: int, process: RunProcess) -> None:
        self._files = set(map(os.path.realpath, process.layout.files[source]))
        self._function = function
        self._first_line = first_line
        self._process = process
        self._room_in_run = _MOST_IN_RUN
        self._start_test()

    def _start_test(self) -> None:
        self._values: dict[Key, str] = {}
        self._room = min(_MOST_IN_TEST, self._room_in_run)
        self._calls = 0

    @_hookimpl(wrapper=True)
    def pytest_runtest_protocol(self) -> Generator[None, object, object]:
        self._start_test()
        earlier = sys.gettrace()
        threading.settrace(self._on_call)
        sys.settrace(self._on_call)
        try:
            return (yield)
        finally:
            sys.settrace(earlier)
            values = dict(self._values)  # a thread may still be adding to them
            self._room_in_run -= len(values)
            self._process.journal.write(Event.NOTED, (self._process.context, (values, self._room > 0)))

    def _on_call(self, frame: FrameType, event: str, argument: object) -> _Tracer | None:
        """Pick the trace function of a frame that starts, or of a generator or coroutine that resumes."""
        if isinstance(frame.f_trace, _Call):
            return frame.f_trace
        if self._room <= 0:
            return None
        code = frame.f_code
        is_ours = code.co_firstlineno == self._first_line and code.co_name == self._function
        if is_ours and os.path.realpath(code.co_filename) in self._files:
            self._calls += 1
            frame.f_trace_lines = False
            return _Call(self, self._calls, frame)
        caller = frame.f_back.f_trace if frame.f_back else None
        if isinstance(caller, _Call) and frame.f_trace_lines:
            frame.f_trace_lines = False  # marks the frame, so that resuming it is not taken for a call
            caller.calls(frame)
        return None

    def keep(self, key: Key, text: str) -> bool:
        """Store a value, and say whether there is room for more."""
        self._values[key] = text
        self._room -= 1
        return self._room > 0


class _Call:
    """The trace function of one call."""

    def __init__(self, recorder: CallRecorder, number: int, frame: FrameType) -> None:
        self._recorder = recorder
        self._number = number
        self._arguments = _arguments(frame)
        self._times: Counter[str] = Counter()
        self._passed_on: list[tuple[int, str, str]] = []
        self._raised: tuple[str, object] = "exception", ()  # the last one's name and arguments

    def calls(self, callee: FrameType) -> None:
        """Note what this call passes to another function."""
        name = getattr(callee.f_code, "co_qualname", callee.f_code.co_name).rpartition("<locals>.")[2]
        if callee.f_code.co_name.startswith("<") or len(self._passed_on) > _MOST_IN_TEST:
            return  # a comprehension is no call
        self._times[name] += 1
        for parameter, value in _arguments(callee).items():
            if parameter not in ("self", "cls"):
                for path, text in _leaves(parameter, value, _DEPTH - 1):
                    self._passed_on.append((self._times[name], f"{path} passed to {name}()", text))

    def __call__(self, frame: FrameType, event: str, argument: Any) -> _Call:
        if event == "exception":
            self._raised = argument[0].__name__, getattr(argument[1], "args", argument[1])
        elif event == "return":
            self._leaves_frame(frame, argument)
        return self

    def _leaves_frame(self, frame: FrameType, value: object) -> None:
        """Keep what the call gave. Python reports a return, a yield, an await and an exception alike."""
        code = frame.f_code
        operation = dis.opname[code.co_code[frame.f_lasti]]
        if operation.startswith(("YIELD", "RESUME")) or code.co_flags & inspect.CO_ASYNC_GENERATOR:
            if code.co_flags & inspect.CO_GENERATOR:
                self._times["yield"] += 1
                self._keep(_RESULT, self._times["yield"], "the yielded value", value)
            return
        if operation.startswith("RETURN"):
            self._keep(_RESULT, 0, "the result", value)
        else:
            kind, arguments = self._raised
            self._recorder.keep((_RESULT, self._number, 0, "the result"), f"a raised {kind}")
            self._keep(_RESULT, 1, f"{kind}.args", arguments)
        for name, argument in self._arguments.items():
            if type(argument) not in _PLAIN:
                self._keep(_STATE, 0, name, argument)
        if value is None:
            for time, name, text in self._passed_on:
                if not self._recorder.keep((_PASSED_ON, self._number, time, name), text):
                    break

    def _keep(self, kind: int, time: int, name: str, value: object) -> None:
        for path, text in _leaves(name, value, _DEPTH):
            if not self._recorder.keep((kind, self._number, time, path), text):
                break


def _arguments(frame: FrameType) -> dict[str, object]:
    found = inspect.getargvalues(frame)
    names = [*found.args, found.varargs, found.keywords]
    return {name: found.locals[name] for name in names if name and name in found.locals}


def _leaves(name: str, value: object, depth: int) -> Iterator[tuple[str, str]]:
    """Yield a value and its parts, each as a name and a text."""
    with suppress(Exception):  # such as a dict that another thread changes. No test may fail for that
        parts = _parts(value)
        yield name, _text(value) if parts is None else f"a {type(value).__name__}"
        if parts and depth > 0:
            for step, part in parts:
                yield from _leaves(name + step, part, depth - 1)


def _parts(value: Any) -> list[tuple[str, object]] | None:
    """List the items and attributes, without running the project's code. None if it is shown whole."""
    kind = type(value)
    if issubclass(kind, (*_PLAIN, type, ModuleType, FunctionType, MethodType, set, frozenset)):
        return None
    attributes = _attributes(value)
    if issubclass(kind, dict):
        return [(f"[{_text(key)}]", item) for key, item in dict.items(value)] + attributes
    for sequence in (list, tuple):
        if issubclass(kind, sequence):
            items = list(sequence.__iter__(value))
            if attributes or len(items) > 5 or not all(type(item) in _PLAIN for item in items):
                return [(f"[{index}]", item) for index, item in enumerate(items)] + attributes
    return attributes or None


def _attributes(value: object) -> list[tuple[str, object]]:
    if not type(value).__flags__ & _HEAP_TYPE:
        return []
    attributes = {}
    with suppress(AttributeError):
        attributes.update(object.__getattribute__(value, "__dict__"))
    for base in type(value).__mro__:
        for name, slot in vars(base).items():
            if inspect.ismemberdescriptor(slot) and not name.startswith("__"):
                with suppress(AttributeError):
                    attributes[name] = slot.__get__(value)
    return [(f".{name}", part) for name, part in attributes.items()]


def _text(value: Any) -> str:
    kind = type(value)
    if kind in (set, frozenset):
        text = "{" + ", ".join(sorted(map(_text, value))) + "}"
    elif kind in (FunctionType, MethodType):
        text = value.__qualname__
    else:
        # A `__repr__` in Python could do anything, such as query a database.
        methods = (vars(base).get("__repr__") for base in kind.__mro__)
        built_in = next(method for method in methods if inspect.ismethoddescriptor(method))
        text = _ADDRESS.sub("", built_in(value))
    if len(text) <= _LONGEST:
        return text
    return f"{text[:_LONGEST]}... (checksum {crc32(text.encode(errors='replace')):08x})"
