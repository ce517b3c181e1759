"""The start of an interpreter in a workspace."""

from __future__ import annotations

import atexit
import sys

from pytest_faultseed.trials.inside import interruptions, redirect
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.runs.launch import with_options
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.system import platforms


def main(folder: str, *channels: str) -> None:
    """Carry out the run in `folder`; or, given channels, become the import server."""
    platforms.die_with_parent()
    layout: exchange.Layout = exchange.load(folder, exchange.LAYOUT_FILE)
    process = RunProcess(layout)
    if layout.kernel_tells:
        interruptions.repeat_interrupted_calls()
    sys.path[:] = layout.sys_path
    if layout.hooked:
        redirect.install(*layout.hooked)
    sys.argv[:] = [layout.program, *layout.arguments]
    vars(sys.modules["__main__"]).update(layout.main)
    if not channels:
        process.begin()
        if process.run.isolation == "plain":
            sys.exit(_run_plainly(process))
    sys.exit(_run_our_way(process, list(map(int, channels))))


def _run_plainly(process: RunProcess) -> int:
    """Run the user's command, and only listen."""
    import pytest

    from pytest_faultseed.trials.inside.plugins import Identity, Listener, Overrides

    arguments = list(process.layout.arguments)
    plugins = [Overrides(process.options, plain=True), Listener(process)]
    if process.visible.distributed:
        arguments = with_options(arguments, "-p", Overrides.__module__)
    elif process.layout.habits.reads_identity:
        plugins.append(Identity(process))
    status = int(pytest.main(arguments, plugins=plugins))
    process.journal.write(Event.FINISHED, status)
    return status


def _run_our_way(process: RunProcess, channels: list[int]) -> int:
    """Run the tests of our choice: here, or with channels in forks of this process."""
    atexit.register(process.finish)  # the first to register runs last

    import pytest

    from pytest_faultseed.trials.inside.forking import ForkPoints
    from pytest_faultseed.trials.inside.plugins import Overrides
    from pytest_faultseed.trials.inside.runner import Runner

    arguments = list(process.layout.arguments)
    runner = Runner(process, shortcuts=bool(channels))
    plugins = [Overrides(process.options, plain=False), runner, runner.identity]
    if channels:
        plugins.append(ForkPoints(process, runner, *channels))
        # Explaining a failure takes time. It is needed only to see whether a server's state has a part in it.
        if not (sys.flags.optimize or process.layout.habits.on_server):
            arguments.insert(0, "--assert=plain")
    process.status = int(pytest.main(arguments, plugins=plugins))
    return process.status
