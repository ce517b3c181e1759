"""The options that our runs override, and the reporting that the quick ones do without.

It is loaded before pytest names it as a plugin: PYTEST_DONT_REWRITE
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Generator, Mapping
from types import ModuleType
from typing import Any

import pytest

from pytest_faultseed.common.hooks import implementations
from pytest_faultseed.settings.options import TRIAL_PLUGIN
from pytest_faultseed.trials.inside.modules import is_own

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
_REPORTING_HOOKS = (
    *("report_header", "report_collectionfinish", "report_teststatus", "terminal_summary"),
    *("sessionfinish", "unconfigure"),
)


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    """In a plain run, xdist's workers read the command line anew. It names this module for them."""
    if not pluginmanager.has_plugin(TRIAL_PLUGIN):
        pluginmanager.register(Overrides(dict, plain=True))


class Overrides:
    """The plugin that overrides them. Its name tells our own entry point to stay off."""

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
    """Stands in for a plugin that others look up by name, and takes none of its hooks."""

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
