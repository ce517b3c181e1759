"""What Linux, macOS and Windows tell of processes, each in its own way.

Where a system lacks something, its function does nothing, or finds nothing. This also runs beside the user's
tests, so it loads psutil only if it must.
"""

from __future__ import annotations

import contextlib
import math
import os
import platform
import signal
import subprocess
import sys
from io import FileIO
from pathlib import Path
from typing import Any

PORTABLE_VARIABLE = "FAULTSEED_PORTABLE"  # makes Linux take the way that macOS takes, for our own tests
ON_LINUX = sys.platform == "linux" and PORTABLE_VARIABLE not in os.environ

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_FUTEX_CALLS = {"x86_64": b"202", "aarch64": b"98"}
_FUTEX_PRIVATE = 0x80

if ON_LINUX:
    import ctypes

    _prctl = ctypes.CDLL(None).prctl

if sys.platform == "win32":
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    import resource

    APART: dict[str, Any] = {"start_new_session": True}
"""Arguments of `Popen` for a process that Ctrl-C does not reach."""

_waitid = getattr(os, "waitid", None)  # bound now, since a test may replace it


def die_with_parent() -> None:
    """Have the kernel kill this process when the thread that started it ends."""
    if ON_LINUX:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def adopt_orphans() -> None:
    """Become the parent of the daemons that our descendants leave behind."""
    if ON_LINUX:
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def children(pid: int) -> list[int]:
    """List a process's children. psutil would read every process of the machine for that."""
    return [int(child) for child in b" ".join(_of_each_thread(pid, "children")).split()]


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
    states = (status.rpartition(b")")[2].split()[0] for status in _of_each_thread(pid, "stat"))
    return any(state in (b"R", b"D") for state in states)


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
        if ON_LINUX:
            limit, *period = map(int, Path("/sys/fs/cgroup", name).read_bytes().split())
            return limit / math.prod(period)
    return math.inf


def cores() -> int:
    """Count the cores that we may use. A container may see more."""
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    return max(1, math.ceil(min(count, container_limit("cpu.max"))))


def peak_memory() -> int:
    """Return the most bytes that this process has held."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def has_children(thorough: bool = False) -> bool:
    """Whether a child is running. Without `waitid` that is slow to learn, and only if `thorough`."""
    if _waitid and ON_LINUX:
        try:
            _waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return False
        return True
    if thorough:
        import psutil

        return bool(psutil.Process().children())
    return False


def finished_children() -> float:
    """Return a number that changes whenever a child of this process has been waited for."""
    if sys.platform == "win32":
        return 0
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


def _is_endless_wait(call: list[bytes]) -> bool:
    """Whether a thread's system call waits for a lock of its own process, with no timeout."""
    if call[0] != _FUTEX_CALLS.get(platform.machine()):
        return False
    operation, timeout = int(call[2], 16), int(call[4], 16)
    return bool(operation & _FUTEX_PRIVATE) and not timeout


def _of_each_thread(pid: int, name: str) -> list[bytes]:
    """Read the file of this name that /proc has for each thread of a process."""
    if not ON_LINUX:
        return []
    found = []
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
                found.append(_read(f"/proc/{pid}/task/{thread}/{name}"))
    return found


def _read(path: str) -> bytes:
    with FileIO(path) as file:
        return file.readall()
