"""Private names of pytest and its plugins: whether they are still there, and the shortcuts that use them."""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter
from typing import Any, Literal

import pluggy
import pytest

# The private names that the shortcuts need.
_OF_MODULES = {
    "_pytest.runner": ("pytest_runtest_setup", "pytest_runtest_call", "pytest_runtest_teardown"),
    "_pytest.logging": ("catching_logs",),
}
_OF_PLUGINS = {"capturemanager": ("item_capture",), "logging-plugin": ("report_handler", "log_level")}
_OF_SESSION = ("_setupstate.teardown_exact", "gethookproxy")
_OF_FUNCTION = ("_request", "_initrequest", "_fixtureinfo.argnames", "_fixtureinfo.name2fixturedefs")
_OF_FIXTURE = ("cached_result", "func", "argname", "argnames")

# What could notice `PlainProtocol`, and what could not.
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


def first_missing_name(session: pytest.Session) -> str | None:
    """Return a private name that the shortcuts need and this pytest lacks. Call it after collection."""
    plugins = session.config.pluginmanager
    functions = [item for item in session.items if isinstance(item, pytest.Function)]
    holders: list[tuple[object, tuple[str, ...]]] = [(session, _OF_SESSION)]
    holders += [(sys.modules.get(module), names) for module, names in _OF_MODULES.items()]
    for name, names in _OF_PLUGINS.items():
        if plugin := plugins.get_plugin(name):
            holders.append((plugin, names))
    holders += [(function, _OF_FUNCTION) for function in functions[:1]]
    for holder, names in holders:
        if missing := _missing(holder, names):
            return missing
    for function in functions:
        for fixtures in function._fixtureinfo.name2fixturedefs.values():
            if fixtures:
                return _missing(fixtures[-1], _OF_FIXTURE)
    return None


def _missing(holder: object, names: tuple[str, ...]) -> str | None:
    """Return the first of these dotted attributes that the object lacks."""
    for name in names:
        try:
            attrgetter(name)(holder)
        except AttributeError:
            return name
    return None


def tear_down_fixtures(session: pytest.Session, but_those_of: Any = None) -> None:
    """Tear down all but the fixtures of a node and its parents.

    If this pytest keeps them elsewhere, they are left to the end of its session.
    """
    if hasattr(session, "_setupstate"):
        session._setupstate.teardown_exact(but_those_of)


def skip_tracebacks(item: pytest.Item, with_message: bool) -> None:
    """Have a test report only its exception. Rendering a traceback costs more than most tests do."""

    def brief(excinfo: pytest.ExceptionInfo[BaseException], style: object = None) -> str:
        return excinfo.exconly() if with_message else excinfo.typename

    vars(item).update(repr_failure=brief, _repr_failure_py=brief)


def skip_shrinking(item: pytest.Item) -> None:
    """Have a Hypothesis test end at its first failing example. Making that smaller only helps a reader."""
    if "hypothesis" not in sys.modules or not isinstance(item, pytest.Function):
        return
    settings = getattr(item.function, "_hypothesis_internal_use_settings", None)
    if settings is None or item.get_closest_marker("xfail"):  # which may expect the smallest one's exception
        return
    phases = [phase for phase in settings.phases if phase.name not in ("shrink", "explain")]
    if len(phases) < len(settings.phases):
        item.function._hypothesis_internal_use_settings = type(settings)(settings, phases=phases)
    # Its plugin offers a patch with the example, unless this slow import fails.
    sys.modules.setdefault("hypothesis.extra._patching", None)  # type: ignore[arg-type]


def stop_at_failed_subtest(item: pytest.Item, stop: bool) -> None:
    """Set whether a unittest case ends at its first failed subtest. It takes its item for a `TestResult`."""
    if hasattr(item, "failfast"):
        item.failfast = stop


def remember_hook_proxies(session: pytest.Session) -> None:
    """Cache each path's conftest files, after collection. pytest works them out a dozen times per test."""
    vars(session)["gethookproxy"] = functools.cache(session.gethookproxy)


def pass_parameters(item: pytest.Item) -> None:
    """Hand over plain parameters as they are. pytest sets up a fixture for each, which only returns it."""
    if isinstance(item, pytest.Function) and hasattr(item, "callspec") and item.funcargs is not None:
        for name, value in item.callspec.params.items():
            fixtures = item._fixtureinfo.name2fixturedefs.get(name)
            if fixtures and _is_parameter(fixtures[-1]) and fixtures[-1].scope == "function":
                item.funcargs[name] = value


def _is_parameter(fixture: pytest.FixtureDef[Any]) -> bool:
    return getattr(fixture.func, "__name__", "") == "get_direct_param_fixture_func"


