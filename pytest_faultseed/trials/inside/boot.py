"""The start of an interpreter in a workspace."""

from __future__ import annotations

import atexit
import sys

from pytest_faultseed.trials.inside import redirect
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.system import linux


def main(folder: str, *channels: str) -> None:
    """Carry out the run in `folder`; or, given channels, become the import server."""
    linux.die_with_parent()
    layout: exchange.Layout = exchange.load(folder, exchange.LAYOUT_FILE)
    process = RunProcess(layout)
    atexit.register(process.finish)  # the first to register runs last
    sys.path[:] = layout.sys_path
    if layout.hooked:
        redirect.install(*layout.hooked)
    sys.argv[:] = [layout.program, *layout.arguments]
    vars(sys.modules["__main__"]).update(layout.main)
    arguments = list(layout.arguments)
    if not channels:
        process.begin()
    elif not sys.flags.optimize:
        arguments.insert(0, "--assert=plain")  # explaining a failure takes time, and nobody reads it

    import pytest

    from pytest_faultseed.trials.inside.fork_points import ForkPoints
    from pytest_faultseed.trials.inside.runner import Runner

    runner = Runner(process, shortcuts=bool(channels))
    plugins = [runner, ForkPoints(process, runner, *map(int, channels))] if channels else [runner]
    process.status = int(pytest.main(arguments, plugins=plugins))
    sys.exit(process.status)
