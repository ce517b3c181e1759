"""The processes that fork a worker's runs, as the worker sees them."""

from __future__ import annotations

import contextlib
import socket
import subprocess
from collections.abc import Callable, Sequence
from typing import Protocol

from pytest_faultseed.trials.runs.exchange import ADVANCE, REPLY, RUN
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.system.processes import Process

_LONGEST_FORK = 60  # seconds


class Running(Protocol):
    pid: int

    def ended(self, wait: float) -> bool: ...


class Channel:
    """One server. While it has a child running, it stands for that child."""

    def __init__(self) -> None:
        self._socket, self.far_end = socket.socketpair()
        self.alive = True
        self.pid = 0

    def send(self, command: bytes) -> None:
        with contextlib.suppress(OSError):  # the reply tells
            self._socket.sendall(command)

    def fork(self, command: bytes = RUN) -> bool:
        self.send(command)
        if (pid := self._reply(_LONGEST_FORK)) is None:
            self.alive = False
        self.pid = pid or 0
        return self.alive

    def ended(self, wait: float) -> bool:
        """Whether the server is ready for a command, or gone."""
        return self._reply(wait) is not None

    def _reply(self, wait: float) -> int | None:
        """None if it has not come in that many seconds."""
        self._socket.settimeout(wait)
        try:
            reply = self._socket.recv(REPLY.size)
        except TimeoutError:
            return None
        except OSError:
            reply = b""
        self.alive = len(reply) == REPLY.size
        return REPLY.unpack(reply)[0] if self.alive else 0

    def close(self) -> None:
        self._socket.close()


class Servers:
    """The import server, and the swap server that it forks when asked."""

    def __init__(self, start: Callable[[Sequence[int]], Process], for_survey: bool) -> None:
        """`start` starts an interpreter, and hands it these channels."""
        self.for_survey = for_survey
        self.imports, self.swaps = Channel(), Channel()
        self.swap_pid = 0
        far_ends = [self.imports.far_end.detach(), self.swaps.far_end.detach()]
        self._process = start(far_ends)
        self.imports.pid = self._process.pid
        self.ready = self.advanced = False

    def advance(self) -> None:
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
        self._process = process
        self.pid = self._process.pid

    @property
    def status(self) -> int | None:
        return self._process.returncode

    def ended(self, wait: float) -> bool:
        try:
            self._process.wait(wait)
        except subprocess.TimeoutExpired:
            return False
        return True
