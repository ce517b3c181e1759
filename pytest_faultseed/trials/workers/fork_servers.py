"""The processes in which a worker's runs take place, as the worker sees them."""

from __future__ import annotations

import contextlib
import socket
import subprocess
from collections.abc import Callable, Sequence

from pytest_faultseed.trials.runs.exchange import ADVANCE, REPLY, RUN
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.system.processes import Process

_LONGEST_FORK = 60  # seconds


class Channel:
    """The way to one fork server. While that has a child running, this stands for the child."""

    def __init__(self) -> None:
        self._socket, self.far_end = socket.socketpair()
        self.alive = True
        self.pid = 0

    def send(self, command: bytes) -> None:
        with contextlib.suppress(OSError):  # the reply tells
            self._socket.sendall(command)

    def fork(self, command: bytes = RUN) -> bool:
        """Have the server fork, and say whether it did."""
        self.send(command)
        pid = self._reply(_LONGEST_FORK)
        if pid is None:
            self.alive = False
        self.pid = pid or 0
        return self.alive

    def ended(self, wait: float) -> bool:
        """Say whether the server is ready for a command, or gone."""
        return self._reply(wait) is not None

    def close(self) -> None:
        self._socket.close()

    def _reply(self, wait: float) -> int | None:
        """Read the server's reply. None if it has not come in that many seconds."""
        self._socket.settimeout(wait)
        try:
            reply = self._socket.recv(REPLY.size)
        except TimeoutError:
            return None
        except OSError:
            reply = b""
        self.alive = len(reply) == REPLY.size
        return REPLY.unpack(reply)[0] if self.alive else 0


class ForkServers:
    """The import server, and the swap server that it forks when asked."""

    def __init__(self, start: Callable[[Sequence[int]], Process], for_survey: bool) -> None:
        """`start` starts an interpreter, and hands it these channels."""
        self.for_survey = for_survey
        self.imports, self.swaps = Channel(), Channel()
        self.swap_pid = 0
        self._process = start([self.imports.far_end.detach(), self.swaps.far_end.detach()])
        self.imports.pid = self._process.pid
        self.ready = self.advanced = False

    def advance(self) -> None:
        """Have the import server go on to the start of collection."""
        self.advanced, self.imports.pid = True, self._process.pid
        self.imports.send(ADVANCE)

    def close(self) -> None:
        if self.swap_pid and self.swaps.alive:
            processes.kill(self.swap_pid)
        processes.kill(self._process.pid)
        self._process.wait()
        self.imports.close()
        self.swaps.close()


class Interpreter:
    """A run in a new interpreter."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.pid = process.pid

    def ended(self, wait: float) -> bool:
        try:
            self.process.wait(wait)
        except subprocess.TimeoutExpired:
            return False
        return True


Running = Channel | Interpreter
