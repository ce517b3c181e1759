"""A run as the estimators see it."""

from __future__ import annotations

from pytest_faultseed.estimators import EventLog
from pytest_faultseed.record.run import RunRecord


def event_log(record: RunRecord) -> EventLog:
    """Time is the place in suite order, from 1."""
    seeded = [
        # A detection that names no test, such as a crash at import, happened before the first one ended.
        [index + 1 for index in trial.hits or (0,)] if trial.status == "detected" else []
        for trial in record.seeds
        if trial.status != "unmeasured"
    ]
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    duration = max([1, len(record.tests), *map(max, filter(None, seeded + real))])
    untimed = len(record.faults) - len(real)
    cap = record.settings.hits and min(record.settings.hits, duration)  # a test hits a seed once at most
    return EventLog.from_times(seeded, real, duration, cap=(cap, None), untimed=untimed)
