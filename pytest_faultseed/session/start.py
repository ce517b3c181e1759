"""Switching on, as early as possible, and having the last word on the exit status."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from dataclasses import replace

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.session.observer import Observer, ReportTagger
from pytest_faultseed.session.request import for_trials, read_request
from pytest_faultseed.trials.runs.launch import Launch, with_options

GATES_PASSED = pytest.StashKey[bool | None]()  # None: asked for, and not decided yet
_LAUNCH = pytest.StashKey[Launch]()
_STARTED = pytest.StashKey[bool]()


def before_conftests(config: pytest.Config) -> None:
    """Switch on, so that the project is copied before any of its code has had an effect."""
    options = config.known_args_namespace
    _launch(config)
    # An xdist worker has this variable, but so has a pytest that a test starts. `configure` can tell.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        _start(config, options)


def before_main(config: pytest.Config) -> None:
    """Switch on, if that was not possible earlier. A conftest file may end the run before `configure`."""
    if not hasattr(config, "workerinput"):
        _start(config, config.option)


def configure(config: pytest.Config) -> None:
    """Switch on at the latest; or, in an xdist worker, get ready to be given seeds."""
    if hasattr(config, "workerinput"):
        from pytest_faultseed.trials.workers import xdist

        config.pluginmanager.register(ReportTagger(config.rootpath))
        xdist.remember(_launch(config))
    else:
        _start(config, config.option)


def _start(config: pytest.Config, options: Namespace) -> None:
    """Read the request, and register the plugins that carry it out."""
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
            from pytest_faultseed.session.real_faults import Recording

            config.pluginmanager.register(Recording(request.settings, observer))
    except InputError as error:
        raise pytest.UsageError(f"faultseed: {error}") from None
    config.pluginmanager.register(observer)
    config.pluginmanager.register(ReportTagger(config.rootpath))


def _launch(config: pytest.Config) -> Launch:
    """Describe how pytest was started, as it was at the first call."""
    if _LAUNCH not in config.stash:
        arguments, variables = for_trials(config)
        if config.pluginmanager.has_plugin("cacheprovider"):
            cache = os.path.expandvars(os.path.expanduser(config.getini("cache_dir")))
            if os.path.isabs(cache) or ".." in cache:  # outside the workspace, so trials would share it
                arguments = with_options(arguments, "-o", "cache_dir=.pytest_cache")
        launch = Launch.here(config.rootpath, config.invocation_params.dir, arguments)
        config.stash[_LAUNCH] = replace(launch, environment={**launch.environment, **variables})
    return config.stash[_LAUNCH]


def unless_a_gate_is_open(config: pytest.Config, success: object) -> object:
    """Give the status of a run that would succeed. With a gate, it does so only if that has passed."""
    passed = config.stash.get(GATES_PASSED, True)
    if passed:
        return success
    why = "the run ended before the gate was decided" if passed is None else "a gate failed"
    print(f"faultseed: the exit status is 1 and not 0, because {why}.", file=sys.stderr)
    return int(pytest.ExitCode.TESTS_FAILED)
