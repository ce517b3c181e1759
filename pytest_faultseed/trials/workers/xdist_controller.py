"""The controller's part under xdist: its gateways carry the seeds."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

from pytest_faultseed.trials.workers.messages import Close, Lost

_SERVE = "from pytest_faultseed.trials.workers.xdist_worker import serve; serve(channel)"
_PATIENCE = 30


class XdistConnection:
    def __init__(self, node: Any) -> None:
        self.name = f"worker {node.gateway.id}"
        self.same_folder = bool(node.gateway.spec.popen and not node.gateway.spec.chdir)
        self._channel = None
        with contextlib.suppress(OSError, EOFError, node.channel.RemoteError):
            node.channel.waitclose(_PATIENCE)  # a gateway runs one thing at a time
            self._channel = node.gateway.remote_exec(_SERVE)

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):
            if self._channel:
                self._channel.send(pickle.dumps(message))

    def listen(self, receive: Callable[[object], None]) -> None:
        lost = Lost("its connection closed")
        if self._channel:
            self._channel.setcallback(lambda packed: receive(pickle.loads(packed) if packed else lost), b"")
        else:
            receive(lost)

    def close(self) -> None:
        self.send(Close())
