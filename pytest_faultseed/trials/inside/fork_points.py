"""The moments at which pytest is forked: before any source is imported, and after collection."""

from __future__ import annotations

import gc
import inspect
import sys
import threading
from collections.abc import Generator
from os import _exit
from typing import NoReturn

import pytest

from pytest_faultseed.common.hooks import implementations
from pytest_faultseed.private.interpreter import forget_exit_handlers, run_exit_handlers, wait_for_threads
from pytest_faultseed.trials.inside import quiet, serving
from pytest_faultseed.trials.inside.fork_guards import ForkGuards
from pytest_faultseed.trials.inside.modules import is_own, loaded_sources
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.runs.exchange import ADVANCE, COLLECT
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN


class ForkPoints:
    _fork_guards: ForkGuards

    def __init__(self, process: RunProcess, runner: Runner, import_channel: int, swap_channel: int) -> None:
        self._process = process
        self._runner = runner
        self._imports = serving.Server(import_channel, process.load_visible_run, swap_channel)
        self._swaps = serving.Server(swap_channel, process.load_visible_run)
        self._command = b""
        self._borrowed = False  # the session is a server's: its end would take down what the next run needs
        self._could_fork_late = False
        self._part_of_pytest = bool(loaded_sources(process.layout))
        self._imported_early = False  # such as for a warning filter that names one of the project's classes
        self._harmless: set[int] = set()
        self._dont_write_bytecode = sys.dont_write_bytecode

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._harmless = set(serving.descriptors())
        self._imported_early = bool(loaded_sources(self._process.layout))
        own = (is_own(one, self._process.layout.tree) for one in early_config.pluginmanager.get_plugins())
        if self._part_of_pytest or (self._imported_early and any(own)):
            self._process.refuse("the code under test is a plugin or a part of pytest")
        if hazard := self._hazard(early_config):
            self._process.refuse(f"{hazard} by a plugin")
        sys.dont_write_bytecode = False  # in the workspace, for the next run's imports
        self._serve_imports()
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> Generator[None, object, object]:
        if self._command == ADVANCE:
            self._borrowed = True
            self._serve_imports()
            forget_exit_handlers()  # those are the server's
        elif tracer := self._process.tracer:
            tracer.switch(COLLECTION)
            seen = tracer.trace
            touched = (
                seen.lines
                or seen.readers
                or seen.untraced
                or seen.with_children
                or loaded_sources(self._process.layout)
            )
            self._could_fork_late = not (touched or self._hazard(session.config))
        try:
            return (yield)
        except BaseException:
            if self._borrowed:
                self._end(pytest.ExitCode.INTERRUPTED)
            raise

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> None:
        process = self._process
        sys.dont_write_bytecode = self._dont_write_bytecode
        can_fail = _hook_can_fail_session(session.config, process.layout.tree)
        if self._command == COLLECT:
            live = self._serve_swaps(session)
            self._run_borrowed(session, live, can_fail)
        gc.collect(0)
        gc.freeze()
        if process.tracer:
            process.tracer.trace.late_fork = self._could_fork_late and not can_fail
        if self._borrowed:
            if session.testsfailed or not session.items:
                self._end(pytest.ExitCode.INTERRUPTED)
            self._runner.prepare(session)
            self._run_borrowed(session, None, can_fail)

    def _serve_imports(self) -> None:
        process = self._process
        self._command = self._imports.serve()
        if self._command in (ADVANCE, COLLECT):
            process.journal.claim()
            process.confine()
            if self._command == COLLECT:
                self._fork_guards = ForkGuards(process.layout.tree, process.refuse)
            return
        process.begin()
        self._harmless = set(serving.descriptors())  # with those that the survey has opened
        if self._imported_early:
            self._process.refuse("pytest's settings or a plugin import the code under test")

    def _serve_swaps(self, session: pytest.Session) -> LiveCode:
        process = self._process
        if session.testsfailed or not session.items:
            self._process.refuse("collection failed")
        if hazard := self._hazard(session.config):
            self._process.refuse(f"{hazard} before the first test")
        self._runner.prepare(session)
        live = LiveCode(process.layout)
        self._fork_guards.serve()
        self._swaps.serve()
        self._fork_guards.begin_run()
        process.begin(SHUTDOWN)
        forget_exit_handlers()
        for edit in filter(None, (process.run.change, *process.run.probed)):
            if edit.swap and (why := live.swap(edit.source, edit.swap)):
                process.refuse(why)
        return live

    def _run_borrowed(self, session: pytest.Session, live: LiveCode | None, can_fail: bool) -> NoReturn:
        status = None
        try:
            self._runner.run_tests(session)
            self._runner.replay(live.undo if live else None)
            failed_by_hand = session.testsfailed and not self._runner.reported_failure
            if not self._runner.failures and (can_fail or failed_by_hand or _leaves_exceptions()):
                self._process.journal.write(Event.UNFINISHED)
            elif not self._runner.failures:
                run_exit_handlers()  # this run's own may hang, or end it with another status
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

    def _end(self, status: int | None) -> NoReturn:
        self._process.status = status
        self._process.finish(self._swaps.leave if self._command == COLLECT else None)
        _exit(0)


def _hook_can_fail_session(config: pytest.Config, tree: str) -> bool:
    """Whether a hook can fail a session whose tests all passed, as syrupy's does for an unused snapshot."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    found = [
        one for one in implementations(config, ["sessionfinish", "unconfigure"]) if one.plugin is not reporter
    ]
    codes = (getattr(inspect.unwrap(one.function), "__code__", None) for one in found)
    if any(code and not {"exitstatus", "exit"}.isdisjoint(code.co_names) for code in codes):
        return True
    return quiet.reporter_can_fail(config) or any(is_own(one.plugin, tree) for one in found)


def _leaves_exceptions() -> bool:
    """In threads or in garbage. pytest can be set to fail on those, at the end of the session."""
    exceptions: list[object] = []
    sys.unraisablehook = threading.excepthook = exceptions.append
    wait_for_threads()  # plain pytest would hang on one that never ends
    gc.collect()
    return bool(exceptions)
