"""Making pytest's process fit for our own work, after whatever the tests did to it."""

from __future__ import annotations

import builtins
import contextlib
import importlib
import signal
import sys
import threading
from types import ModuleType
from typing import TypeVar

_Entry = TypeVar("_Entry")


class Pristine:
    """How imports worked before any conftest file was loaded. Tests of optional features block them."""

    def __init__(self) -> None:
        self._recursion_limit = sys.getrecursionlimit()
        self._path = list(sys.path)
        self._finders = list(sys.meta_path)
        self._import = builtins.__import__

    def restore(self) -> None:
        """Put that back. What the tests added stays, behind the rest: their closing hooks may need it."""
        sys.setrecursionlimit(max(sys.getrecursionlimit(), self._recursion_limit))
        sys.path[:] = _then_the_new(self._path, sys.path)
        sys.meta_path[:] = _then_the_new(self._finders, sys.meta_path)
        builtins.__import__ = self._import
        with contextlib.suppress(AttributeError, ValueError):  # on Windows, or in a thread
            if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:  # git would seem never to fail
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        fakes = [
            name for name in ("numpy", "scipy") if name in sys.modules and not _is_real(sys.modules[name])
        ]
        for name in list(sys.modules):
            if name.partition(".")[0] in fakes:
                del sys.modules[name]


def load_estimators() -> None:
    """Load numpy and scipy in a thread, while the workers are busy."""
    threading.Thread(target=_import_quietly, daemon=True).start()


def _then_the_new(before: list[_Entry], now: list[_Entry]) -> list[_Entry]:
    return [*before, *(entry for entry in now if entry not in before)]


def _is_real(module: object) -> bool:
    return type(module) is ModuleType and module.__spec__ is not None


def _import_quietly() -> None:
    with contextlib.suppress(Exception):  # it is raised again where they are needed
        importlib.import_module("pytest_faultseed.analysis.estimates")
