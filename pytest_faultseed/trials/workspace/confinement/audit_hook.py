"""Hearing of writes and connections from Python's audit events, where the kernel does not tell of them.

Compiled code and other programs raise no such events.
"""

from __future__ import annotations

import contextlib
import os
import sys
from errno import EACCES
from io import FileIO
from os import O_CREAT, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY, fsdecode, fsencode, getcwd, strerror
from os.path import isabs, join
from typing import Any
from urllib.parse import unquote
from weakref import WeakSet

from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.confinement import connections
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.rules import (
    Action,
    Contact,
    Finding,
    Found,
    Peer,
    Rules,
    Write,
)

if sys.platform == "darwin":
    from fcntl import F_GETPATH, fcntl

_DESCRIBE = Action.DESCRIBE
# By event: each action, whether it follows a link, and the positions of its path and of its folder.
_EVENTS: dict[str, list[tuple[Action, bool, int, int | None]]] = {
    "os.mkdir": [(Action.CREATE, False, 0, 2)],
    "os.symlink": [(Action.CREATE, False, 1, 2)],
    "os.link": [(Action.HARD_LINK, True, 0, 2), (Action.CREATE, False, 1, 3)],
    "os.remove": [(Action.REMOVE, False, 0, 1)],
    "os.rmdir": [(Action.REMOVE, True, 0, 1)],
    "os.rename": [(Action.REMOVE, False, 0, 2), (Action.REPLACE, False, 1, 3)],
    "os.truncate": [(Action.WRITE, True, 0, None)],
    "os.chmod": [(_DESCRIBE, True, 0, 2)],
    **{name: [(_DESCRIBE, True, 0, 3)] for name in ("os.chown", "os.utime")},
    **{name: [(_DESCRIBE, True, 0, None)] for name in ("os.chflags", "os.setxattr", "os.removexattr")},
}
# These resolve a link, or refuse it, before the kernel hears of a write.
_MIND_STAND_INS = frozenset({"sqlite3.connect", "shutil.rmtree"})
_ALL = frozenset({*_EVENTS, *_MIND_STAND_INS, "open", "socket.bind"})
_OF_SOCKETS = ("socket.bind", "socket.connect", "socket.sendto", "socket.sendmsg")


class AuditGuard:
    """Its findings go to a file, which the processes of a run share."""

    def __init__(self, log: str, kernel_tells: bool) -> None:
        self._log = log
        self._events = _MIND_STAND_INS if kernel_tells else _ALL
        self._hooked = False
        self._sockets: WeakSet[Any] = WeakSet()  # of this process

    def follow(self, rules: Rules) -> None:
        self._root, self._supervisor = rules.root, rules.supervisor
        self._guard = Guard(rules, self._report)
        if not self._hooked:
            self._hooked = True
            listen(self._events, self._check)
            if self._events is _ALL:
                listen(_OF_SOCKETS, self._check_contact)

    def _check_contact(self, event: str, arguments: tuple[Any, ...]) -> None:
        caller, address = arguments
        with contextlib.suppress(TypeError):  # only a socket of the `socket` module can be remembered
            self._sockets.add(caller)
        if event == "socket.bind" or address is None:
            return
        error = 0
        with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
            error = self._guard.check_contact(self._contact(caller, address))
        if error == EACCES:  # where nobody listens, the call must fail by itself: `connect_ex` raises nothing
            raise OSError(error, strerror(error))

    def _contact(self, caller: Any, address: Any) -> Contact:
        if isinstance(address, tuple):
            return connections.contact_by_python(caller, address, list(self._sockets), self._supervisor)
        name = fsdecode(bytes(address) if isinstance(address, bytearray) else address)
        if name.startswith("\0"):
            open_ones = [one for one in self._sockets if one.fileno() >= 0]
            is_own = any(one.getsockname() == fsencode(name) for one in open_ones)
            return Contact(name.replace("\0", "@"), Peer.HARMLESS if is_own else Peer.SERVER)
        self._learn_of_made_files()
        return connections.contact_of_file(lazy_copies.resolve(_absolute(name), True)[0])

    def _check(self, event: str, arguments: tuple[Any, ...]) -> None:
        error = 0
        with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
            for write in _writes(event, arguments):
                if event in _MIND_STAND_INS:
                    for copied in lazy_copies.make_way_private(write.path, write.follow, self._root):
                        self._report((Found.COPIED, copied))
                if self._events is _ALL and event != "shutil.rmtree" and (error := self._ask(write)):
                    break
        if error:
            raise OSError(error, strerror(error), write.path)

    def _ask(self, write: Write) -> int:
        if not write.path.startswith(self._root) and write.path != self._log:
            self._learn_of_made_files()
        return self._guard.check(write)

    def _learn_of_made_files(self) -> None:
        self._guard.made.update(path for found, path in read_log(self._log) if found is Found.MADE)

    def _report(self, finding: Finding) -> None:
        add_to_log(self._log, finding)

    def has_seen_a_server(self) -> bool:
        return any(found is Found.SERVER for found, _ in read_log(self._log))


