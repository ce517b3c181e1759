"""What only Linux offers, and psutil does not. Elsewhere each function does nothing, or finds nothing."""

from __future__ import annotations

import contextlib
import math
import os
import platform
import signal
import sys
from io import FileIO
from pathlib import Path

PORTABLE_VARIABLE = "FAULTSEED_PORTABLE"  # makes Linux take the way that macOS takes, for our own tests
AVAILABLE = sys.platform == "linux" and PORTABLE_VARIABLE not in os.environ

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_FUTEX_CALLS = {"x86_64": b"202", "aarch64": b"98"}
_FUTEX_PRIVATE = 0x80

if AVAILABLE:
    import ctypes

    _prctl = ctypes.CDLL(None).prctl


def die_with_parent() -> None:
    """Have the kernel kill this process when the thread that started it ends."""
    if AVAILABLE:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def adopt_orphans() -> None:
    """Become the parent of the daemons that our descendants leave behind."""
    if AVAILABLE:
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def children(pid: int) -> list[int]:
    """List a process's children. psutil would read every process of the machine for that."""
    return [int(child) for listing in _of_each_thread(pid, "children") for child in listing.split()]


def has_socket(pid: int, inode: str) -> bool:
    """Whether a process holds this socket open."""
    with contextlib.suppress(OSError):
        for descriptor in os.listdir(f"/proc/{pid}/fd"):
            with contextlib.suppress(OSError):
                if os.readlink(f"/proc/{pid}/fd/{descriptor}") == f"socket:[{inode}]":
                    return True
    return False


def has_running_thread(pid: int) -> bool:
    """Whether a thread is on a core, or waits for a core or the disk."""
    return any(status.rpartition(b")")[2].split()[0] in b"RD" for status in _of_each_thread(pid, "stat"))


def is_deadlocked(pid: int) -> bool:
    """Whether every thread waits, with no timeout, on a lock that only another of them could release.

    An alarm could end the wait, so a process that catches SIGALRM is left to the clock.
    """
    calls = [call.split() for call in _of_each_thread(pid, "syscall")]
    try:
        caught = int(_read(f"/proc/{pid}/status").partition(b"SigCgt:")[2].split()[0], 16)
        catches_alarm = caught >> (signal.SIGALRM - 1) & 1
        return bool(calls) and not catches_alarm and all(map(_is_endless_wait, calls))
    except (OSError, IndexError, ValueError):
        return False


def container_limit(name: str) -> float:
    """Read a limit of our control group: `memory.max` in bytes, or `cpu.max` in cores."""
    with contextlib.suppress(OSError, ValueError):  # there is no such file, or it says "max"
        if AVAILABLE:
            limit, *period = map(int, Path("/sys/fs/cgroup", name).read_bytes().split())
            return limit / math.prod(period)
    return math.inf


def _is_endless_wait(call: list[bytes]) -> bool:
    if call[0] != _FUTEX_CALLS.get(platform.machine()):
        return False
    operation, timeout = int(call[2], 16), int(call[4], 16)
    return bool(operation & _FUTEX_PRIVATE) and not timeout


def _of_each_thread(pid: int, name: str) -> list[bytes]:
    found = []
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task") if AVAILABLE else ():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
                found.append(_read(f"/proc/{pid}/task/{thread}/{name}"))
    return found


def _read(path: str) -> bytes:
    with FileIO(path) as file:
        return file.readall()
