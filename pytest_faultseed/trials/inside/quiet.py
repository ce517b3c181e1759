"""Options that a run overrides: it goes alone, to its end, and writes no report."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping
from typing import Any

import pytest

from pytest_faultseed.common.hooks import implementations
from pytest_faultseed.trials.inside.modules import is_own

_OVERRIDES: dict[str, object] = {
    # Stopping early, or picking tests by the last run.
    "maxfail": 0,
    **dict.fromkeys(("lf", "failedfirst", "newfirst", "stepwise", "stepwise_skip", "testmon"), False),
    # Waiting for a person.
    **dict.fromkeys(("usepdb", "trace", "looponfail"), False),
    # xdist.
    "numprocesses": 0,
    "dist": "no",
    "distload": False,
    "tx": [],
    # Output, which may lie outside the workspace.
    "cov_source": [],
    "log_file": os.devnull,
    **dict.fromkeys(("xmlpath", "debug", "pastebin", "durations"), None),
    **dict.fromkeys(("htmlpath", "report_log", "allure_report_dir", "nunit_xmlpath"), None),
    **dict.fromkeys(("benchmark_json", "benchmark_save", "benchmark_autosave"), None),
    "json_report": False,
    "tbstyle": "no",
}
_REPORTING_HOOKS = (
    *("report_header", "report_collectionfinish", "report_teststatus", "terminal_summary"),
    *("sessionfinish", "unconfigure"),
)


class _Deaf:
    """Stands in for a plugin that others look up by name, and takes none of its hooks."""

    def __init__(self, plugin: object) -> None:
        self._plugin = plugin

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plugin, name)


def is_heard(config: pytest.Config, tree: str) -> bool:
    """Whether the project's own hooks take part in the reporting, so that a seed could show there."""
    return any(is_own(one.plugin, tree) for one in implementations(config, _REPORTING_HOOKS))


def silence(plugins: pytest.PytestPluginManager) -> None:
    """Nobody reads a run's output or its record of failed tests."""
    for name in ("terminalreporter", "lfplugin", "nfplugin"):
        if plugin := plugins.get_plugin(name):
            plugins.unregister(plugin)
            plugins.register(_Deaf(plugin), name)


def override(options: argparse.Namespace, chosen: Mapping[str, object]) -> None:
    for name, value in {**_OVERRIDES, **chosen}.items():
        if hasattr(options, name):
            setattr(options, name, value)
