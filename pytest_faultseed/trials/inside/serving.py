"""Forking a child for each run, and knowing when a fork would not be faithful."""

from __future__ import annotations

import contextlib
import gc
import mmap
import os
import random
import signal
import stat
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from os import _exit, close, kill, listdir, read, waitpid, write
from signal import raise_signal

from pytest_faultseed.private.interpreter import current_frames
from pytest_faultseed.trials.runs.exchange import ADVANCE, COLLECT, REPLY, RUN
from pytest_faultseed.trials.system import platforms

_LEFT, _PAUSED = 1, 2  # why a child has stopped itself
_OpenFiles = dict[int, tuple[int, os.stat_result]]  # by descriptor, with the position in each


class Server:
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
        """Returns the command: in a child, or here if it is to advance."""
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
        """Returns None in the child, once it is released."""
        gate, latch = os.pipe()
        pid = os.fork()
        if self._swap_channel is not None and bool(pid) == (command == COLLECT):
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
        """A test may have ended it."""
        return waitpid(self.pid, os.WNOHANG)[0] == 0

    def release(self) -> None:
        write(self.latch, RUN)
        close(self.latch)

    def dismiss(self) -> None:
        close(self.latch)
        with contextlib.suppress(ChildProcessError):
            waitpid(self.pid, 0)


def descriptors() -> dict[int, os.stat_result]:
    found = {}
    for name in os.listdir("/proc/self/fd" if platforms.ON_LINUX else "/dev/fd"):
        with contextlib.suppress(OSError):
            found[int(name)] = os.fstat(int(name))
    return found


def fork_hazard(harmless: Collection[int], idle_threads: int = 0) -> str | None:
    """What children would lose, or share with each other."""
    import fcntl

    if max(threading.active_count(), len(current_frames())) > 1 + idle_threads:
        return "a thread was started"
    if platforms.has_children(thorough=True):
        return "a process was started"
    for descriptor, status in descriptors().items():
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
        for descriptor, status in descriptors().items()
        if stat.S_ISREG(status.st_mode)
    }


def _rewind(files: _OpenFiles) -> None:
    """A child shares our position in each open file, and may leave output in pytest's capture files."""
    for descriptor, (position, status) in files.items():
        with contextlib.suppress(OSError):
            os.lseek(descriptor, position, os.SEEK_SET)
            if not status.st_nlink:
                os.ftruncate(descriptor, status.st_size)
