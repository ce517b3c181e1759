"""Linux's Landlock, by its three system calls. See the kernel's userspace-api/landlock.

The bindings on offer are early releases, and would be loaded into the process of the user's tests.
"""

from __future__ import annotations

import contextlib
import os
import stat
import struct

from pytest_faultseed.trials.workspace.confinement.kernel import forbid_new_privileges, system_call
from pytest_faultseed.trials.workspace.confinement.rules import DEVICES, Rules

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE, _TRUNCATE = 1 << 1, 1 << 14
_MAKE_REMOVE_AND_MOVE = sum(1 << bit for bit in range(4, 14))
_SCOPE_SIGNAL = 1 << 1

MOVES, TRUNCATION, SIGNALS = 2, 3, 6
"""The first versions that know of these. Version 1 refuses every move between two folders."""


def version() -> int:
    """0 if there is none."""
    try:
        return system_call(_CREATE_RULESET, None, 0, _ASK_VERSION)
    except OSError:
        return 0


def restrict(rules: Rules, guarded: bool = False) -> None:
    """From now on, this thread and all that it starts can change only these places.

    If seccomp has it `guarded` too, /proc is left to the guard, which can tell each process's own part.
    """
    known = version()
    on_files = _WRITE_FILE | _TRUNCATE if known >= TRUNCATION else _WRITE_FILE
    scopes = _SCOPE_SIGNAL if known >= SIGNALS else 0
    handled = struct.pack("QQQ", on_files | _MAKE_REMOVE_AND_MOVE, 0, scopes)
    ruleset = system_call(_CREATE_RULESET, handled, len(handled), 0)
    try:
        for path in (rules.root, *map(_nearest, rules.writable), *rules.folders):
            _allow(ruleset, path, on_files, on_files | _MAKE_REMOVE_AND_MOVE)
        for path in DEVICES:
            _allow(ruleset, path, on_files, on_files)
        if guarded:
            _allow(ruleset, "/proc", on_files, on_files)
        for path in rules.changed:
            _allow(ruleset, path, on_files, 0)
        forbid_new_privileges()
        system_call(_RESTRICT_SELF, ruleset, 0)
    finally:
        os.close(ruleset)


def _nearest(path: str) -> str:
    """A place that is yet to be made needs the folder that it will be in."""
    return path if os.path.exists(path) else _nearest(os.path.dirname(path))


def _allow(ruleset: int, path: str, if_file: int, if_folder: int) -> None:
    with contextlib.suppress(OSError):  # a place that is missing stays closed
        descriptor = os.open(path, os.O_PATH | os.O_CLOEXEC)
        try:
            if rights := if_folder if stat.S_ISDIR(os.fstat(descriptor).st_mode) else if_file:
                system_call(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, descriptor), 0)
        finally:
            os.close(descriptor)
