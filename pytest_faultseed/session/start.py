"""Switching on, as early as possible."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.session.arguments import for_trials
from pytest_faultseed.session.exit_status import GATES_PASSED
from pytest_faultseed.session.observer import FailureTagger, Observer
from pytest_faultseed.session.request import read_request
from pytest_faultseed.session.stopwatch import Stopwatch
from pytest_faultseed.trials.runs.launch import Launch, with_options

_LAUNCH = pytest.StashKey[Launch]()
_STARTED = pytest.StashKey[bool]()


def before_conftests(config: pytest.Config) -> None:
    """The project is copied now, before any of its code has had an effect."""
    options = config.known_args_namespace
    _launch(config)
    # An xdist worker has this variable, but so has a pytest that a test starts. `configure` can tell.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        _start(config, options)


def before_main(config: pytest.Config) -> None:
    """For a run that could not start earlier: a conftest file may end it before our `configure`."""
    if not hasattr(config, "workerinput"):
        _start(config, config.option)


def configure(config: pytest.Config) -> None:
    if hasattr(config, "workerinput"):
        from pytest_faultseed.trials.workers import xdist

        _tag_reports(config)
        xdist.remember(_launch(config))
    else:
        _start(config, config.option)


def _start(config: pytest.Config, options: Namespace) -> None:
    if _STARTED in config.stash or options.help or options.version:
        return
    config.stash[_STARTED] = True
    try:
        request = read_request(config, options)
        if not (request.seeds or request.settings.record):
            return
        observer = Observer(config)
        if request.seeds and request.settings.has_gate:
            config.stash[GATES_PASSED] = None
        if request.seeds:
            from pytest_faultseed.session.seeded_run import SeededRun

            config.pluginmanager.register(SeededRun(config, request, observer, _launch(config)))
        else:
            from pytest_faultseed.session.recording import Recording

            config.pluginmanager.register(Recording(request.settings, observer))
    except InputError as error:
        raise pytest.UsageError(f"faultseed: {error}") from None
    config.pluginmanager.register(observer)
    _tag_reports(config)


def _tag_reports(config: pytest.Config) -> None:
    config.pluginmanager.register(FailureTagger(config.rootpath))
    config.pluginmanager.register(Stopwatch())


def _launch(config: pytest.Config) -> Launch:
    if _LAUNCH not in config.stash:
        arguments, variables = for_trials(config)
        if config.pluginmanager.has_plugin("cacheprovider"):
            cache = os.path.expandvars(os.path.expanduser(config.getini("cache_dir")))
            if os.path.isabs(cache) or ".." in cache:  # outside the workspace, so trials would share it
                arguments = with_options(arguments, "-o", "cache_dir=.pytest_cache")
        launch = Launch.here(config.rootpath, config.invocation_params.dir, arguments)
        config.stash[_LAUNCH] = replace(launch, environment={**launch.environment, **variables})
    return config.stash[_LAUNCH]
