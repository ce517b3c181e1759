"""When to stop a test that does not end, or takes too much."""

from __future__ import annotations

import contextlib
import math
import os
from dataclasses import dataclass

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.run import Limits
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workers.usage import Usage

_MB = 1 << 20
_OVERLOAD = 20  # how much slower than its limits a machine can be before we stop waiting


@dataclass(frozen=True, slots=True)
class _Allowance:
    """A test may take `factor` times its own time, plus `busy` seconds of CPU or `idle` asleep."""

    factor: float
    busy: float
    idle: float
    memory: float  # beyond twice the most that a run with no seed took
    written: float


_ALLOWANCES: dict[Limits, _Allowance] = {
    "provisional": _Allowance(factor=5, busy=0.2, idle=0.5, memory=150 * _MB, written=200 * _MB),
    "final": _Allowance(factor=10, busy=2, idle=12, memory=2048 * _MB, written=2048 * _MB),
    "unseeded": _Allowance(factor=50, busy=20, idle=30, memory=math.inf, written=math.inf),
}


class Limiter:
    def __init__(self, timeout: float | None, workers: int) -> None:
        self._visible: VisibleRun | None = None
        self._timeout = timeout
        self._memory = 0
        self._fair_share = _physical_memory() / (2 * workers)

    def begin(self, visible: VisibleRun) -> None:
        self._memory = max(self._memory, visible.memory)
        self._visible = visible

    def exceeded(self, limits: Limits, test: int, used: Usage) -> Cause | None:
        allowed = _ALLOWANCES[limits]
        if limits == "unseeded":
            self._memory = max(self._memory, used.memory)
        if self._visible is None:  # it is still going, and must not run short
            return "crash" if used.memory > _memory_to_spare() else None
        memory = min(2 * self._memory + allowed.memory, max(self._fair_share, 1.5 * self._memory))
        if used.memory > memory or used.written > allowed.written:
            return "crash"
        if used.deadlocked:
            return "timeout"
        if test < 0:  # compiling the project anew can take longer than the visible run's start
            expected = self._visible.start_up + 0.3
        elif self._timeout and limits != "unseeded":
            return "timeout" if used.elapsed > self._timeout else None
        else:
            expected = self._visible.durations[test] + self._visible.fixture_time
        time = allowed.factor * expected
        overdue = used.busy > time + allowed.busy or used.idle > time + allowed.idle
        return "timeout" if overdue or used.elapsed > _OVERLOAD * (time + allowed.idle) else None


def _physical_memory() -> float:
    size = math.inf
    with contextlib.suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as file:
        size = min(size, int(file.read()))
    return size


def _memory_to_spare() -> float:
    size = math.inf
    with contextlib.suppress(OSError, ValueError, IndexError), open("/proc/meminfo") as file:
        size = int(file.read().partition("MemAvailable:")[2].split()[0]) * 1024
    return min(size / 2, _physical_memory() / 4)
