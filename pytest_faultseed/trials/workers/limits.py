"""Measuring a test while it runs, and when to stop one that does not end or takes too much."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.run import SHUTDOWN, Limits, Run, VisibleRun
from pytest_faultseed.trials.system import platforms, processes

_MB = 1 << 20
_UNKNOWN_TEST = 30  # seconds, for one that the visible run did not pick


@dataclass(slots=True)
class Usage:
    """What a run has used since the start of a test. On a busy machine only `elapsed` grows faster."""

    elapsed: float = 0.0
    busy: float = 0.0  # CPU time
    idle: float = 0.0  # asleep, and not waiting for a core
    memory: int = 0  # of the largest process: forked workers share most of theirs
    written: int = 0
    deadlocked: bool = False


class Meter:
    """Measures a run's processes. Start one at each test."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._began = self._sampled = time.monotonic()
        self._before: dict[int, processes.ProcessUse] = {}
        self._stuck_at: float | None = None
        self._usage = Usage()

    def sample(self) -> Usage:
        usage, now = self._usage, time.monotonic()
        readings = {pid: one for pid in processes.family(self._pid) if (one := processes.read(pid))}
        for pid, reading in readings.items():
            before = (self._before or readings).get(pid, reading._replace(cpu=0, written=0))
            usage.busy += reading.cpu - before.cpu
            usage.written += reading.written - before.written
        usage.memory = max((reading.memory for reading in readings.values()), default=0)
        usage.elapsed = now - self._began
        usage.busy = min(usage.busy, usage.elapsed)
        states = {reading.running for reading in readings.values()}
        if None in states:  # sleep cannot be told from waiting for a core, so it counts half
            usage.idle = (usage.elapsed - usage.busy) / 2
        elif True not in states:
            usage.idle += now - self._sampled
        stuck = len(readings) == 1 and states == {False} and platforms.is_deadlocked(self._pid)
        # Twice, with no CPU time between, so that no thread woke another while we looked.
        usage.deadlocked = stuck and self._stuck_at == usage.busy
        self._stuck_at = usage.busy if stuck else None
        self._before, self._sampled = readings, now
        return usage


@dataclass(frozen=True, slots=True)
class _Allowance:
    """A test may take `factor` times its own time, plus `busy` seconds of CPU or `idle` asleep."""

    factor: float
    busy: float
    idle: float
    memory: float  # beyond twice the most that a run with no seed took
    written: float
    overload: float = 20  # how much slower than that a machine can be before we stop waiting


_ALLOWANCES: dict[Limits, _Allowance] = {
    "provisional": _Allowance(factor=5, busy=0.2, idle=0.5, memory=150 * _MB, written=200 * _MB),
    "final": _Allowance(factor=10, busy=2, idle=12, memory=2048 * _MB, written=2048 * _MB),
    "unseeded": _Allowance(factor=50, busy=20, idle=30, memory=math.inf, written=math.inf, overload=2),
}


class Limiter:
    """Holds what a test has used against what it took in the visible run."""

    def __init__(self, timeout: float | None, workers: int) -> None:
        self._visible: VisibleRun | None = None
        self._timeout = timeout
        self._memory = 0
        self._total_memory = processes.total_memory()
        self._fair_share = self._total_memory / (2 * workers)

    def begin(self, visible: VisibleRun) -> None:
        self._memory = max(self._memory, visible.memory)
        self._visible = visible

    def time_to_tear_down(self) -> float:
        """Give the seconds that a run gets for that, once it is interrupted."""
        return 3 + 3 * self._visible.fixture_time if self._visible else 3

    def exceeded(self, run: Run, test: int, used: Usage) -> Cause | None:
        """Say why a test must be stopped now, if it must."""
        limits = run.limits
        if limits == "provisional" and test in run.ignored and run.one_process:
            limits = "final"  # stopping it would only cost the run
        allowed = _ALLOWANCES[limits]
        if limits == "unseeded":
            self._memory = max(self._memory, used.memory)
        if self._visible is None:  # it is still going, and must not run short
            to_spare = min(processes.free_memory() / 2, self._total_memory / 4)
            return "crash" if used.memory > to_spare or used.written > allowed.written else None
        memory = min(2 * self._memory + allowed.memory, max(self._fair_share, 1.5 * self._memory))
        if used.memory > memory or used.written > allowed.written:
            return "crash"
        if used.deadlocked:
            return "timeout"
        if test >= 0 and self._timeout and limits != "unseeded":
            is_overdue = used.elapsed > self._timeout
        else:
            seconds = allowed.factor * _expected_time(self._visible, test, run.isolation == "plain")
            is_overdue = (
                used.busy > seconds + allowed.busy
                or used.idle > seconds + allowed.idle
                or used.elapsed > allowed.overload * (seconds + allowed.idle)
            )
        return "timeout" if is_overdue else None


def _expected_time(visible: VisibleRun, test: int, plain: bool) -> float:
    if plain and visible.picked and test == SHUTDOWN:
        return _UNKNOWN_TEST
    if test < 0:
        # Compiling the project anew can take longer than the visible run's start.
        start_up = visible.start_up + 0.3
        return start_up + visible.fixture_time if test == SHUTDOWN else start_up
    if plain and visible.distributed:  # any other test may be running too
        return max(visible.durations) + visible.fixture_time
    return visible.durations[test] + visible.fixture_time
