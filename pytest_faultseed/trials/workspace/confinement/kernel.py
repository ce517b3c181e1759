"""System calls of Linux that Python has no function for."""

from __future__ import annotations

import ctypes
import errno
import os
import sys

_NO_NEW_PRIVS = 38
_libc = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None


def system_call(number: int, *arguments: int | bytes | None) -> int:
    return _call("syscall", number, *arguments)


def forbid_new_privileges() -> None:
    """The kernel asks this of whoever confines a process without being root. It stops `sudo`."""
    _call("prctl", _NO_NEW_PRIVS, 1, 0, 0, 0)


def _call(function: str, *arguments: int | bytes | None) -> int:
    if _libc is None:
        raise OSError(errno.ENOSYS, "this is not Linux")
    words = [ctypes.c_long(one) if isinstance(one, int) else one for one in arguments]
    result: int = getattr(_libc, function)(*words)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
