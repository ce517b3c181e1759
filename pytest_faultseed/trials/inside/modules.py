"""The project's modules in this process."""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from pytest_faultseed.trials.runs.orders import Station


def project_modules(station: Station) -> dict[str, dict[str, Any]]:
    """The globals of each module loaded from the workspace, tests and conftest files too."""
    found = {}
    for name, module in list(sys.modules.items()):
        try:
            names = object.__getattribute__(module, "__dict__")  # a lazy module must stay asleep
        except AttributeError:
            continue
        file = names.get("__file__")
        if type(file) is str and file.startswith(station.tree):
            found[name] = names
    return found


def is_own(plugin: object, tree: str) -> bool:
    """Whether a plugin, a module or an object, comes from the project."""
    owners = (plugin, sys.modules.get(type(plugin).__module__))
    return any(str(getattr(owner, "__file__", "")).startswith(tree) for owner in owners)


def is_standard(name: str) -> bool:
    """Whether a loaded module is the standard library's, and not a namesake in the project."""
    if name.partition(".")[0] not in sys.stdlib_module_names:
        return False
    return str(getattr(sys.modules.get(name), "__file__", "")).startswith(os.path.dirname(os.__file__))


def preload(names: Iterable[str]) -> None:
    """Import once in a server what each of its children would import."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in names:
            with contextlib.suppress(Exception):
                importlib.import_module(name)
            if caught:  # a test may expect the warning
                sys.modules.pop(name, None)
                caught.clear()


def loaded_sources(station: Station) -> set[str]:
    loaded = {names["__file__"] for names in project_modules(station).values()}
    return {source for source, files in station.files.items() if not loaded.isdisjoint(files)}
