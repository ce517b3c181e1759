"""What a process can learn of itself. It runs beside the user's tests, so it loads psutil only if it must."""

from __future__ import annotations

import math
import os
import subprocess
import sys
from typing import Any

from pytest_faultseed.trials.system import linux

if sys.platform == "win32":
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    import resource

    APART: dict[str, Any] = {"start_new_session": True}
"""Arguments of `Popen` for a process that Ctrl-C does not reach."""

_waitid = getattr(os, "waitid", None)  # bound now, since a test may replace it


def cores() -> int:
    """Count the cores that we may use. A container may see more."""
    count = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    return max(1, math.ceil(min(count, linux.container_limit("cpu.max"))))


def peak_memory() -> int:
    """The most bytes that this process has held."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def has_children(thorough: bool = False) -> bool:
    """Whether a child is running. Without `waitid` that is slow to learn, and only if `thorough`."""
    if _waitid and linux.AVAILABLE:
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
    """A number that changes whenever a child of this process has been waited for."""
    if sys.platform == "win32":
        return 0
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt
