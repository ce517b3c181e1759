"""pytest's end of the pipes to a supervisor process.

This is imported before any conftest file, so its threads, pipes and queue stay real when gevent patches them.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import tempfile
from _thread import LockType, allocate_lock, start_new_thread
from collections.abc import Callable
from queue import Empty, SimpleQueue
from subprocess import DEVNULL, PIPE, Popen
from typing import Protocol

from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.system.platforms import APART
from pytest_faultseed.trials.workers.messages import Close, Lost
from pytest_faultseed.trials.workspace import cleanup

_CLEAN_UP_TIME = 30


class Connection(Protocol):
    name: str

    def send(self, message: object) -> None: ...

    def listen(self, receive: Callable[[object], None]) -> None:
        """`receive` is called in another thread. The last message is always a `Lost`."""

    def close(self) -> None: ...


class Inbox:
    """The messages of several connections, in the order that they come."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[tuple[Connection, object]] = SimpleQueue()

    def add(self, connection: Connection) -> None:
        connection.listen(lambda message: self._queue.put((connection, message)))

    def take(self) -> tuple[Connection, object]:
        while True:
            with contextlib.suppress(Empty):
                return self._queue.get(timeout=0.5)  # an endless wait ignores Ctrl-C on Windows


class SupervisorConnection:
    name = "this machine"

    def __init__(self, launch: Launch) -> None:
        self._owner = os.getpid()
        self.scratch = cleanup.new_scratch_path()  # the supervisor removes it, however the run ends
        self._process: Popen[bytes] = Popen(
            launch.command("pytest_faultseed.trials.workers.detach", str(self._owner), str(self.scratch)),
            cwd=tempfile.gettempdir(),
            env=launch.environment,
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            **APART,  # Ctrl-C is for pytest to handle
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._reading: LockType | None = None

    def let_go(self) -> None:
        """Wait until the supervisor is no longer our child."""
        if hasattr(os, "fork"):
            self._process.wait()

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # the reader reports its end
            pickle.dump(message, self._input)
            self._input.flush()

    def listen(self, receive: Callable[[object], None]) -> None:
        """Not before the visible run is over, for tests may count threads."""

        def read() -> None:
            try:
                with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                    while True:
                        receive(pickle.load(self._output))
                receive(Lost("its supervisor process was ended"))
            finally:
                reading.release()

        self._reading = reading = allocate_lock()
        reading.acquire()
        start_new_thread(read, ())

    def close(self) -> None:
        """The supervisor cleans up meanwhile."""
        if os.getpid() == self._owner:
            self.send(Close())
        with contextlib.suppress(OSError):
            self._input.close()

    def finish(self) -> None:
        self.close()
        if os.getpid() != self._owner:
            return
        if not self._reading:
            self.listen(lambda message: None)
        if self._reading and self._reading.acquire(timeout=_CLEAN_UP_TIME):
            self._reading.release()
            self._output.close()
            self._process.wait()
        cleanup.remove_scratch(self.scratch)  # in case the supervisor has been killed
