"""The guard of one run, which refuses writes outside the workspace and reports what it finds.

This also runs beside the user's tests, which may patch `os`, so its names are bound early.
"""

from __future__ import annotations

from collections.abc import Callable, Set
from errno import EACCES, EXDEV
from os import F_OK, W_OK, access, getpid, lstat, sep
from os.path import dirname, splitdrive
from stat import S_ISDIR

from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.confinement import connections
from pytest_faultseed.trials.workspace.confinement.rules import (
    DEVICES,
    Action,
    Contact,
    Finding,
    Found,
    Rules,
    Write,
)

_CREATING = frozenset({Action.CREATE, Action.CREATE_OR_WRITE, Action.REPLACE})
_ON_CONTENT = frozenset({Action.WRITE, Action.CREATE_OR_WRITE})
_ON_FOLDER = frozenset({Action.REMOVE, Action.REPLACE})


class Guard:
    """Each check returns 0 if the run may go ahead, or else the number of the error that it should get."""

    def __init__(self, rules: Rules, report: Callable[[Finding], None]) -> None:
        self._rules = rules
        self._report = report
        self._free = rules.writable.union(DEVICES)
        self._created: set[str] = set()  # anywhere
        self._reported_paths: set[str] = set()
        self._reported_contacts: set[Finding] = set()
        self.made: set[str] = set()  # outside the workspace
        self.touched = False  # the workspace may have changed

    def check(self, write: Write, pid: int | None = None) -> int:
        """Decide on a write by the process `pid`, or by this one. Lazy copies on its way become true ones."""
        rules = self._rules
        path, lazy_copy = lazy_copies.resolve(write.path, write.follow, pid)
        mode = _mode(path)
        if _is_futile(write.action, path, mode):
            return 0
        if lazy_copy:
            try:
                for copied in lazy_copies.make_private(write.path, write.follow, rules.root, pid):
                    self._report((Found.COPIED, copied))
            except OSError:
                return self._refuse(path)
            path = lazy_copies.resolve(write.path, write.follow, pid).path
        if mode is None:
            self._created.add(path)
        if path.startswith(rules.root + sep):
            self.touched = True
            return 0
        if _is_within(path, self._free) or _is_of_process(path, pid or getpid()):
            return 0
        return self._check_outside(write.action, path, exists=mode is not None)

    def check_contact(self, contact: Contact) -> int:
        """Decide on a connection or a datagram. A socket's file that the run has made is its own."""
        address = contact.address
        if address.startswith(self._rules.root + sep) or address in self._created or address in self.made:
            return 0
        error, found = connections.decide(contact, self._rules)
        if found and (found, address) not in self._reported_contacts:
            self._reported_contacts.add((found, address))
            self._report((found, address))
        return error

    def _check_outside(self, action: Action, path: str, exists: bool) -> int:
        """Allow a seed only what the tests did with no seed. Of a run with no seed, report what it does."""
        rules, folder = self._rules, dirname(path)
        enforces = rules.mode == "enforce"
        changes_folder = not exists or action in _ON_FOLDER
        is_ours = _is_within(path, self.made) or _is_within(path, rules.made)
        if action is Action.HARD_LINK and not is_ours:
            return EXDEV  # as between two disks. Programs then copy, and cannot write through the new name
        if action is not Action.SET_METADATA and not access(folder if changes_folder else path, W_OK):
            return EACCES  # as it would with no guard
        if path.startswith(rules.read_only):
            return EACCES
        if f"{sep}__pycache__" in path:  # Python does without it, so it goes unreported
            return EACCES if enforces else 0
        if enforces:
            is_new_in_open_folder = not exists and folder in rules.folders
            if not (is_ours or path in rules.changed or is_new_in_open_folder):
                return self._refuse(path)
        else:
            in_tree = rules.tree + splitdrive(path)[1]
            # It may have come here by resolving a lazy copy. With a true copy in its place, it will not.
            if lazy_copies.resolve(in_tree, True).lazy_copy:
                self._report((Found.REDIRECTED, in_tree))
                if rules.mode == "redirect":
                    return EACCES
        if path not in self._reported_paths:
            self._reported_paths.add(path)
            if exists:
                self._report((Found.CHANGED, path))
            else:
                self.made.add(path)
                self._report((Found.MADE, path))
        if changes_folder and not enforces:
            self._report((Found.FOLDER_CHANGED, folder))
        return 0

    def _refuse(self, path: str) -> int:
        self._report((Found.REFUSED, f"write to {path}"))
        return EACCES


def _mode(path: str) -> int | None:
    """Return a path's type and permissions, or None if nothing is there."""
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
    """Whether a write fails by itself, or concerns a pipe or a file that has no name."""
    if mode is None:
        nameless = path.endswith(" (deleted)") or path.startswith("/proc/")
        return action not in _CREATING or nameless or not access(dirname(path), F_OK)
    return action is Action.CREATE or (action in _ON_CONTENT and S_ISDIR(mode))


def _is_within(path: str, places: Set[str]) -> bool:
    """Whether the path is one of these places, or lies below one."""
    while places and path not in places and path != dirname(path):
        path = dirname(path)
    return path in places
