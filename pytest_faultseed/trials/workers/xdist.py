"""Under xdist, the controller's gateways carry the seeds, and each xdist worker runs a pool of its own."""

from __future__ import annotations

import contextlib
import hashlib
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workers.dispatch import SupervisorConnection
from pytest_faultseed.trials.workers.messages import Close, Lost, Prepare, TrialSettings
from pytest_faultseed.trials.workspace.confinement.kernel import find_support
from pytest_faultseed.trials.workspace.copying import Original, copy_project

if TYPE_CHECKING:
    from execnet import Channel

_SERVE = "from pytest_faultseed.trials.workers.xdist import serve; serve(channel)"
_PATIENCE = 30  # seconds
_launches: list[Launch] = []  # xdist's own session has ended by the time that `serve` is called


class XdistConnection:
    """The controller's way to the pool of one xdist worker."""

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


@dataclass(frozen=True, slots=True)
class Join:
    """The first message to an xdist worker: what it needs to make its pool."""

    number: int
    settings: TrialSettings
    digests: Mapping[str, bytes]  # of the controller's sources
    tests: tuple[str, ...]
    original: Original | None  # the controller's copy, if the worker runs in the same folder
    flags: tuple[str, ...]  # of the controller's Python


def remember(launch: Launch) -> None:
    """In an xdist worker, keep how it was started."""
    _launches[:] = [launch]


def digest(source: bytes) -> bytes:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).digest()


def serve(channel: Channel) -> None:
    """Pass messages between the controller and a supervisor here, until either goes away."""

    def answer(message: object) -> None:
        with contextlib.suppress(OSError):
            channel.send(pickle.dumps(message))

    join: Join = pickle.loads(channel.receive())
    supervisor = SupervisorConnection(_launches[0])
    try:
        original = join.original
        if original is None:
            original = copy_project(
                _launches[0], list(join.digests), join.tests, supervisor.scratch, join.settings.confine
            )
            for source, expected in join.digests.items():
                if digest(original.read(source)) != expected:
                    raise InputError(f"its {source} differs from this one")
        support = find_support(join.settings.confine)
        launch = replace(_launches[0], controller_flags=join.flags)
        supervisor.send(Prepare(original, launch, join.settings, support, join.number))
        supervisor.listen(answer)
        for packed in channel:
            if isinstance(message := pickle.loads(packed), Close):
                break
            supervisor.send(message)
    except (InputError, OSError) as error:
        answer(Lost(str(error)))
    finally:
        supervisor.finish()
