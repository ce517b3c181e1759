"""Who takes part in pytest's hooks."""

from __future__ import annotations

from collections.abc import Iterable

import pluggy
import pytest


def implementations(config: pytest.Config, names: Iterable[str]) -> list[pluggy.HookImpl]:
    """Return every implementation of these hooks, whose names lack the `pytest_` prefix."""
    hooks = config.pluginmanager.hook  # `config.hook` wraps some of them in pytest 8.0
    return [one for name in names for one in getattr(hooks, f"pytest_{name}").get_hookimpls()]
