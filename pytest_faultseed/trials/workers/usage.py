"""What a run's processes are doing, from /proc. Where there is none, only the clock limits a run."""

from __future__ import annotations

import contextlib
import os
import platform
import signal
import time
from dataclasses import dataclass

from pytest_faultseed.trials.runs.processes import children

_FUTEX = {"x86_64": b"202", "aarch64": b"98"}.get(platform.machine())
_FUTEX_PRIVATE = 0x80
_WITHOUT_PROC = 2  # with no /proc, allow for this much slowness that is not the seed's


@dataclass(slots=True)
class Usage:
    """Since the start of a test. On a busy machine only `elapsed` grows faster."""

    elapsed: float = 0.0
    busy: float = 0.0  # CPU time
    idle: float = 0.0  # asleep, and not waiting for a core
    memory: int = 0  # of the largest process: forked workers share most of theirs
    written: int = 0
    deadlocked: bool = False


class Meter:
    """Start one at each test of a run."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._began = self._sampled = time.monotonic()
        self._before: dict[int, tuple[float, int]] = {}
        self._stuck_at: float | None = None
        self._usage = Usage()

    def sample(self) -> Usage:
        usage, now = self._usage, time.monotonic()
        totals, running, usage.memory = {}, False, 0
        for pid in _family(self._pid):
            with contextlib.suppress(OSError, IndexError):
                status = _read(f"/proc/{pid}/stat").rpartition(b")")[2].split()
                totals[pid] = (int(status[11]) + int(status[12])) / os.sysconf("SC_CLK_TCK"), _written(pid)
                usage.memory = max(usage.memory, int(status[21]) * os.sysconf("SC_PAGE_SIZE"))
                running |= status[0] in b"RD" or (int(status[17]) > 1 and _has_running_thread(pid))
        for pid, (cpu, written) in totals.items():
            cpu_before, written_before = (self._before or totals).get(pid, (0, 0))
            usage.busy += cpu - cpu_before
            usage.written += written - written_before
        usage.elapsed = now - self._began
        usage.busy = min(usage.busy, usage.elapsed)
        if not running:
            usage.idle += (now - self._sampled) / (1 if totals else _WITHOUT_PROC)
        stuck = len(totals) == 1 and not running and _waits_for_ever(self._pid)
        # Twice, with no CPU time between, so that no thread woke another while we looked.
        usage.deadlocked = stuck and self._stuck_at == usage.busy
        self._stuck_at = usage.busy if stuck else None
        self._before, self._sampled = totals, now
        return usage


def _family(pid: int) -> list[int]:
    return [pid, *(member for child in children(pid) for member in _family(child))]


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read(4096)


def _written(pid: int) -> int:
    with contextlib.suppress(OSError, IndexError):
        return int(_read(f"/proc/{pid}/io").split()[3])
    return 0


def _has_running_thread(pid: int) -> bool:
    states = (_read(f"/proc/{pid}/task/{task}/stat") for task in os.listdir(f"/proc/{pid}/task"))
    return any(state.rpartition(b")")[2].split()[0] in b"RD" for state in states)


def _waits_for_ever(pid: int) -> bool:
    """Every thread waits, with no timeout, on a lock that only another of them could release.

    An alarm could end the wait, so a process that catches SIGALRM is left to the clock.
    """
    try:
        calls = [
            _read(f"/proc/{pid}/task/{task}/syscall").split() for task in os.listdir(f"/proc/{pid}/task")
        ]
        caught = int(_read(f"/proc/{pid}/status").partition(b"SigCgt:")[2].split()[0], 16)
        return not caught >> (signal.SIGALRM - 1) & 1 and all(
            call[0] == _FUTEX and int(call[2], 16) & _FUTEX_PRIVATE and not int(call[4], 16) for call in calls
        )
    except (OSError, IndexError, ValueError):
        return False
