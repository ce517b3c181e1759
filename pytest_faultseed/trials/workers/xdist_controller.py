"""The controller's part under xdist: its gateways carry the seeds, and its scheduler deals them."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pytest

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.workers.connections import Connection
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


@dataclass(eq=False)
class _Node:
    """As much of a worker as xdist's scheduler uses."""

    gateway: Any
    send_runtest_some: Callable[[Sequence[int]], None]
    shutting_down: bool = False

    def shutdown(self) -> None:
        """The scheduler has no more for this worker, which must stay to review its verdicts."""


class XdistDealer:
    def __init__(
        self,
        config: pytest.Config,
        connections: Sequence[Connection],
        seeds: Sequence[Seed],
        give: Callable[[Connection, Sequence[Seed]], None],
    ) -> None:
        from xdist.remote import Producer
        from xdist.scheduler import LoadScheduling

        def node(connection: Connection) -> _Node:
            return _Node(
                SimpleNamespace(id=connection.name),
                lambda indexes: give(connection, [seeds[i] for i in indexes]),
            )

        self._indexes = {seed.id: index for index, seed in enumerate(seeds)}
        self._nodes: dict[Connection, Any] = {each: node(each) for each in connections}
        self._scheduler: Any = LoadScheduling(config, Producer("seeds", enabled=False))
        self._scheduler.numnodes = len(connections)
        self._scheduler.maxschedchunk = 1  # in the order of the draw, so that a part of it is a fair sample
        for each in self._nodes.values():
            self._scheduler.add_node(each)
            self._scheduler.add_node_collection(each, list(self._indexes))
        self._scheduler.schedule()

    def done(self, connection: Connection, seed: Seed) -> None:
        self._scheduler.mark_test_complete(self._nodes[connection], self._indexes[seed.id])

    def lost(self, connection: Connection) -> None:
        self._scheduler.remove_node(self._nodes[connection])
