"""pytest's way of running a test, less the steps that cannot change a plain test's outcome.

For a quick test those steps are most of the time: three reports, and capture started and stopped three times.
A test is plain if nothing that it uses or that is installed could notice.
"""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Any, Literal

import pytest

from pytest_faultseed.common.hooks import implementations
from pytest_faultseed.private import nodes

_HOOKS = (
    *("runtest_protocol", "runtest_setup", "runtest_call", "runtest_teardown", "runtest_makereport"),
    *("runtest_logstart", "runtest_logreport", "runtest_logfinish", "exception_interact", "pyfunc_call"),
)
# The last three act only on async and Hypothesis tests.
_KNOWN_PLUGINS = frozenset(
    {"_pytest", "pytest_faultseed", "anyio", "pytest_asyncio", "_hypothesis_pytestplugin"}
)
_SETUP_FIXTURES = ("_unittest_", "_xunit_")
_PLAIN_FIXTURES = (*_SETUP_FIXTURES, "monkeypatch")
_ACTIVE_MARKS = frozenset({"skip", "skipif", "xfail", "filterwarnings"})


def allows_plain_runs(config: pytest.Config) -> bool:
    filters = [
        *config.getini("filterwarnings"),
        *(config.getoption("pythonwarnings", None) or ()),
        *sys.warnoptions,
    ]
    # As errors, the warnings that pytest raises between the steps would fail a test.
    strict = any(text.lstrip().startswith("e") for text in filters)
    return not strict and _only_known_plugins(config, _HOOKS) and sets_up_fixtures_plainly(config)


def sets_up_fixtures_plainly(config: pytest.Config) -> bool:
    """pytest-lazy-fixtures, for one, turns a parameter into another value there."""
    return _only_known_plugins(config, ["fixture_setup"])


def _only_known_plugins(config: pytest.Config, names: Iterable[str]) -> bool:
    return all(_package(one.function) in _KNOWN_PLUGINS for one in implementations(config, names))


class PlainProtocol:
    """Only for a pytest in which `names.first_missing` finds nothing."""

    def __init__(self, config: pytest.Config) -> None:
        self._runner = sys.modules["_pytest.runner"]
        self._catching_logs = sys.modules["_pytest.logging"].catching_logs
        self._capture: Any = config.pluginmanager.get_plugin("capturemanager")
        self._logging: Any = config.pluginmanager.get_plugin("logging-plugin")

    def pytest_runtest_protocol(self, item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
        if not isinstance(item, pytest.Function) or not _is_plain(item):
            return None
        if not item._request:  # it has run before
            item._initrequest()
        _pass_class_setups(item)
        vars(item).setdefault("location", (item.nodeid, None, item.name))  # only for people to read
        with contextlib.ExitStack() as stack:
            if self._capture:
                stack.enter_context(self._capture.item_capture("call", item))
            if self._logging:  # its handler fails a test whose message cannot be formatted
                stack.enter_context(
                    self._catching_logs(self._logging.report_handler, level=self._logging.log_level)
                ).reset()
            if _step(item, "setup", lambda: self._runner.pytest_runtest_setup(item)):
                _step(item, "call", lambda: self._runner.pytest_runtest_call(item))
            _step(item, "teardown", lambda: self._runner.pytest_runtest_teardown(item, nextitem))
        vars(item).update(_request=False, funcargs=None)
        return True


def _step(item: pytest.Item, when: Literal["setup", "call", "teardown"], action: Callable[[], None]) -> bool:
    call = pytest.CallInfo.from_call(action, when, reraise=(pytest.exit.Exception, KeyboardInterrupt))
    # unittest raises nothing: it keeps its results for the report.
    if call.excinfo is None and (type(item) is pytest.Function or when == "setup"):
        return True
    report: pytest.TestReport = item.ihook.pytest_runtest_makereport(item=item, call=call)
    item.ihook.pytest_runtest_logreport(report=report)
    return report.passed


def _pass_class_setups(item: pytest.Function) -> None:
    """setUpClass and its kin are fixtures. Asking again for one that is set up is slow, and does nothing."""
    for name, fixtures in item._fixtureinfo.name2fixturedefs.items():
        if name.startswith(_SETUP_FIXTURES) and (done := fixtures[-1].cached_result) and done[2] is None:
            item.funcargs[name] = None


def _is_plain(item: pytest.Function) -> bool:
    function, needs = item.function, item._fixtureinfo
    return (
        (type(item) is pytest.Function or type(item).__module__ == "_pytest.unittest")
        and not (inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function))
        and not getattr(function, "is_hypothesis_test", False)
        and "request" not in needs.argnames
        and _ACTIVE_MARKS.isdisjoint(mark.name for mark in item.iter_markers())
        and all(map(_are_plain, needs.name2fixturedefs.values()))
    )


def _are_plain(fixtures: Iterable[pytest.FixtureDef[Any]]) -> bool:
    """With `request`, a fixture could add a mark or ask for caplog."""
    return all(
        nodes.is_parameter(fixture) or fixture.argname.startswith(_PLAIN_FIXTURES)
        if _package(fixture.func) == "_pytest"
        else "request" not in fixture.argnames and not inspect.iscoroutinefunction(fixture.func)
        for fixture in fixtures
    )


def _package(function: Callable[..., object]) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]
