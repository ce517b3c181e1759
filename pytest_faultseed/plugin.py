"""The pytest entry point: options, hooks and the marker. The rest loads only when a run asks for it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import pytest

from pytest_faultseed import hooks
from pytest_faultseed.settings.options import REPEATABLE, SETTINGS, TRIAL_PLUGIN, destination

if TYPE_CHECKING:
    from argparse import Namespace


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("faultseed", "estimate the remaining real faults by seeding known ones")
    group.addoption("--faultseed", metavar="N|all", help="seed N faults, or every possible one")
    for name, (metavar, text) in SETTINGS.items():
        if metavar is None:
            group.addoption(f"--faultseed-{name}", action="store_const", const="true", help=text)
        else:
            action = "append" if name in REPEATABLE else "store"
            group.addoption(f"--faultseed-{name}", action=action, metavar=metavar, help=text)
        parser.addini(destination(name), f"default for --faultseed-{name}")
    group.addoption(
        "--faultseed-rerun", action="store_true", help="try the last run's undetected seeds again"
    )
    group.addoption("--faultseed-rerun-from", metavar="RUN_JSON", help="the same, from this run file")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    if _wanted(early_config, early_config.known_args_namespace):
        from pytest_faultseed.session import start

        start.before_conftests(early_config)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "fault(name): the real fault that this test shows when it fails")
    if _wanted(config, config.option):
        from pytest_faultseed.session import start

        start.configure(config)


def _wanted(config: pytest.Config, options: Namespace) -> bool:
    if config.pluginmanager.has_plugin(TRIAL_PLUGIN):
        return False
    if any(
        name.startswith("faultseed") and value not in (None, False) for name, value in vars(options).items()
    ):
        return True
    return _may_set_record(config.inipath) or _may_set_record(config.rootpath / "pyproject.toml")


def _may_set_record(path: os.PathLike[str] | None) -> bool:
    """Recording is the one thing that a settings file can switch on. Parsing it would slow every run."""
    try:
        with open(path or os.devnull, "rb") as file:
            text = file.read()
    except OSError:
        return False
    return b"faultseed_record" in text or (b"tool.faultseed" in text and b"record" in text)
