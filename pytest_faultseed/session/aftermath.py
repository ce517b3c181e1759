"""Making pytest's process fit for our own work, after whatever the tests did to it."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from types import ModuleType

_DEFAULT_RECURSION_LIMIT = 1000


def undo_tampering() -> None:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEFAULT_RECURSION_LIMIT))
    stand_ins = [
        name for name in ("numpy", "scipy") if name in sys.modules and not _is_real(sys.modules[name])
    ]
    for name in list(sys.modules):
        if name.partition(".")[0] in stand_ins:
            del sys.modules[name]


def load_estimators() -> None:
    """numpy and scipy load while the trials start up."""
    threading.Thread(target=_import_quietly, daemon=True).start()


def _is_real(module: object) -> bool:
    return type(module) is ModuleType and module.__spec__ is not None


def _import_quietly() -> None:
    with contextlib.suppress(Exception):  # it is raised again where they are needed
        importlib.import_module("pytest_faultseed.analysis")
