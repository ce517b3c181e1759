"""The project's modules in this process."""

from __future__ import annotations

import sys
from typing import Any

from pytest_faultseed.trials.orders import Station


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


def loaded_sources(station: Station) -> set[str]:
    loaded = {names["__file__"] for names in project_modules(station).values()}
    return {source for source, files in station.files.items() if not loaded.isdisjoint(files)}
