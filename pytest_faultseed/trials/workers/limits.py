"""When a trial has run away."""

from __future__ import annotations

import contextlib
import math
import os
from dataclasses import dataclass

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.launch import VisibleRun
from pytest_faultseed.trials.workers.usage import Usage

_MB = 1 << 20
_OVERLOAD = 20  # how much slower than its limits a machine can be before we stop waiting


@dataclass(frozen=True, slots=True)
class Patience:
    """A step may take `factor` times its own time, plus `busy` seconds of CPU or `idle` asleep."""

    factor: float
    busy: float
    idle: float
    memory: float  # beyond twice the most that a run with no seed took
    written: float


# Hasty limits only raise a suspicion. A verdict never rests on them alone.
HASTY = Patience(factor=5, busy=0.2, idle=0.5, memory=150 * _MB, written=200 * _MB)
PATIENT = Patience(factor=10, busy=2, idle=12, memory=2048 * _MB, written=2048 * _MB)
UNSEEDED = Patience(factor=50, busy=20, idle=30, memory=math.inf, written=math.inf)


class Limits:
    def __init__(self, baseline: VisibleRun, timeout: float | None, workers: int) -> None:
        self._baseline = baseline
        self._timeout = timeout
        self._memory = baseline.memory
        self._fair_share = _physical_memory() / (2 * workers)

    def learn(self, memory: int) -> None:
        """From a run with no seed."""
        self._memory = max(self._memory, memory)

    def exceeded(self, patience: Patience, step: int, used: Usage) -> Cause | None:
        allowed = 2 * self._memory + patience.memory
        if patience is not UNSEEDED:
            allowed = min(allowed, max(self._fair_share, 1.5 * self._memory))
        if used.memory > allowed or used.written > patience.written:
            return "crash"
        if used.deadlocked:
            return "timeout"
        if step < 0:  # compiling the project anew can take longer than the visible run's start
            expected = self._baseline.start_up + 0.3
        elif self._timeout and patience is not UNSEEDED:
            return "timeout" if used.elapsed > self._timeout else None
        else:
            expected = self._baseline.durations[step] + self._baseline.fixture_time
        allowance = patience.factor * expected
        overdue = used.busy > allowance + patience.busy or used.idle > allowance + patience.idle
        return "timeout" if overdue or used.elapsed > _OVERLOAD * (allowance + patience.idle) else None


def _physical_memory() -> float:
    size = math.inf
    with contextlib.suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as file:
        size = min(size, int(file.read()))
    return size
