"""A digest of what one test can leave in memory for the next.

If it is the same with and without a seed, tests that never run the seeded line cannot tell them apart.
The C pickler walks the objects; nothing is ever unpickled, and no method of the project's is called.
"""

from __future__ import annotations

import contextvars
import functools
import gc
import hashlib
import locale
import logging
import os
import pickle
import random
import signal
import sys
import threading
import time
import types
import warnings
from collections.abc import Container, Mapping
from typing import Any

from pytest_faultseed.trials.inside.modules import project_modules
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.run import SeededValue

_LARGEST = 16 << 20
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_IGNORED_PACKAGES = frozenset({"_pytest", "pluggy", "pytest_faultseed", "_abc", "typing"})
_CONSTANT = (
    *(types.CodeType, types.FrameType, types.TracebackType),
    *(types.GetSetDescriptorType, types.MemberDescriptorType, types.WrapperDescriptorType),
    *(types.MethodDescriptorType, types.ClassMethodDescriptorType),
)
# The garbage collector sees all that the types of these modules hold, or their repr shows it.
_PLAIN_MODULES = frozenset(
    {"builtins", "types", "functools", "weakref", "_thread", "_io", "_contextvars", "_struct", "_collections"}
)
_PLAIN_VALUES = frozenset({type(None), bool, int, float, str, bytes})
_BOOKKEEPING = frozenset({"__builtins__", "__loader__", "__spec__", "__warningregistry__"})


class _Unreadable(Exception):
    """The state is too large, or an object hides some."""


def shared_state(layout: Layout, seeded: SeededValue | None) -> bytes | None:
    """It leaves out the `seeded` value where it is defined, but no copy of it."""
    modules = project_modules(layout)
    walker = _Walker(modules)
    names = {name: _members(held, _BOOKKEEPING) for name, held in modules.items()}
    for name, held in modules.items():
        if not (seeded and held["__file__"] in layout.files[seeded.source]):
            continue
        if seeded.kind == "table":
            tables = [table for table in map(held.get, seeded.names) if type(table) is dict]
            walker.memo = {id(table): (0, table) for table in tables}  # as if already written
        elif seeded.kind == "defaults":
            walker.without_defaults = (held["__file__"], seeded.names)
        elif seeded.owner:
            walker.without_members[id(held.get(seeded.owner))] = seeded.names
        else:
            names[name] = _members(held, _BOOKKEEPING | seeded.names)
    return walker.digest([names, _process_state()])


def value_state(layout: Layout, value: object) -> bytes | None:
    return _Walker(project_modules(layout)).digest([value])


def _members(held: Mapping[str, object], skipped: Container[str] = ()) -> dict[str, object]:
    """Most are functions that hold nothing, and their names stand for them."""
    return {
        name: value.__qualname__
        if type(value) is types.FunctionType
        and not (value.__closure__ or value.__defaults__ or value.__kwdefaults__ or value.__dict__)
        else value
        for name, value in held.items()
        if name not in skipped
    }


def _process_state() -> list[object]:
    decimal, socket = sys.modules.get("decimal"), sys.modules.get("socket")
    os.umask(umask := os.umask(0o077))
    return [
        {name: text for name, text in os.environ.items() if name != "PYTEST_CURRENT_TEST"},
        os.path.isdir(".") and os.stat(".").st_ino,  # a test may have removed the current folder
        sys.path,
        sys.getrecursionlimit(),
        threading.active_count(),
        [umask, locale.setlocale(locale.LC_ALL), time.tzname, gc.isenabled(), gc.get_threshold()],
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        socket and socket.getdefaulttimeout(),
        random.getstate(),
        [logging.root, logging.root.manager.disable, logging.root.manager.loggerDict],
        decimal and repr(decimal.getcontext()),
    ]


class _Sink:
    def __init__(self) -> None:
        self.hash = hashlib.blake2b(digest_size=16)
        self._size = 0

    def write(self, data: bytes) -> None:
        self._size += len(data)
        if self._size > _LARGEST:
            raise _Unreadable
        self.hash.update(data)


