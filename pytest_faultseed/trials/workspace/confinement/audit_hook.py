"""Asking the guard about the writes and connections that Python's audit events tell of, without seccomp.

This runs beside the user's tests. Compiled code and other programs raise no such events.
"""

from __future__ import annotations

import contextlib
import os
import sys
from errno import EACCES
from io import FileIO
from os import fsdecode, fsencode, getcwd, strerror
from os.path import isabs, join
from typing import Any
from urllib.parse import unquote
from weakref import WeakSet

from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.confinement import connections
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.rules import (
    WRITING,
    Action,
    Contact,
    Finding,
    Found,
    Peer,
    Rules,
    Write,
    writes_of_open,
)

if sys.platform == "darwin":
    from fcntl import F_GETPATH, fcntl

# By event: each action, whether it follows a link, and the positions of its path and of its folder.
_EVENTS: dict[str, list[tuple[Action, bool, int, int | None]]] = {
    "os.mkdir": [(Action.CREATE, False, 0, 2)],
    "os.symlink": [(Action.CREATE, False, 1, 2)],
    "os.link": [(Action.HARD_LINK, True, 0, 2), (Action.CREATE, False, 1, 3)],
    "os.remove": [(Action.REMOVE, False, 0, 1)],
    "os.rmdir": [(Action.REMOVE, True, 0, 1)],
    "os.rename": [(Action.REMOVE, False, 0, 2), (Action.REPLACE, False, 1, 3)],
    "os.truncate": [(Action.WRITE, True, 0, None)],
    "os.chmod": [(Action.SET_METADATA, True, 0, 2)],
    "os.chown": [(Action.SET_METADATA, True, 0, 3)],
    "os.utime": [(Action.SET_METADATA, True, 0, 3)],
    "os.chflags": [(Action.SET_METADATA, True, 0, None)],
    "os.setxattr": [(Action.SET_METADATA, True, 0, None)],
    "os.removexattr": [(Action.SET_METADATA, True, 0, None)],
}
# These resolve a link, or refuse it, before the kernel hears of a write.
_NEED_TRUE_COPIES = ("sqlite3.connect", "shutil.rmtree")
_OF_FILES = (*_EVENTS, *_NEED_TRUE_COPIES, "open", "socket.bind")
_OF_SOCKETS = ("socket.bind", "socket.connect", "socket.sendto", "socket.sendmsg")


class AuditGuard:
    """Guards this process. Its findings go to a log file, which the processes of a run share."""

    def __init__(self, log: str, kernel_tells: bool) -> None:
        self._log = log
        self._kernel_tells = kernel_tells
        self._hooked = False
        self._sockets: WeakSet[Any] = WeakSet()  # of this process

    def follow(self, rules: Rules) -> None:
        """Apply these rules from now on."""
        self._rules = rules
        self._guard = Guard(rules, self._report)
        if self._hooked:
            return
        self._hooked = True
        if self._kernel_tells:
            listen(_NEED_TRUE_COPIES, self._check_writes)
        else:
            listen(_OF_FILES, self._check_writes)
            listen(_OF_SOCKETS, self._check_contact)

    def has_seen_a_server(self) -> bool:
        return any(found is Found.SERVER for found, _ in read_log(self._log))

    def _check_writes(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Raise OSError for the first write of an event that the guard refuses."""
        error, root = 0, self._rules.root
        with contextlib.suppress(TypeError, ValueError, OSError):  # the call itself will fail too
            for write in _writes(event, arguments):
                if event in _NEED_TRUE_COPIES:
                    for copied in lazy_copies.make_private(write.path, write.follow, root):
                        self._report((Found.COPIED, copied))
                if self._kernel_tells or event == "shutil.rmtree":  # each removal is heard of later
                    continue
                if not write.path.startswith(root) and write.path != self._log:
                    self._learn_of_made_files()
                if error := self._guard.check(write):
                    break
        if error:
            raise OSError(error, strerror(error), write.path)

    def _check_contact(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Raise OSError for a connection or a datagram that the guard refuses."""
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
        """Describe an address of the `socket` module."""
        if isinstance(address, tuple):
            return connections.contact_by_python(caller, address, list(self._sockets), self._rules.supervisor)
        name = fsdecode(bytes(address) if isinstance(address, bytearray) else address)
        if name.startswith("\0"):
            open_ones = [one for one in self._sockets if one.fileno() >= 0]
            is_own = any(one.getsockname() == fsencode(name) for one in open_ones)
            return Contact(name.replace("\0", "@"), Peer.HARMLESS if is_own else Peer.SERVER)
        self._learn_of_made_files()
        return connections.contact_of_file(lazy_copies.resolve(_absolute(name), True).path)

    def _learn_of_made_files(self) -> None:
        """Tell the guard what the run's other processes have made outside the workspace."""
        self._guard.made.update(path for found, path in read_log(self._log) if found is Found.MADE)

    def _report(self, finding: Finding) -> None:
        add_to_log(self._log, finding)


def add_to_log(log: str, finding: Finding) -> None:
    found, what = finding
    with FileIO(log, "a") as file:
        file.write(b"%c%s\0" % (found.value, fsencode(what)))


def read_log(log: str) -> list[Finding]:
    with FileIO(log) as file:
        return [(Found(entry[0]), fsdecode(entry[1:])) for entry in file.readall().split(b"\0") if entry]


def _writes(event: str, arguments: tuple[Any, ...]) -> list[Write]:
    """List what the call behind an audit event is about to change."""
    if event == "open":
        path, _, flags = arguments
        if isinstance(path, int) or _is_windows_device(path) or not flags & WRITING:
            return []
        return writes_of_open(_absolute(path), flags)
    if event == "socket.bind":
        address = arguments[1]
        if isinstance(address, tuple) or fsdecode(address)[:1] in ("", "\0"):  # it names no file
            return []
        return [Write(Action.CREATE, _absolute(address), follow=False)]
    if event == "sqlite3.connect":
        return _writes_of_database(fsdecode(arguments[0]))
    if event == "shutil.rmtree":
        path = _absolute(*arguments)
        return [Write(Action.REMOVE, path, follow=lazy_copies.is_lazy_copy(path.rstrip(os.sep)))]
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
    """List the files that SQLite may write, for a database's path or URI."""
    if name.startswith("file:"):
        name, _, options = name.removeprefix("file:").partition("?")
        if {"mode=ro", "mode=memory", "immutable=1"} & set(options.split("&")):
            return []
        name = unquote(name)
    if name in ("", ":memory:"):
        return []
    return [Write(Action.CREATE_OR_WRITE, _absolute(name + ending)) for ending in ("", "-journal")]


def _absolute(path: Any, folder: int | None = None) -> str:
    """Return the absolute path of a descriptor, or of a name in the folder with that descriptor."""
    if isinstance(path, int):
        return _path_of(path)
    name = fsdecode(path)
    if isabs(name):  # the current folder may be gone
        return name
    if folder is None or folder < 0:
        return join(getcwd(), name)
    return join(_path_of(folder), name)


def _path_of(descriptor: int) -> str:
    if sys.platform == "darwin":
        return fsdecode(fcntl(descriptor, F_GETPATH, bytes(1024)).partition(b"\0")[0])
    if sys.platform == "win32":
        raise OSError("Windows does not tell, and the file was checked when it was opened")
    return f"/proc/self/fd/{descriptor}"
