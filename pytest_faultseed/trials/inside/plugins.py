"""The small plugins of a run: the options that it overrides, a worker's name, and a plain run's listener.

It is loaded before pytest names it as a plugin: PYTEST_DONT_REWRITE
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from types import ModuleType
from typing import Any

import pytest

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.private.pytest_internals import implementations
from pytest_faultseed.settings.options import TRIAL_PLUGIN
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN

_Overrides = Mapping[str, Mapping[str, object]]  # by the package that has the options

# Every run goes on to its end, waits for no person, and writes no report: that may be outside the workspace.
_ALWAYS: _Overrides = {
    "_pytest": {
        "maxfail": 0,
        "tbstyle": "no",
        "log_file": os.devnull,
        **dict.fromkeys(("usepdb", "trace"), False),
        **dict.fromkeys(("xmlpath", "debug", "pastebin", "durations"), None),
    },
    "xdist": {"looponfail": False},
    "pytest_cov": {"cov_source": []},
    "pytest_html": {"htmlpath": None},
    "pytest_reportlog": {"report_log": None},
    "allure_pytest": {"allure_report_dir": None},
    "pytest_nunit": {"nunit_xmlpath": None},
    "pytest_benchmark": dict.fromkeys(("benchmark_json", "benchmark_save", "benchmark_autosave"), None),
    "pytest_jsonreport": {"json_report": False},
}
# In all but a plain run, we pick the tests and run them in one process.
_UNLESS_PLAIN: _Overrides = {
    "_pytest": dict.fromkeys(("lf", "failedfirst", "newfirst", "stepwise", "stepwise_skip"), False),
    "testmon": {"testmon": False},
    "xdist": {"numprocesses": 0, "dist": "no", "distload": False, "tx": []},
}
_NAMING = ("workerid", "testrunuid")  # the keys of `workerinput` by which a database can be named
_REPORTING_HOOKS = (
    *("report_header", "report_collectionfinish", "report_teststatus", "terminal_summary"),
    *("sessionfinish", "unconfigure"),
)


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    """Override the options in xdist's workers too. A plain run's command line names this module for them."""
    if not pluginmanager.has_plugin(TRIAL_PLUGIN):
        pluginmanager.register(Overrides(dict, plain=True))


class Overrides:
    """The plugin that overrides options. Its name tells our own entry point to stay off."""

    def __init__(self, of_this_run: Callable[[], dict[str, object]], plain: bool) -> None:
        self.__name__ = TRIAL_PLUGIN
        self._of_this_run = of_this_run
        self._plain = plain

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._override(early_config, early_config.known_args_namespace)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        self._override(config, config.option)
        return (yield)

    def _override(self, config: pytest.Config, options: argparse.Namespace) -> None:
        modules = [one for one in config.pluginmanager.get_plugins() if isinstance(one, ModuleType)]
        packages = {module.__name__.partition(".")[0] for module in modules}
        values = self._of_this_run()
        for package in packages:
            values |= _ALWAYS.get(package, {})
            if not self._plain:
                values |= _UNLESS_PLAIN.get(package, {})
        if self._plain and "xdist" in packages:  # nothing would confine a worker on another machine
            values["tx"] = [_on_this_machine(worker) for worker in getattr(options, "tx", None) or ()]
        for name, value in values.items():
            if hasattr(options, name):
                setattr(options, name, value)


def _on_this_machine(worker: str) -> str:
    """Turn one of xdist's `--tx` values, such as `3*ssh=host`, into as many local workers."""
    count, times, _ = worker.partition("*")
    return f"{count}*popen" if times and count.isdigit() else "popen"


class _Deaf:
    """Takes the place of a plugin that others look up by name, and has none of its hooks."""

    def __init__(self, plugin: object) -> None:
        self._plugin = plugin

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plugin, name)


def silence(config: pytest.Config, tree: str) -> bool:
    """Switch off the terminal and the record of failed tests, unless the project has a part in reporting."""
    if any(is_own(one.plugin, tree) for one in implementations(config, _REPORTING_HOOKS)):
        return False
    for name in ("terminalreporter", "lfplugin", "nfplugin"):
        if plugin := config.pluginmanager.get_plugin(name):
            config.pluginmanager.unregister(plugin)
            config.pluginmanager.register(_Deaf(plugin), name)
    return True


def is_own(plugin: object, tree: str) -> bool:
    """Say whether a plugin, a module or an object, comes from the project."""
    owners = (plugin, sys.modules.get(type(plugin).__module__))
    return any(str(getattr(owner, "__file__", "")).startswith(tree) for owner in owners)


class Identity:
    """The plugin that gives the tests the identity of an xdist worker, so that they make their own database.

    Only tests and fixtures see it. To other plugins this is a whole session, with no controller.
    """

    def __init__(self, process: RunProcess) -> None:
        self._input = _WorkerInput(process.layout.worker_input)
        self._input.process = process

    @contextlib.contextmanager
    def shown(self, config: pytest.Config) -> Iterator[None]:
        if not self._input.process.layout.habits.takes_identity:
            yield
            return
        vars(config)["workerinput"] = self._input
        try:
            yield
        finally:
            vars(config).pop("workerinput", None)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None]:
        with self.shown(item.config):
            return (yield)

    pytest_runtest_call = pytest_runtest_teardown = pytest_runtest_setup


class _WorkerInput(dict[str, Any]):
    """xdist's `config.workerinput`. In the survey, it notes who asks for the worker's name."""

    process: RunProcess

    def __getitem__(self, key: str) -> Any:
        self._note(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._note(key)
        return super().get(key, default)

    def _note(self, key: str) -> None:
        if self.process.tracer and key in _NAMING:
            module = str(current_frame(2).f_globals.get("__name__"))
            self.process.tracer.trace.identity_readers.add(module.partition(".")[0])


class Listener:
    """The plugin that notes a plain run's outcomes. pytest and the user's plugins pick and run the tests."""

    def __init__(self, process: RunProcess) -> None:
        self._process = process
        visible = process.visible
        self._indexes = {
            without_parameters(test): index
            for index, test in enumerate(visible.ids)
            if index not in visible.failed
        }
        self._indexes |= {test: index for index, test in enumerate(visible.ids)}

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._process.journal.write(Event.FAILED, COLLECTION)

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._process.enter(self._index(nodeid))

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._process.journal.write(Event.FAILED, self._index(report.nodeid))
        elif report.when == "teardown":
            self._process.journal.write(Event.PASSED, self._index(report.nodeid))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self) -> Any:
        if self._process.context != COLLECTION:
            self._process.enter(SHUTDOWN)
        return (yield)

    def _index(self, node_id: str) -> int:
        """Find a test in the visible run. A seed can add cases to a test, or make a plugin pick others."""
        test = node_id.replace(self._process.layout.tree, "")
        without_group = test.rpartition("@")[0]  # xdist appends it
        for name in (test, without_group, without_parameters(test)):
            if name in self._indexes:
                return self._indexes[name]
        return SHUTDOWN
