"""The two moments at which pytest is forked: before any conftest file loads, and after collection."""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Generator
from os import _exit
from typing import NoReturn

import pytest

from pytest_faultseed.trials.inside import matching, replay, serving
from pytest_faultseed.trials.inside.modules import loaded_sources
from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.inside.trial import TrialProcess
from pytest_faultseed.trials.orders import COLLECT, SHUTDOWN, Event

_SELDOM = (200_000, 10, 10)


class ForkPoints:
    def __init__(self, trial: TrialProcess, runner: Runner, import_channel: int, swap_channel: int) -> None:
        self._trial = trial
        self._runner = runner
        self._import_channel = import_channel
        self._swap_channel = swap_channel
        self._serves_swaps = False
        self._harmless: set[int] = set()
        self._thresholds = gc.get_threshold()
        self._dont_write_bytecode = sys.dont_write_bytecode

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._harmless = set(serving.descriptors())
        if loaded_sources(self._trial.station):
            self._refuse("pytest loads the code under test as a plugin")
        if hazard := serving.fork_hazard(self._harmless):
            self._refuse(f"{hazard} by a plugin")
        command = serving.serve(self._import_channel, self._trial.load_baseline, self._swap_channel)
        sys.dont_write_bytecode = False  # in the workspace, for the next trial's imports
        gc.set_threshold(*_SELDOM)  # collection makes many objects and little garbage
        self._serves_swaps = command == COLLECT
        if self._serves_swaps:
            self._trial.journal.claim()
        else:
            self._trial.begin()
            if not self._trial.order.collect_all:
                wanted = [self._trial.baseline.ids[test] for test in self._trial.order.tests]
                if wanted:  # with none, it is collection itself that is on trial
                    early_config.pluginmanager.register(matching.CollectOnly(early_config.rootpath, wanted))
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        sys.dont_write_bytecode = self._dont_write_bytecode
        if gc.get_threshold() == _SELDOM:
            gc.set_threshold(*self._thresholds)
        if not self._serves_swaps:
            gc.collect(0)
            gc.freeze()
            return
        if session.testsfailed or not session.items:
            self._refuse("collection failed")
        # With xdist installed, pytest-rerunfailures keeps a thread listening for workers. There are none.
        listener = getattr(getattr(session.config, "failures_db", None), "sock", None)
        idle = {listener.fileno()} if listener else set()
        if hazard := serving.fork_hazard(self._harmless | idle, len(idle)):
            self._refuse(f"{hazard} before the first test")
        self._runner.prepare(session)
        live = LiveCode(self._trial.station)
        judges_session = _judges_session(session.config, self._trial.station.tree)
        serving.serve(self._swap_channel, self._trial.warm_up)
        try:
            self._swap_trial(session, live, judges_session)
        except pytest.exit.Exception as stop:
            self._trial.status = pytest.ExitCode.INTERRUPTED if stop.returncode is None else stop.returncode
        finally:
            # The session is the server's: its end would take down what the next trial needs.
            self._trial.finish()
            _exit(0)

    def _swap_trial(self, session: pytest.Session, live: LiveCode, judges_session: bool) -> None:
        trial = self._trial
        trial.begin(SHUTDOWN)
        if (
            trial.order.source
            and trial.order.swap
            and (why := live.swap(trial.order.source, trial.order.swap))
        ):
            self._refuse(why)
        self._runner.run_tests(session)
        failures, order = self._runner.failures, trial.order
        if order.source and not failures and (judges_session or _leaves_loose_ends()):
            trial.journal.write(Event.UNFINISHED)
        if order.replay and bool(failures) == bool(order.source):
            trial.journal.write(Event.REPLAYING)
            # A control only shows that its first test can run twice, for a seed that cannot be undone.
            suspects = failures if order.source else list(order.tests[:1])
            if not order.source or replay.repeats(self._runner, failures):
                live.undo()
                if replay.passes(self._runner, suspects):
                    trial.journal.write(Event.CONFIRMED, suspects)
        trial.status = 0

    def _refuse(self, reason: str) -> NoReturn:
        self._trial.journal.write(Event.REFUSED, reason)
        _exit(0)


def _judges_session(config: pytest.Config, tree: str) -> bool:
    """Whether the project has a hook that can fail a session whose tests all passed."""
    hooks = (config.hook.pytest_sessionfinish, config.hook.pytest_unconfigure)
    plugins = [implementation.plugin for hook in hooks for implementation in hook.get_hookimpls()]
    modules = [sys.modules.get(type(plugin).__module__) for plugin in plugins]
    return any(str(getattr(owner, "__file__", "")).startswith(tree) for owner in (*plugins, *modules))


def _leaves_loose_ends() -> bool:
    """A thread that may keep the interpreter from ending, or garbage that raises when it is collected."""
    unraisable: list[object] = []
    sys.unraisablehook = unraisable.append
    gc.collect()
    return bool(unraisable) or sum(not thread.daemon for thread in threading.enumerate()) > 1