def is_subtest(report: pytest.TestReport) -> bool:
    """Whether a report is a subtest's. pytest 9 and pytest-subtests have different classes for those."""
    return hasattr(report, "context")


def add_junit_property(config: pytest.Config, name: str, value: object) -> bool:
    """Do what the record_testsuite_property fixture does, after the last test. Return whether it worked."""
    added = False
    for plugin in config.pluginmanager.get_plugins():
        if type(plugin).__module__ == "_pytest.junitxml" and hasattr(plugin, "add_global_property"):
            plugin.add_global_property(name, value)
            added = True
    return added


def allows_plain_runs(config: pytest.Config) -> bool:
    """Whether no plugin and no warning filter could notice `PlainProtocol`."""
    filters = [
        *config.getini("filterwarnings"),
        *(config.getoption("pythonwarnings", None) or ()),
        *sys.warnoptions,
    ]
    # As errors, the warnings that pytest raises between the steps would fail a test.
    strict = any(text.lstrip().startswith("e") for text in filters)
    return not strict and _only_known_plugins(config, _HOOKS) and sets_up_fixtures_plainly(config)


def sets_up_fixtures_plainly(config: pytest.Config) -> bool:
    """Whether no unknown plugin sets up fixtures. pytest-lazy-fixtures, for one, changes parameters there."""
    return _only_known_plugins(config, ["fixture_setup"])


def _only_known_plugins(config: pytest.Config, names: Iterable[str]) -> bool:
    return all(_package(one.function) in _KNOWN_PLUGINS for one in implementations(config, names))


class PlainProtocol:
    """A plugin that runs a plain test as pytest does, less the steps that cannot change its outcome.

    For a quick test those are most of the time: three reports, and capture started and stopped three times.
    It is only for a pytest in which `first_missing_name` finds nothing.
    """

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
                catching = self._catching_logs(self._logging.report_handler, level=self._logging.log_level)
                stack.enter_context(catching).reset()
            if _step(item, "setup", lambda: self._runner.pytest_runtest_setup(item)):
                _step(item, "call", lambda: self._runner.pytest_runtest_call(item))
            _step(item, "teardown", lambda: self._runner.pytest_runtest_teardown(item, nextitem))
        vars(item).update(_request=False, funcargs=None)
        return True


def _step(item: pytest.Item, when: Literal["setup", "call", "teardown"], action: Callable[[], None]) -> bool:
    """Run one phase of a test, and return whether it passed. It is reported only if it may have failed."""
    call = pytest.CallInfo.from_call(action, when, reraise=(pytest.exit.Exception, KeyboardInterrupt))
    # unittest raises nothing: it keeps its results for the report.
    if call.excinfo is None and (type(item) is pytest.Function or when == "setup"):
        return True
    report: pytest.TestReport = item.ihook.pytest_runtest_makereport(item=item, call=call)
    item.ihook.pytest_runtest_logreport(report=report)
    return report.passed


def _pass_class_setups(item: pytest.Function) -> None:
    """Hand over the fixtures behind setUpClass and its kin that are set up. Asking again is slow."""
    for name, fixtures in item._fixtureinfo.name2fixturedefs.items():
        if name.startswith(_SETUP_FIXTURES):
            result = fixtures[-1].cached_result
            if result and result[2] is None:  # it raised nothing
                item.funcargs[name] = None


def _is_plain(item: pytest.Function) -> bool:
    """Whether nothing that a test uses could notice `PlainProtocol`."""
    function, needs = item.function, item._fixtureinfo
    return (
        (type(item) is pytest.Function or type(item).__module__ == "_pytest.unittest")
        and not (inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function))
        and not getattr(function, "is_hypothesis_test", False)
        and "request" not in needs.argnames
        and _ACTIVE_MARKS.isdisjoint(mark.name for mark in item.iter_markers())
        and all(map(_is_plain_fixture, chain.from_iterable(needs.name2fixturedefs.values())))
    )


def _is_plain_fixture(fixture: pytest.FixtureDef[Any]) -> bool:
    if _package(fixture.func) == "_pytest":
        return _is_parameter(fixture) or fixture.argname.startswith(_PLAIN_FIXTURES)
    # With `request`, a fixture could add a mark or ask for caplog.
    return "request" not in fixture.argnames and not inspect.iscoroutinefunction(fixture.func)


def _package(function: Callable[..., object]) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]


def implementations(config: pytest.Config, names: Iterable[str]) -> list[pluggy.HookImpl]:
    """Return every implementation of these hooks, whose names lack the `pytest_` prefix."""
    hooks = config.pluginmanager.hook  # `config.hook` wraps some of them in pytest 8.0
    return [one for name in names for one in getattr(hooks, f"pytest_{name}").get_hookimpls()]
