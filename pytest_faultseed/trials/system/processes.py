"""Starting processes, measuring them, and ending them with all that they started. It loads psutil."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import psutil

from pytest_faultseed.trials.runs.launch import TREE_VARIABLE
from pytest_faultseed.trials.system import platforms

Process = subprocess.Popen[bytes]

_GONE = (psutil.Error, OSError)  # or not ours to look at

_starting = threading.Lock()
_started: weakref.WeakValueDictionary[int, Process] = weakref.WeakValueDictionary()
_trees: set[str] = set()  # of the workspaces in which we have started something


class ProcessUse(NamedTuple):
    """What one process has used so far."""

    cpu: float  # seconds
    memory: int
    written: int  # macOS does not tell
    running: bool | None  # or waiting for a core. None: this system does not tell


def start(command: list[str], cwd: Path, env: dict[str, str], keep: Collection[int] = ()) -> Process:
    """Start a process that has no terminal to read from or flood. It inherits the descriptors in `keep`."""
    with _starting:
        for descriptor in keep:
            os.set_inheritable(descriptor, True)
        try:
            process = subprocess.Popen(
                command,
                cwd=cwd,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                # To close them, the child would open /proc and wait for our guard, while we wait for it.
                close_fds=sys.platform != "linux" and not keep,
                **platforms.APART,
            )
        finally:
            for descriptor in keep:
                os.close(descriptor)
        _started[process.pid] = process
        _trees.add(env[TREE_VARIABLE])
    return process


def family(pid: int) -> list[int]:
    """List a process and its descendants."""
    if platforms.ON_LINUX:
        members = [pid]
        for child in platforms.children(pid):
            members += family(child)
        return members
    with contextlib.suppress(*_GONE):
        return [pid, *(child.pid for child in psutil.Process(pid).children(recursive=True))]
    return [pid]


def read(pid: int) -> ProcessUse | None:
    """Measure a process, or return None if it has gone."""
    try:
        process = psutil.Process(pid)
        with process.oneshot():
            times, memory = process.cpu_times(), process.memory_info().rss
    except _GONE:
        return None
    written = 0
    with contextlib.suppress(AttributeError, ValueError, *_GONE):
        counters = process.io_counters()
        written = getattr(counters, "write_chars", counters.write_bytes)  # the first has pipes and tmpfs too
    running = platforms.has_running_thread(pid) if platforms.ON_LINUX else None
    return ProcessUse(times.user + times.system, memory, written, running)


def total_memory() -> float:
    """Return the bytes of memory that this machine or container has."""
    return min(psutil.virtual_memory().total, platforms.container_limit("memory.max"))


def free_memory() -> float:
    return psutil.virtual_memory().available


def exists(pid: int) -> bool:
    return psutil.pid_exists(pid)


def program_of(pid: int) -> str:
    """Return the name of a process's program, or nothing if it has gone."""
    with contextlib.suppress(*_GONE):
        return psutil.Process(pid).name()
    return ""


def is_foreign(pid: int, leader: int) -> bool:
    """Whether a process exists and descends neither from `leader` nor from a daemon that we adopted."""
    with contextlib.suppress(*_GONE):
        while pid != leader:
            parent = psutil.Process(pid).ppid()
            if parent in (0, os.getpid()):
                return parent == 0 or pid in _started
            pid = parent
    return False


def kill(pid: int) -> None:
    """End a process that is still running, with its descendants and the rest of its group."""
    members = family(pid)  # first, since they may be lost from sight when their parent ends
    kill_group(pid)
    for member in members:
        with contextlib.suppress(*_GONE):
            psutil.Process(member).kill()


def interrupt(pid: int) -> bool:
    """Do to a process and its group what Ctrl-C does. Return False if this system cannot."""
    if sys.platform == "win32":
        return False
    with contextlib.suppress(OSError):
        os.killpg(pid, signal.SIGINT)
    return True


def kill_group(pid: int) -> None:
    """End the group that a process leads or has led. Windows has none."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def end_orphans(trees: Collection[str]) -> None:
    """End the daemons that were started in these workspaces."""
    while ours := [pid for pid in _orphans() if _tree_of(pid) in trees]:  # ending one can make more
        for pid in ours:
            kill(pid)
        if not all(map(_has_ended, ours)):
            return


def reap_orphans() -> list[int]:
    """Collect the daemons that we adopted and that have ended. Return the others."""
    with _starting:
        adopted = [pid for pid in platforms.children(os.getpid()) if pid not in _started]
    running = []
    for pid in adopted:
        with contextlib.suppress(OSError):
            is_other_work = os.getsid(pid) == os.getsid(0)  # such as the history's git
            if not is_other_work and not os.waitpid(pid, os.WNOHANG)[0]:
                running.append(pid)
    return running


def end_all() -> None:
    """End every descendant and daemon, and start no more."""
    _starting.acquire()
    while descendants := family(os.getpid())[1:]:
        for pid in descendants:
            kill(pid)
        if not all(map(_has_ended, descendants)):
            break
    if not platforms.ON_LINUX:  # where daemons are among the descendants
        end_orphans(_trees)


def _orphans() -> list[int]:
    """List the processes that may be our daemons. Outside Linux, that is all others younger than we are."""
    if platforms.ON_LINUX:
        return reap_orphans()
    ours, born = set(family(os.getpid())), psutil.Process().create_time()
    found = []
    for pid in set(psutil.pids()) - ours:
        with contextlib.suppress(*_GONE):
            if psutil.Process(pid).create_time() >= born:
                found.append(pid)
    return found


def _tree_of(pid: int) -> str | None:
    """Return the tree of the workspace in which a process was started."""
    with contextlib.suppress(*_GONE):
        return psutil.Process(pid).environ().get(TREE_VARIABLE)
    return None


def _has_ended(pid: int) -> bool:
    """Wait for a process that was killed. Its parent may be slow to collect it."""
    for _ in range(500):
        try:
            process = psutil.Process(pid)
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.01)
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except _GONE:
            return True
    return False