def add_to_log(log: str, finding: Finding) -> None:
    with FileIO(log, "a") as file:
        file.write(b"%c%s\0" % (finding[0].value, fsencode(finding[1])))


def read_log(log: str) -> list[Finding]:
    with FileIO(log) as file:
        return [(Found(entry[0]), fsdecode(entry[1:])) for entry in file.readall().split(b"\0") if entry]


def _writes(event: str, arguments: tuple[Any, ...]) -> list[Write]:
    if event == "open":
        path, _, flags = arguments
        if (
            isinstance(path, int)
            or _is_windows_device(path)
            or not flags & (O_WRONLY | O_RDWR | O_CREAT | O_TRUNC)
        ):
            return []
        if flags & O_CREAT and flags & O_EXCL:
            return [Write(Action.CREATE, _absolute(path), False)]
        return [Write(Action.CREATE_OR_WRITE if flags & O_CREAT else Action.WRITE, _absolute(path))]
    if event == "socket.bind":
        is_file = not isinstance(arguments[1], tuple) and fsdecode(arguments[1])[:1].strip("\0")
        return [Write(Action.CREATE, _absolute(arguments[1]), False)] if is_file else []
    if event == "sqlite3.connect":
        return _writes_of_database(fsdecode(arguments[0]))
    if event == "shutil.rmtree":
        path = _absolute(*arguments)
        return [Write(Action.REMOVE, path, lazy_copies.is_stand_in(path.rstrip(os.sep)))]
    return [
        Write(action, _absolute(arguments[path], None if folder is None else arguments[folder]), follow)
        for action, follow, path, folder in _EVENTS[event]
    ]


def _is_windows_device(path: Any) -> bool:
    """Whether it is NUL, the console or a pipe. They have such names in every folder."""
    if sys.platform != "win32":
        return False
    name = os.path.abspath(fsdecode(path)).lower()
    return name.startswith(("\\\\.\\nul", "\\\\.\\con", "\\\\.\\pipe\\"))


def _writes_of_database(name: str) -> list[Write]:
    if name.startswith("file:"):
        name, _, options = name.removeprefix("file:").partition("?")
        name = "" if {"mode=ro", "mode=memory", "immutable=1"} & set(options.split("&")) else unquote(name)
    if name in ("", ":memory:"):
        return []
    return [Write(Action.CREATE_OR_WRITE, _absolute(name + ending)) for ending in ("", "-journal")]


def _absolute(path: Any, folder: int | None = None) -> str:
    if isinstance(path, int):
        return _path_of(path)
    if isabs(path := fsdecode(path)):  # the current folder may be gone
        return str(path)
    return join(getcwd() if folder is None or folder < 0 else _path_of(folder), path)


def _path_of(descriptor: int) -> str:
    if sys.platform == "darwin":
        return fsdecode(fcntl(descriptor, F_GETPATH, bytes(1024)).partition(b"\0")[0])
    if sys.platform == "win32":
        raise OSError("Windows does not tell, and the file was checked when it was opened")
    return f"/proc/self/fd/{descriptor}"
