"""The pytest entry point: options, hooks and the marker. The rest loads only when a run asks for it."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING

import pytest

from pytest_faultseed import hooks
from pytest_faultseed.settings.options import REPEATABLE, SETTINGS, TRIAL_PLUGIN, destination

if TYPE_CHECKING:
    from argparse import Namespace
    from collections.abc import Generator
    from pathlib import Path
    from typing import Any


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("faultseed", "estimate the remaining real faults by seeding known ones")
    group.addoption(
        "--faultseed",
        metavar="N|all|auto",
        help="seed N faults, every possible one, or until the upper limit is settled",
    )
    for name, (metavar, text) in SETTINGS.items():
        if metavar is None:
            group.addoption(f"--faultseed-{name}", action="store_const", const="true", help=text)
        else:
            action = "append" if name in REPEATABLE else "store"
            group.addoption(f"--faultseed-{name}", action=action, metavar=metavar, help=text)
        parser.addini(destination(name), f"default for --faultseed-{name}")
    group.addoption(
        "--faultseed-rerun", action="store_true", help="try the last run's undetected seeds and fixes again"
    )
    group.addoption("--faultseed-rerun-from", metavar="RUN_JSON", help="the same, from this run file")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    if _wanted(early_config, early_config.known_args_namespace):
        from pytest_faultseed.session import start

        start.before_conftests(early_config)


@pytest.hookimpl(wrapper=True, specname="pytest_load_initial_conftests")
def pytest_guard_conftests(early_config: pytest.Config) -> Generator[None]:
    """Keep a conftest file that calls `sys.exit(0)` from passing a gate."""
    try:
        return (yield)
    except SystemExit as end:
        end.code = _status(early_config, early_config.known_args_namespace, end.code)
        raise


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, Any, Any]:
    """Have the last word on the exit status, which hooks of the session can still change."""
    if not _wanted(config, config.option):
        return (yield)
    from pytest_faultseed.session import start

    start.before_main(config)
    try:
        return _status(config, config.option, (yield))
    except SystemExit as end:
        end.code = _status(config, config.option, end.code)
        raise


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "fault(name): the real fault that this test shows when it fails")
    if _wanted(config, config.option):
        from pytest_faultseed.session import start

        start.configure(config)


def _status(config: pytest.Config, options: Namespace, status: Any) -> Any:
    """Return pytest's exit status, but no success unless the gates have passed."""
    if status or not _wanted(config, options):
        return status
    from pytest_faultseed.session.start import unless_a_gate_is_open

    return unless_a_gate_is_open(config, status)


def _wanted(config: pytest.Config, options: Namespace) -> bool:
    """Tell whether this run may ask anything of the plugin, without loading any more of it."""
    if config.pluginmanager.has_plugin(TRIAL_PLUGIN):
        return False
    for name, value in vars(options).items():
        if name.startswith("faultseed") and value not in (None, False):
            return True
    if any(pair.startswith("faultseed") for pair in options.override_ini or ()):
        return True
    # The same files as `loading.read` finds.
    folders = [config.rootpath]
    if options.inifilename:
        folders.append(config.invocation_params.dir)
    return any(map(_may_set_record, [config.inipath, *map(_nearest_pyproject, folders)]))


def _nearest_pyproject(folder: Path) -> Path | None:
    paths = (parent / "pyproject.toml" for parent in (folder, *folder.parents))
    return next(filter(os.path.isfile, paths), None)


def _may_set_record(path: Path | None) -> bool:
    """Tell whether a settings file may switch recording on, the one thing that it can.

    This goes by its text, as parsing it would slow every run.
    """
    if path is None:
        return False
    try:
        text = path.read_bytes()
    except OSError:
        return False
    return b"faultseed" in text and bool(re.search(rb"""(\b|faultseed_)record["']?\s*[=:]""", text))
