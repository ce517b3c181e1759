"""The start of a trial's interpreter."""

from __future__ import annotations

import atexit
import sys

from pytest_faultseed.trials.inside.modules import preload
from pytest_faultseed.trials.inside.trial import TrialProcess
from pytest_faultseed.trials.runs import orders, processes

_LOADED_BY_PYTEST = (
    "pdb",
    "faulthandler",
    "readline",
    "encodings.unicode_escape",
)  # in each run, after the fork


def main(folder: str, *channels: str) -> None:
    """Run the order in `folder`; or, given channels, become the import server."""
    processes.die_with_parent()
    station: orders.Station = orders.load(folder, orders.STATION_FILE)
    trial = TrialProcess(station)
    atexit.register(trial.finish)  # the first to register runs last
    sys.path[:] = station.sys_path
    sys.argv[:] = [station.program, *station.arguments]
    vars(sys.modules["__main__"]).update(station.main)
    arguments = list(station.arguments)
    if not channels:
        trial.begin()
    elif not sys.flags.optimize:
        arguments.insert(0, "--assert=plain")  # explaining a failure takes time, and nobody reads it

    import pytest

    from pytest_faultseed.trials.inside.fork_points import ForkPoints
    from pytest_faultseed.trials.inside.runner import Runner

    if channels:
        preload(_LOADED_BY_PYTEST)
    runner = Runner(trial, shortcuts=bool(channels))
    plugins = [runner, ForkPoints(trial, runner, *map(int, channels))] if channels else [runner]
    trial.status = int(pytest.main(arguments, plugins=plugins))
    sys.exit(trial.status)
