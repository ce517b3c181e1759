"""Forking pytest for each run: before any source is imported, or after collection.

The process that waits at one of those points is a fork server: the import server, or the swap server.
"""

from __future__ import annotations

import contextlib
import gc
import mmap
import os
import random
import signal
import stat
import sys
import threading
from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass
from os import _exit, close, kill, listdir, read, waitpid, write
from signal import raise_signal
from typing import NoReturn

import pytest

from pytest_faultseed.private.interpreter import current_frames, wait_for_threads
from pytest_faultseed.trials.inside.plugins import is_own
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.inside.runner import Runner
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.inside.tracing import loaded_sources
from pytest_faultseed.trials.runs.exchange import ADVANCE, COLLECT, REPLY, RUN
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN
from pytest_faultseed.trials.system import platforms

_LEFT, _PAUSED = 1, 2  # why a child has stopped itself
_OpenFiles = dict[int, tuple[int, os.stat_result]]  # by descriptor, with the position in each


class ForkPoints:
    """The plugin that stops pytest at those points, and runs the tests in each fork."""

    def __init__(self, process: RunProcess, runner: Runner, import_channel: int, swap_channel: int) -> None:
        self._process = process
        self._runner = runner
        self._imports = _ForkServer(import_channel, process.load_visible_run, swap_channel)
        self._swaps = _ForkServer(swap_channel, process.load_visible_run)
        self._command = b""
        self._borrowed = (
            False  # the session is a fork server's: its end would take down what the next run needs
        )
        self._could_fork_late = False
        self._part_of_pytest = bool(loaded_sources(process.layout))
        self._imported_early = False  # such as for a warning filter that names one of the project's classes
        self._harmless: set[int] = set()
        self._dont_write_bytecode = sys.dont_write_bytecode

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._harmless = set(_descriptors())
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
        """Be the import server. Returns in each fork, and here if the worker says to advance."""
        process = self._process
        self._command = self._imports.serve()
        if self._command in (ADVANCE, COLLECT):
            process.journal.claim()
            process.confine()
            return
        process.begin()
        self._harmless = set(_descriptors())  # with those that the survey has opened
        if self._imported_early:
            self._process.refuse("pytest's settings or a plugin import the code under test")

    def _serve_swaps(self, session: pytest.Session) -> LiveCode:
        """Be the swap server. Returns in each fork, with its seed in place."""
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
        """Report, and pause with the session's fixtures up."""
        live.undo_everywhere()
        self._process.journal.write(Event.FINISHED, 0)
        self._process.journal.write(Event.KEPT)
        self._swaps.pause()
        self._process.load_run()
        self._put_seed_in(live)

    def _hazard(self, config: pytest.Config) -> str | None:
        # With xdist installed, pytest-rerunfailures keeps a thread listening for workers. There are none.
        listener = getattr(getattr(config, "failures_db", None), "sock", None)
        idle = {listener.fileno()} if listener else set()
        return _fork_hazard(self._harmless | idle, len(idle))

    def _end(self, status: int | None) -> NoReturn:
        self._process.status = status
        self._process.finish(self._swaps.leave if self._command == COLLECT else None)
        _exit(0)


