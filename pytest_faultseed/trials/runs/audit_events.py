"""One audit hook for the whole process. Python calls a hook for every `id()`, so each costs time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from os import O_RDWR, O_WRONLY
from typing import Any

# The events that start a program, each with the position of its environment.
SPAWNS = {"subprocess.Popen": 3, "os.exec": 2, "os.posix_spawn": 2, "os.spawn": 3, "os.system": None}
FORKS = ("os.fork", "os.forkpty")
CHANGES = (
    *("os.mkdir", "os.remove", "os.rmdir", "os.rename", "os.truncate", "os.chmod", "os.utime"),
    *("os.link", "os.symlink", "sqlite3.connect"),
)

Listener = Callable[[str, tuple[Any, ...]], None]

_listeners: dict[str, list[Listener]] = {}


def listen(events: Iterable[str], listener: Listener) -> None:
    """Call the listener on these audit events. It cannot be removed.

    The code that raised the event is two frames above the listener's.
    """
    if not _listeners:
        sys.addaudithook(_hook)
    for event in events:
        _listeners.setdefault(event, []).append(listener)


def opens_to_write(arguments: tuple[Any, ...]) -> bool:
    """Say so of the arguments of an "open" event."""
    return bool(arguments[2] & (O_WRONLY | O_RDWR))


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _listeners:
        for listener in _listeners[event]:
            listener(event, arguments)
