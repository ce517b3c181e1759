"""The moments at which pytest is forked: before any source is imported, and after collection."""

from __future__ import annotations

import gc
import sys
from collections.abc import Generator
from os import _exit
from typing import NoReturn

import pytest

from pytest_faultseed.private.interpreter import wait_for_threads
from pytest_faultseed.trials.inside import serving
from pytest_faultseed.trials.inside.modules import is_own, loaded_sources
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.runs.exchange import ADVANCE, COLLECT
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN


class ForkPoints:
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
        elif tracer := self._process.tracer:
            tracer.switch(COLLECTION)
            seen = tracer.trace
            used_sources = seen.lines or seen.readers or seen.untraced or seen.with_children
            hazard = loaded_sources(self._process.layout) or self._hazard(session.config)
            self._could_fork_late = not (used_sources or hazard)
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
        if self._command == COLLECT:
            live = self._serve_swaps(session)
            self._run_borrowed(live)
        gc.collect(0)
        gc.freeze()
        if process.tracer:
            trace = process.tracer.trace
            trace.server_before_tests = process.has_used_a_server()
            trace.late_fork = self._could_fork_late and not trace.server_before_tests
        if self._borrowed:
            if session.testsfailed or not session.items:
                self._end(pytest.ExitCode.INTERRUPTED)
            self._runner.prepare(session)
            self._run_borrowed(None)

    def _serve_imports(self) -> None:
        process = self._process
        self._command = self._imports.serve()
        if self._command in (ADVANCE, COLLECT):
            process.journal.claim()
            process.confine()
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
        self._swaps.serve()
        process.begin(SHUTDOWN)
        self._put_seed_in(live)
        return live

    def _put_seed_in(self, live: LiveCode) -> None:
        change = self._process.run.change
        if change and change.swap and (why := live.swap(change.source, change.swap)):
            live.undo()
            self._runner.tear_down()
            self._process.refuse(why)

    def _run_borrowed(self, live: LiveCode | None) -> NoReturn:
        """Run the tests, and end with them. The end of the session is left to the plain run."""
        status = None
        try:
            passed = self._runner.run_tests(live)
            while live and self._runner.is_kept:
                self._wait_for_next_run(live)
                passed = self._runner.run_tests(live)
            if passed and self._process.run.change:
                wait_for_threads()  # one that never ends is cheaper to find here than in a group
            status = 0
        except BaseException as stop:  # such as the interruption of a test that hangs
            if isinstance(stop, pytest.exit.Exception):
                status = pytest.ExitCode.INTERRUPTED if stop.returncode is None else stop.returncode
            if live:
                live.undo()
            self._runner.tear_down()
        finally:
            self._end(status)

    def _wait_for_next_run(self, live: LiveCode) -> None:
        live.undo_everywhere()
        self._process.journal.write(Event.FINISHED, 0)
        self._process.journal.write(Event.KEPT)
        self._swaps.pause()
        self._process.begin_again()
        self._put_seed_in(live)

    def _hazard(self, config: pytest.Config) -> str | None:
        # With xdist installed, pytest-rerunfailures keeps a thread listening for workers. There are none.
        listener = getattr(getattr(config, "failures_db", None), "sock", None)
        idle = {listener.fileno()} if listener else set()
        return serving.fork_hazard(self._harmless | idle, len(idle))

    def _end(self, status: int | None) -> NoReturn:
        self._process.status = status
        self._process.finish(self._swaps.leave if self._command == COLLECT else None)
        _exit(0)
