"""Whether this pytest still has the private names that the shortcuts use.

Private parts of pytest's sessions and items.

pytest's way of running a test, less the steps that cannot change a plain test's outcome.

For a quick test those steps are most of the time: three reports, and capture started and stopped three times.
A test is plain if nothing that it uses or that is installed could notice.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Any, Literal

import pytest

from pytest_faultseed.common.hooks import implementations

_OF_MODULES = {
    "_pytest.runner": ("pytest_runtest_setup", "pytest_runtest_call", "pytest_runtest_teardown"),
    "_pytest.logging": ("catching_logs",),
}
_OF_PLUGINS = {"capturemanager": ("item_capture",), "logging-plugin": ("report_handler", "log_level")}
_OF_SESSION = ("_setupstate.teardown_exact", "gethookproxy")
_OF_FUNCTION = ("_request", "_initrequest", "_fixtureinfo.argnames", "_fixtureinfo.name2fixturedefs")
_OF_FIXTURE = ("cached_result", "func", "argname", "argnames")


def first_missing_name(session: pytest.Session) -> str | None:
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
        is_parameter(fixture) or fixture.argname.startswith(_PLAIN_FIXTURES)
        if _package(fixture.func) == "_pytest"
        else "request" not in fixture.argnames and not inspect.iscoroutinefunction(fixture.func)
        for fixture in fixtures
    )


def _package(function: Callable[..., object]) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]
