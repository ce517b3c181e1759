"""Starting processes, and ending them with all that they started."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Collection
from io import FileIO
from os import listdir
from pathlib import Path

Process = subprocess.Popen[bytes]

# Programs that libraries ask about the machine, and that run no Python.
NOT_PYTHON = frozenset({"git", "uname", "file", "ldconfig", "gcc", "cc", "ld", "objdump", "lscpu", "sysctl"})

_starting = threading.Lock()
_started: weakref.WeakValueDictionary[int, Process] = weakref.WeakValueDictionary()

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36

if sys.platform != "win32":
    import resource
if sys.platform == "linux":
    import ctypes

    _prctl = ctypes.CDLL(None).prctl
    _waitid = os.waitid  # a test may replace it


def children(pid: int) -> list[int]:
    found: list[int] = []
    with contextlib.suppress(OSError):
        for thread in listdir(f"/proc/{pid}/task"):
            with contextlib.suppress(OSError), FileIO(f"/proc/{pid}/task/{thread}/children") as file:
                found += map(int, file.readall().split())
    return found


def has_children() -> bool:
    """For this process. It opens no file, for which the survey would have to wait for the guard."""
    with contextlib.suppress(ChildProcessError):
        if sys.platform == "linux":
            _waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            return True
    return False


def kill_group(pid: int) -> None:
    """End a process that leads a group, and the rest of that group."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def kill(pid: int) -> None:
    """End a process that is still running, though it may have left its group."""
    kill_group(pid)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def die_with_parent() -> None:
    if sys.platform == "linux":
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def adopt_orphans() -> None:
    """Daemons that runs leave behind become our children, so that `sweep` finds them."""
    if sys.platform == "linux":
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def start(command: list[str], cwd: Path, env: dict[str, str], keep: Collection[int] = ()) -> Process:
    """A process with a session of its own, and no terminal to read from or flood."""
    with _starting:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=tuple(keep),
            start_new_session=True,
        )
        _started[process.pid] = process
    return process


def sweep(marker: str | None = None) -> None:
    """Reap the adopted orphans that have ended, and end those with `marker` in their environment."""
    if sys.platform != "linux":
        return
    wanted = marker and os.fsencode(marker)
    again = True
    while again:  # ending one orphan can make more
        again = False
        with _starting:
            orphans = [pid for pid in children(os.getpid()) if pid not in _started]
        for pid in orphans:
            with contextlib.suppress(OSError):
                if os.getsid(pid) == os.getsid(0):
                    continue  # another part of this process, such as the history's git
                if not os.waitpid(pid, os.WNOHANG)[0] and wanted and wanted in _environment(pid):
                    os.kill(pid, signal.SIGKILL)
                    os.waitpid(pid, 0)
                    again = True


def end_all() -> None:
    """End every descendant, and start no more."""
    _starting.acquire()
    for process in list(_started.values()):
        if process.poll() is None:
            kill(process.pid)
    while pids := children(os.getpid()):
        for pid in pids:
            with contextlib.suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _environment(pid: int) -> list[bytes]:
    with open(f"/proc/{pid}/environ", "rb") as file:
        return file.read().split(b"\0")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = map(int, file.read().split())  # a container may see more cores than it can use
        count = min(count, -(-quota // period))
    return max(1, count)


def finished_children() -> float:
    """A number that changes whenever a child of this process has been waited for."""
    if sys.platform == "win32":
        return 0
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


def exists(pid: int) -> bool:
    if sys.platform == "win32":  # where signal 0 is Ctrl-C
        return True
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def is_foreign(pid: int, leader: int) -> bool:
    """Whether a process exists and descends neither from `leader` nor from a daemon that we adopted."""
    try:
        while pid != leader:
            with FileIO(f"/proc/{pid}/stat") as file:
                parent = int(file.readall().rpartition(b")")[2].split()[1])
            if parent in (0, os.getpid()):
                return parent == 0 or pid in _started
            pid = parent
    except (OSError, IndexError):
        pass
    return False
