"""Private parts of pytest's sessions and items."""

from __future__ import annotations

import functools
from typing import Any

import pytest


def tear_down_fixtures(session: pytest.Session, but_those_of: Any = None) -> None:
    """Tear down all but the fixtures of a node and its parents.

    If this pytest keeps them elsewhere, they are left to the end of its session.
    """
    if hasattr(session, "_setupstate"):
        session._setupstate.teardown_exact(but_those_of)


def skip_tracebacks(item: pytest.Item, with_message: bool) -> None:
    """Rendering a traceback costs more than most tests do."""

    def brief(excinfo: pytest.ExceptionInfo[BaseException], style: object = None) -> str:
        return excinfo.exconly() if with_message else excinfo.typename

    vars(item).update(repr_failure=brief, _repr_failure_py=brief)


def stop_at_failed_subtest(item: pytest.Item, stop: bool) -> None:
    """A unittest case takes its item for a `TestResult`."""
    if hasattr(item, "failfast"):
        item.failfast = stop


def remember_hook_proxies(session: pytest.Session) -> None:
    """pytest works out a path's conftest files a dozen times per test. After collection they are fixed."""
    vars(session)["gethookproxy"] = functools.cache(session.gethookproxy)


def pass_parameters(item: pytest.Item) -> None:
    """Hand over plain parameters as they are. pytest sets up a fixture for each, which only returns it."""
    if isinstance(item, pytest.Function) and hasattr(item, "callspec") and item.funcargs is not None:
        for name, value in item.callspec.params.items():
            fixtures = item._fixtureinfo.name2fixturedefs.get(name)
            if fixtures and is_parameter(fixtures[-1]) and fixtures[-1].scope == "function":
                item.funcargs[name] = value


def is_parameter(fixture: pytest.FixtureDef[Any]) -> bool:
    return getattr(fixture.func, "__name__", "") == "get_direct_param_fixture_func"


def is_subtest(report: pytest.TestReport) -> bool:
    """pytest 9 and pytest-subtests have different classes for these reports."""
    return hasattr(report, "context")


def add_junit_property(config: pytest.Config, name: str, value: object) -> bool:
    """What the record_testsuite_property fixture does, after the last test. False if it cannot be done."""
    writers = [
        one for one in config.pluginmanager.get_plugins() if type(one).__module__ == "_pytest.junitxml"
    ]
    adders = [getattr(writer, "add_global_property", None) for writer in writers]
    for add in filter(None, adders):
        add(name, value)
    return any(adders)