class _ForkServer:
    """Forks a child for each command that comes from the worker."""

    def __init__(
        self, channel: int, before_fork: Callable[[], None], swap_channel: int | None = None
    ) -> None:
        """`swap_channel` goes to the child that collects, alone, so that it closes when that child ends."""
        self._channel = channel
        self._before_fork = before_fork
        self._swap_channel = swap_channel
        self._done = mmap.mmap(-1, 1)  # shared with the children
        self._dying = 0

    def serve(self) -> bytes:
        """Wait for commands. Returns each in its child, and the command to advance in this process."""
        gc.collect()
        gc.freeze()  # a collection in the child would copy every page
        files = _open_files()
        self._random_state = random.getstate()
        # The project's handler would reap the children that we wait for. Each of them gets it back.
        self._on_child = signal.getsignal(signal.SIGCHLD)
        if self._on_child is not None:  # None: it was set from C
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        spare, paused = None, 0
        write(self._channel, REPLY.pack(0))
        while command := read(self._channel, 1):
            if paused:  # it takes the next run too
                kill(paused, signal.SIGCONT)
                write(self._channel, REPLY.pack(paused))
                paused = self._wait(paused, files)
                continue
            self._before_fork()
            if spare and not (command == RUN and spare.is_waiting()):
                spare.dismiss()
                spare = None
            if command == ADVANCE:
                self._restore_handler()
                return command
            child = spare or self._fork(command)
            if child is None:
                return command
            child.release()
            write(self._channel, REPLY.pack(child.pid))
            if command == RUN:
                spare = self._fork(RUN)  # a fork takes as long as a quick test, so the next is made meanwhile
                if spare is None:
                    return RUN
                paused = self._wait(child.pid, files)
        _exit(0)

    def pause(self) -> None:
        """In a child that has reported: stop, with all its threads, until the next run."""
        self._done[0] = _PAUSED
        raise_signal(signal.SIGSTOP)

    def leave(self) -> None:
        """In a child that has reported: stop, so that the next need not wait while its memory is freed."""
        if platforms.ON_LINUX:
            for name in listdir("/proc/self/fd"):  # its ports and locks
                with contextlib.suppress(OSError):
                    close(int(name))
            self._done[0] = _LEFT
            raise_signal(signal.SIGSTOP)

    def _restore_handler(self) -> None:
        if self._on_child is not None:
            signal.signal(signal.SIGCHLD, self._on_child)

    def _wait(self, pid: int, files: _OpenFiles) -> int:
        """Wait for the end of a child's run, and report it. Returns its id if it has only paused, or 0."""
        paused = 0
        if self._dying:
            waitpid(self._dying, 0)
            self._dying = 0
        while os.WIFSTOPPED(waitpid(pid, os.WUNTRACED)[1]):
            if self._done[0] == _PAUSED:
                paused = pid
                break
            if self._done[0] == _LEFT:  # or else a test has stopped it
                kill(pid, signal.SIGKILL)
                self._dying = pid
                break
        self._done[0] = 0
        _rewind(files)
        write(self._channel, REPLY.pack(0))
        return paused

    def _fork(self, command: bytes) -> _Child | None:
        """Make a child that waits. In the child, it returns None once that is released."""
        gate, latch = os.pipe()
        pid = os.fork()
        keeps_swap_channel = command != COLLECT if pid else command == COLLECT
        if self._swap_channel is not None and not keeps_swap_channel:
            close(self._swap_channel)
            self._swap_channel = None
        if pid:
            close(gate)
            with contextlib.suppress(OSError):
                os.setpgid(pid, pid)
            return _Child(pid, latch)
        self._restore_handler()
        os.setpgid(0, 0)
        platforms.die_with_parent()
        close(self._channel)
        close(latch)
        random.setstate(self._random_state)  # a fork reseeds it, and tests may have seeded it at import
        if not read(gate, 1):
            _exit(0)
        close(gate)
        return None


@dataclass(frozen=True, slots=True)
class _Child:
    """A fork that waits for its run."""

    pid: int
    latch: int

    def is_waiting(self) -> bool:
        """Say whether it is still there. A test may have ended it."""
        return waitpid(self.pid, os.WNOHANG)[0] == 0

    def release(self) -> None:
        write(self.latch, RUN)
        close(self.latch)

    def dismiss(self) -> None:
        close(self.latch)
        with contextlib.suppress(ChildProcessError):
            waitpid(self.pid, 0)


def _descriptors() -> dict[int, os.stat_result]:
    found = {}
    for name in os.listdir("/proc/self/fd" if platforms.ON_LINUX else "/dev/fd"):
        with contextlib.suppress(OSError):
            found[int(name)] = os.fstat(int(name))
    return found


def _fork_hazard(harmless: Collection[int], idle_threads: int = 0) -> str | None:
    """Say what children would lose, or share with each other."""
    import fcntl

    if max(threading.active_count(), len(current_frames())) > 1 + idle_threads:
        return "a thread was started"
    if platforms.has_children(thorough=True):
        return "a process was started"
    for descriptor, status in _descriptors().items():
        if descriptor in harmless or stat.S_ISCHR(status.st_mode) or stat.S_ISDIR(status.st_mode):
            continue
        if not stat.S_ISREG(status.st_mode):
            return "a socket or pipe was opened"
        if status.st_nlink and fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR):
            return "a file was opened for writing"
    return None


def _open_files() -> _OpenFiles:
    return {
        descriptor: (os.lseek(descriptor, 0, os.SEEK_CUR), status)
        for descriptor, status in _descriptors().items()
        if stat.S_ISREG(status.st_mode)
    }


def _rewind(files: _OpenFiles) -> None:
    """Undo what a child did to the files that it shares with us, such as pytest's captured output."""
    for descriptor, (position, status) in files.items():
        with contextlib.suppress(OSError):
            os.lseek(descriptor, position, os.SEEK_SET)
            if not status.st_nlink:
                os.ftruncate(descriptor, status.st_size)
