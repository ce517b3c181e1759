"""pytest's end of the pipes to a helper process."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import tempfile
import threading
from collections.abc import Callable
from typing import Protocol

from pytest_faultseed.session.tasks import Close
from pytest_faultseed.trials.launch import Launch
from pytest_faultseed.trials.messages import Lost

_CLEAN_UP_TIME = 30


class Link(Protocol):
    name: str

    def send(self, message: object) -> None: ...

    def listen(self, receive: Callable[[object], None]) -> None:
        """`receive` is called in another thread. The last message is always a `Lost`."""

    def close(self) -> None: ...


class HelperLink:
    name = "this machine"

    def __init__(self, launch: Launch) -> None:
        self._owner = os.getpid()
        self._process = subprocess.Popen(
            launch.command("pytest_faultseed.session.detach", str(self._owner)),
            cwd=tempfile.gettempdir(),
            env=launch.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for pytest to handle
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._reader: threading.Thread | None = None

    def let_go(self) -> None:
        """Wait until the helper is no longer our child."""
        if hasattr(os, "fork"):
            self._process.wait()

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # the reader reports its end
            pickle.dump(message, self._input)
            self._input.flush()

    def listen(self, receive: Callable[[object], None]) -> None:
        """Not before the visible run is over, for tests may count threads."""

        def read() -> None:
            with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    receive(pickle.load(self._output))
            receive(Lost("its helper process was ended"))

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def close(self) -> None:
        """The helper cleans up meanwhile."""
        if os.getpid() == self._owner:
            self.send(Close())
        with contextlib.suppress(OSError):
            self._input.close()

    def finish(self) -> None:
        self.close()
        if os.getpid() != self._owner:
            return
        if not self._reader:
            self.listen(lambda message: None)
        if self._reader:
            self._reader.join(_CLEAN_UP_TIME)
            if not self._reader.is_alive():
                self._output.close()
                self._process.wait()
