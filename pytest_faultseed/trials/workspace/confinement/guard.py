"""The decision on each write and each connection of a run. Like `links`, it binds its names early."""

from __future__ import annotations

from collections.abc import Callable, Set
from errno import EACCES, ECONNREFUSED, EXDEV
from os import F_OK, W_OK, access, getpid, lstat, sep
from os.path import dirname, splitdrive
from stat import S_ISDIR

from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.confinement.rules import (
    DEVICES,
    Action,
    Contact,
    Finding,
    Found,
    Peer,
    Rules,
    Write,
)

_CREATING = frozenset({Action.CREATE, Action.CREATE_OR_WRITE, Action.REPLACE})
_ON_CONTENT = frozenset({Action.WRITE, Action.CREATE_OR_WRITE})
_ON_FOLDER = frozenset({Action.REMOVE, Action.REPLACE})


class Guard:
    def __init__(self, rules: Rules, report: Callable[[Finding], None]) -> None:
        self._rules = rules
        self._report = report
        self._free = rules.writable.union(DEVICES)
        self._seen: set[str] = set()
        self._created: set[str] = set()
        self._contacts: set[Finding] = set()
        self.made: set[str] = set()
        self.touched = False  # the workspace may have changed

    def check(self, write: Write, pid: int | None = None) -> int:
        """0 if it may go ahead, or else the number of the error that it should give."""
        rules, action = self._rules, write.action
        path, link = lazy_copies.resolve(write.path, write.follow, pid)
        mode = _mode(path)
        if _is_futile(action, path, mode):
            return 0
        if link:
            try:
                for copied in lazy_copies.make_way_private(write.path, write.follow, rules.root, pid):
                    self._report((Found.COPIED, copied))
            except OSError:
                return self._refuse(path)
            path = lazy_copies.resolve(write.path, write.follow, pid)[0]
        if mode is None:
            self._created.add(path)
        if path.startswith(rules.root + sep):
            self.touched = True
            return 0
        if _is_within(path, self._free) or _is_of_process(path, pid or getpid()):
            return 0
        return self._check_outside(action, path, exists=mode is not None)

    def check_contact(self, contact: Contact) -> int:
        """Decide on a connection or a datagram. 0 if it may go ahead, or else the number of its error."""
        rules, (address, peer) = self._rules, contact
        is_own_file = address.startswith(rules.root + sep) or address in self._created or address in self.made
        if peer is Peer.HARMLESS or is_own_file:
            return 0
        any_port = address.rpartition(":")[0] + ":*"
        if rules.mode != "enforce" or address in rules.addresses or any_port in rules.addresses:
            self._report_once(Found.SERVER if peer is Peer.SERVER else Found.EMPTY_ADDRESS, address)
            return 0
        if peer is Peer.NOBODY:
            return ECONNREFUSED  # as it would with no guard
        self._report_once(Found.REFUSED_ADDRESS, address)
        return EACCES

    def _report_once(self, found: Found, address: str) -> None:
        if (found, address) not in self._contacts:
            self._contacts.add((found, address))
            self._report((found, address))

    def _check_outside(self, action: Action, path: str, exists: bool) -> int:
        rules, folder = self._rules, dirname(path)
        in_folder = not exists or action in _ON_FOLDER
        is_ours = _is_within(path, self.made) or _is_within(path, rules.made)
        if action is Action.HARD_LINK and not is_ours:
            return EXDEV  # as between two disks. Programs then copy, and cannot write through the new name
        if action is not Action.DESCRIBE and not access(folder if in_folder else path, W_OK):
            return EACCES  # as it would with no guard
        if f"{sep}__pycache__" in path or path.startswith(rules.read_only):
            return EACCES if rules.mode == "enforce" or path.startswith(rules.read_only) else 0
        if rules.mode == "enforce":
            if not (is_ours or path in rules.changed or (not exists and folder in rules.folders)):
                return self._refuse(path)
        elif lazy_copies.resolve(twin := rules.tree + splitdrive(path)[1], True)[1]:
            # It may have come here by resolving a stand-in. With a private copy in its place, it will not.
            self._report((Found.REDIRECTED, twin))
            if rules.mode == "redirect":
                return EACCES
        if path not in self._seen:
            self._seen.add(path)
            if not exists:
                self.made.add(path)
            self._report((Found.CHANGED if exists else Found.MADE, path))
        if in_folder and rules.mode != "enforce":
            self._report((Found.FOLDER_CHANGED, folder))
        return 0

    def _refuse(self, path: str) -> int:
        self._report((Found.REFUSED, f"write to {path}"))
        return EACCES


def _mode(path: str) -> int | None:
    try:
        return lstat(path).st_mode
    except OSError:
        return None


def _is_of_process(path: str, pid: int) -> bool:
    """Whether it is a setting of that process, or of one of its threads, in /proc."""
    if not path.startswith("/proc/"):
        return False
    owner = path.split("/")[2]
    return owner.isdigit() and access(f"/proc/{owner}/task/{pid}", F_OK)


def _is_futile(action: Action, path: str, mode: int | None) -> bool:
    """Whether it fails by itself, or concerns a pipe or a file that has no name."""
    if mode is None:
        nameless = path.endswith(" (deleted)") or path.startswith("/proc/")
        return action not in _CREATING or nameless or not access(dirname(path), F_OK)
    return action is Action.CREATE or (action in _ON_CONTENT and S_ISDIR(mode))


def _is_within(path: str, places: Set[str]) -> bool:
    while places and path not in places and path != (parent := dirname(path)):
        path = parent
    return path in places
