"""The moments at which pytest is forked: before any source is imported, and after collection."""

from __future__ import annotations

import gc
import inspect
import sys
from collections.abc import Generator
from os import _exit
from typing import NoReturn

import pytest

from pytest_faultseed.private.interpreter import wait_for_threads
from pytest_faultseed.trials.inside import matching, serving
from pytest_faultseed.trials.inside.modules import is_own, loaded_sources, preload
from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.inside.trial import TrialProcess
from pytest_faultseed.trials.runs import orders
from pytest_faultseed.trials.runs.orders import ADVANCE, COLLECT, COLLECTION, SHUTDOWN, Event

_SELDOM = (200_000, 10, 10)


class ForkPoints:
    def __init__(self, trial: TrialProcess, runner: Runner, import_channel: int, swap_channel: int) -> None:
        self._trial = trial
        self._runner = runner
        self._imports = serving.Server(import_channel, trial.load_baseline, swap_channel)
        self._swaps = serving.Server(swap_channel, trial.warm_up)
        self._command = b""
        self._borrowed = False  # the session is a server's: its end would take down what the next trial needs
        self._could_fork_late = False
        self._part_of_pytest = bool(loaded_sources(trial.station))
        self._imported_early = False  # such as for a warning filter that names one of the project's classes
        self._harmless: set[int] = set()
        self._thresholds = gc.get_threshold()
        self._dont_write_bytecode = sys.dont_write_bytecode

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._harmless = set(serving.descriptors())
        self._imported_early = bool(loaded_sources(self._trial.station))
        own = (is_own(one, self._trial.station.tree) for one in early_config.pluginmanager.get_plugins())
        if self._part_of_pytest or (self._imported_early and any(own)):
            self._refuse("the code under test is a plugin or a part of pytest")
        if hazard := self._hazard(early_config):
            self._refuse(f"{hazard} by a plugin")
        sys.dont_write_bytecode = False  # in the workspace, for the next trial's imports
        self._serve_imports(early_config)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        if self._command == ADVANCE:
            self._borrowed = True
            preload(orders.load(self._trial.station.folder, orders.PRELOAD_FILE))
            self._serve_imports(session.config)
        elif tracer := self._trial.tracer:
            tracer.switch(COLLECTION)
            seen = tracer.sightings
            touched = seen.lines or seen.readers or seen.untraced or loaded_sources(self._trial.station)
            self._could_fork_late = not (touched or self._hazard(session.config))
        try:
            return (yield)
        except BaseException:
            if self._borrowed:
                self._end(pytest.ExitCode.INTERRUPTED)
            raise

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        trial = self._trial
        sys.dont_write_bytecode = self._dont_write_bytecode
        if gc.get_threshold() == _SELDOM:
            gc.set_threshold(*self._thresholds)
        judges_session = _judges_session(session.config, trial.station.tree)
        if self._command == COLLECT:
            live = self._serve_swaps(session)
            self._run_borrowed(session, live, judges_session)
        gc.collect(0)
        gc.freeze()
        if trial.tracer:
            trial.tracer.sightings.late_fork = self._could_fork_late and not judges_session
        if self._borrowed:
            if session.testsfailed or not session.items:
                self._end(pytest.ExitCode.INTERRUPTED)
            self._runner.prepare(session)
            self._run_borrowed(session, None, judges_session)

    def _serve_imports(self, config: pytest.Config) -> None:
        trial = self._trial
        self._command = self._imports.serve()
        if self._command == ADVANCE:
            return
        gc.set_threshold(*_SELDOM)  # collection makes many objects and little garbage
        if self._command == COLLECT:
            trial.journal.claim()
            return
        trial.begin()
        if self._imported_early:
            self._refuse("pytest's settings or a plugin import the code under test")
        if trial.order.tests and not trial.order.collect_all:  # with none, collection itself is on trial
            wanted = [trial.baseline.ids[test] for test in trial.order.tests]
            config.pluginmanager.register(matching.CollectOnly(config.rootpath, wanted))

    def _serve_swaps(self, session: pytest.Session) -> LiveCode:
        trial = self._trial
        if session.testsfailed or not session.items:
            self._refuse("collection failed")
        if hazard := self._hazard(session.config):
            self._refuse(f"{hazard} before the first test")
        self._runner.prepare(session)
        preload(orders.load(trial.station.folder, orders.PRELOAD_FILE))
        live = LiveCode(trial.station)
        self._swaps.serve()
        trial.begin(SHUTDOWN)
        if (
            trial.order.source
            and trial.order.swap
            and (why := live.swap(trial.order.source, trial.order.swap))
        ):
            self._refuse(why)
        return live

    def _run_borrowed(self, session: pytest.Session, live: LiveCode | None, judges_session: bool) -> NoReturn:
        status = None
        try:
            self._runner.run_tests(session)
            if (
                self._trial.order.source
                and not self._runner.failures
                and (judges_session or _garbage_raises())
            ):
                self._trial.journal.write(Event.UNFINISHED)
            self._runner.replay(live.undo if live else None)
            if not self._runner.failures:
                wait_for_threads()  # plain pytest would hang on one that never ends
            status = 0
        except pytest.exit.Exception as stop:
            status = pytest.ExitCode.INTERRUPTED if stop.returncode is None else stop.returncode
        finally:
            self._end(status)

    def _hazard(self, config: pytest.Config) -> str | None:
        # With xdist installed, pytest-rerunfailures keeps a thread listening for workers. There are none.
        listener = getattr(getattr(config, "failures_db", None), "sock", None)
        idle = {listener.fileno()} if listener else set()
        return serving.fork_hazard(self._harmless | idle, len(idle))

    def _refuse(self, reason: str) -> NoReturn:
        self._trial.journal.write(Event.REFUSED, reason)
        _exit(0)

    def _end(self, status: int | None) -> NoReturn:
        self._trial.status = status
        self._trial.finish(self._swaps.leave if self._command == COLLECT else None)
        _exit(0)


def _judges_session(config: pytest.Config, tree: str) -> bool:
    """Whether a hook can fail a session whose tests all passed, as syrupy's does for an unused snapshot."""
    hooks = (config.hook.pytest_sessionfinish, config.hook.pytest_unconfigure)
    found = [implementation for hook in hooks for implementation in hook.get_hookimpls()]
    codes = (getattr(inspect.unwrap(one.function), "__code__", None) for one in found)
    if any(code and "exitstatus" in code.co_names for code in codes):
        return True
    return any(is_own(one.plugin, tree) for one in found)


def _garbage_raises() -> bool:
    """pytest can be set to fail on that, at the end of the session."""
    unraisable: list[object] = []
    sys.unraisablehook = unraisable.append
    gc.collect()
    return bool(unraisable)
