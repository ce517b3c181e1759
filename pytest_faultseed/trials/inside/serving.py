"""Forking a child for each order, and knowing when a fork would not be faithful."""

from __future__ import annotations

import contextlib
import gc
import os
import random
import stat
import sys
import threading
from collections.abc import Callable, Collection
from os import _exit, close, read, waitpid, write

from pytest_faultseed.private.interpreter import current_frames
from pytest_faultseed.trials import processes
from pytest_faultseed.trials.orders import ADVANCE, COLLECT, REPLY


class Server:
    def __init__(
        self, channel: int, before_fork: Callable[[], None], swap_channel: int | None = None
    ) -> None:
        """`swap_channel` goes to the child that collects, alone, so that it closes when that child ends."""
        self._channel = channel
        self._before_fork = before_fork
        self._swap_channel = swap_channel

    def serve(self) -> bytes:
        """Returns the command: in a child, or here if it is to advance."""
        gc.collect()
        gc.freeze()  # a collection in the child would copy every page
        files = _open_files()
        random_state = random.getstate()
        write(self._channel, REPLY.pack(0))
        while command := read(self._channel, 1):
            self._before_fork()
            if command == ADVANCE:
                return command
            pid = os.fork()
            if self._swap_channel is not None and bool(pid) == (command == COLLECT):
                close(self._swap_channel)
                self._swap_channel = None
            if not pid:
                os.setpgid(0, 0)
                processes.die_with_parent()
                close(self._channel)
                random.setstate(random_state)  # a fork reseeds it, and tests may have seeded it at import
                return command
            with contextlib.suppress(OSError):
                os.setpgid(pid, pid)
            write(self._channel, REPLY.pack(pid))
            if command != COLLECT:
                waitpid(pid, 0)
                _rewind(files)
                write(self._channel, REPLY.pack(0))
        _exit(0)


def descriptors() -> dict[int, os.stat_result]:
    found = {}
    for name in os.listdir("/proc/self/fd" if sys.platform == "linux" else "/dev/fd"):
        with contextlib.suppress(OSError):
            found[int(name)] = os.fstat(int(name))
    return found


def fork_hazard(harmless: Collection[int], idle_threads: int = 0) -> str | None:
    """What children would lose, or share with each other."""
    import fcntl

    if max(threading.active_count(), len(current_frames())) > 1 + idle_threads:
        return "a thread was started"
    if processes.children(os.getpid()):
        return "a process was started"
    for descriptor, status in descriptors().items():
        if descriptor in harmless or stat.S_ISCHR(status.st_mode) or stat.S_ISDIR(status.st_mode):
            continue
        if not stat.S_ISREG(status.st_mode):
            return "a socket or pipe was opened"
        if status.st_nlink and fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR):
            return "a file was opened for writing"
    return None


def _open_files() -> dict[int, tuple[int, os.stat_result]]:
    return {
        descriptor: (os.lseek(descriptor, 0, os.SEEK_CUR), status)
        for descriptor, status in descriptors().items()
        if stat.S_ISREG(status.st_mode)
    }


def _rewind(files: dict[int, tuple[int, os.stat_result]]) -> None:
    """A child shares our position in each open file, and may leave output in pytest's capture files."""
    for descriptor, (position, status) in files.items():
        with contextlib.suppress(OSError):
            os.lseek(descriptor, position, os.SEEK_SET)
            if not status.st_nlink:
                os.ftruncate(descriptor, status.st_size)
