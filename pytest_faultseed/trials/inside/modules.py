"""The project's modules in this process."""

from __future__ import annotations

import sys
from typing import Any

from pytest_faultseed.trials.runs.exchange import Layout


def project_modules(layout: Layout) -> dict[str, dict[str, Any]]:
    """The globals of each module loaded from the workspace, tests and conftest files too."""
    found = {}
    for name, module in list(sys.modules.items()):
        try:
            names = object.__getattribute__(module, "__dict__")  # a lazy module must stay asleep
        except AttributeError:
            continue
        file = names.get("__file__")
        if type(file) is str and file.startswith(layout.tree):
            found[name] = names
    return found


def is_own(plugin: object, tree: str) -> bool:
    """Whether a plugin, a module or an object, comes from the project."""
    owners = (plugin, sys.modules.get(type(plugin).__module__))
    return any(str(getattr(owner, "__file__", "")).startswith(tree) for owner in owners)


def loaded_sources(layout: Layout) -> set[str]:
    loaded = {names["__file__"] for names in project_modules(layout).values()}
    return {source for source, files in layout.files.items() if not loaded.isdisjoint(files)}
