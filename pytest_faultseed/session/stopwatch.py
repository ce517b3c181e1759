"""Timing the tests by our own clock. A test can freeze pytest's, and a plugin can edit its reports."""

from __future__ import annotations

import functools
import time
from collections.abc import Generator

import pytest

_TAG = "faultseed_duration"

# Libraries that freeze time replace the usual clocks in every module, but do not look inside a partial.
now = (
    functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC)
    if hasattr(time, "clock_gettime")
    else functools.partial(time.perf_counter)
)


class Stopwatch:
    """It runs where the test does. On the report, its reading survives xdist."""

    def __init__(self) -> None:
        self._began = now()

    def pytest_runtest_logstart(self) -> None:
        self._began = now()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        duration = now() - self._began
        report = yield
        setattr(report, _TAG, max(0.0, duration))
        self._began = now()
        return report


def duration_of(report: pytest.TestReport) -> float:
    """Since the test's last report. One that a plugin made by itself, as for a crash, has no reading."""
    duration: float = getattr(report, _TAG, 0.0)
    return duration