class _Walker(pickle.Pickler):
    def __init__(self, modules: dict[str, dict[str, Any]]) -> None:
        self._sink = _Sink()
        super().__init__(self._sink, protocol=4)
        self._modules = modules
        self.without_members: dict[int, Container[str]] = {}  # by the class's id
        self.without_defaults: tuple[str, Container[str]] = ("", ())  # a file, and functions in it

    def digest(self, roots: list[object]) -> bytes | None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.dump(roots)
        except Exception:  # whatever went wrong, the answer is "unknown"
            return None
        return self._sink.hash.digest()

    def reducer_override(self, value: Any) -> Any:
        # As state, the parts are walked after the object is memoised, which ends cycles.
        return NotImplemented if value is list else (list, (), self._parts(value))

    def _parts(self, value: Any) -> object:
        kind: Any = type(value)
        if kind is types.FunctionType:
            file, functions = self.without_defaults
            seeded = value.__name__ in functions and value.__code__.co_filename == file
            defaults = None if seeded else [value.__defaults__, value.__kwdefaults__]
            return [value.__qualname__, value.__dict__, value.__closure__, defaults]
        if issubclass(kind, type):
            members = type.__dict__["__dict__"].__get__(value)
            own = members.get("__module__")
            name = type.__dict__["__qualname__"].__get__(value)
            if type(own) is not str or own not in self._modules:
                return name
            return [name, _members(members, self.without_members.get(id(value), ()))]
        if issubclass(kind, types.ModuleType):
            return self._settings_in(value)
        native = _native_base(kind)
        if native is None:
            return kind.__name__
        if kind is types.GeneratorType:
            return value.gi_frame and [value.gi_frame.f_lasti, dict(value.gi_frame.f_locals)]
        if issubclass(kind, logging.Logger):
            return [value.name, value.level, value.disabled, value.propagate, len(value.handlers)]
        return [kind, gc.get_referents(value), _native_state(value, native)]

    def _settings_in(self, module: types.ModuleType) -> object:
        """The plain values of another library's module. The project's own are walked whole, as roots."""
        names = object.__getattribute__(module, "__dict__")
        if module is sys or names.get("__name__") in self._modules:
            return None
        return {
            name: value if type(value) in _PLAIN_VALUES else len(value)
            for name, value in names.items()
            if (type(value) in _PLAIN_VALUES or type(value) in (dict, list, set)) and name[0] != "_"
        }


@functools.cache
def _native_base(kind: type) -> type | None:
    """The first base that is not written in Python; None if instances hold nothing of the project's."""
    if issubclass(kind, _CONSTANT) or str(kind.__module__).partition(".")[0] in _IGNORED_PACKAGES:
        return None
    return next(base for base in kind.__mro__ if not _is_python(base))


def _is_python(kind: type) -> bool:
    module = sys.modules.get(str(kind.__module__))
    compiled = module is not None and not str(getattr(module, "__file__", "")).endswith(".py")
    return bool(kind.__flags__ & _HEAP_TYPE) and not kind.__flags__ & _IMMUTABLE_TYPE and not compiled


def _native_state(value: Any, native: Any) -> object:
    if native in (object, list, tuple, set, frozenset, types.CellType, types.MethodType, property):
        return None
    if issubclass(native, dict):
        return list(native.keys(value))
    if native in (str, bytes, int, float, complex):
        return native.__repr__(value)
    if native is contextvars.ContextVar:
        return value.get(None)
    for method in ("getstate", "__getinitargs__", "__getstate__", "__reduce__"):
        if method in vars(native):
            try:
                return getattr(native, method)(value)
            except (TypeError, pickle.PicklingError):
                continue
    if native.__module__ in _PLAIN_MODULES or native.__module__ == "re":
        return native.__repr__(value).partition(" at 0x")[0]
    if "__reduce_ex__" in vars(native):
        return native.__reduce_ex__(value, 4)
    raise _Unreadable
