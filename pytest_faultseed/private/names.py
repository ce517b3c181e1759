"""Whether this pytest still has the private names that the shortcuts use."""

from __future__ import annotations

import sys

import pytest

_OF_MODULES = {
    "_pytest.runner": ("pytest_runtest_setup", "pytest_runtest_call", "pytest_runtest_teardown"),
    "_pytest.logging": ("catching_logs",),
}
_OF_PLUGINS = {"capturemanager": ("item_capture",), "logging-plugin": ("report_handler", "log_level")}
_OF_SESSION = ("_setupstate.teardown_exact", "gethookproxy")
_OF_FUNCTION = ("_request", "_initrequest", "_fixtureinfo.argnames", "_fixtureinfo.name2fixturedefs")
_OF_FIXTURE = ("cached_result", "func", "argname", "argnames")


def first_missing(session: pytest.Session) -> str | None:
    """Call it after collection."""
    plugins = session.config.pluginmanager
    functions = [item for item in session.items if isinstance(item, pytest.Function)]
    holders: list[tuple[object, tuple[str, ...]]] = [(session, _OF_SESSION)]
    holders += [(sys.modules.get(module), names) for module, names in _OF_MODULES.items()]
    holders += [
        (plugin, names) for name, names in _OF_PLUGINS.items() if (plugin := plugins.get_plugin(name))
    ]
    holders += [(function, _OF_FUNCTION) for function in functions[:1]]
    for holder, names in holders:
        if missing := _missing(holder, names):
            return missing
    used = (each for item in functions for each in item._fixtureinfo.name2fixturedefs.values() if each)
    return next((_missing(fixtures[-1], _OF_FIXTURE) for fixtures in used), None)


def _missing(holder: object, names: tuple[str, ...]) -> str | None:
    for name in names:
        value = holder
        for part in name.split("."):
            if not hasattr(value, part):
                return name
            value = getattr(value, part)
    return None
