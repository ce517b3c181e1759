"""A run as the estimators see it."""

from __future__ import annotations

from collections.abc import Iterable

from pytest_faultseed.estimators import EventLog
from pytest_faultseed.record.run import PastFault, RunRecord, Trial

# A suite hits some faults far more often than others. That biases these on repeat hits, not on first hits.
BY_FIRST_HITS = ("yip-unweighted", "yip-optimal")


def event_log(record: RunRecord) -> EventLog:
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    return _log(record, real, capped=False, untimed=len(record.faults) - len(real))


def past_log(record: RunRecord) -> EventLog:
    """With the past faults that were put back as its real ones."""
    return _log(record, list(filter(None, hit_times(record.past_faults))), capped=True)


def hit_times(verdicts: Iterable[Trial | PastFault]) -> list[list[int]]:
    """Of each that was measured. Time is the place in suite order, from 1."""
    return [
        # A detection that names no test, such as a crash at import, happened before the first one ended.
        [index + 1 for index in verdict.hits or (0,)] if verdict.status == "detected" else []
        for verdict in verdicts
        if verdict.status not in ("unmeasured", "gone")
    ]


def _log(record: RunRecord, real: list[list[int]], *, capped: bool, untimed: int = 0) -> EventLog:
    seeded = hit_times(trial for trial in record.seeds if trial.left_out != "dismissed")
    duration = max([1, len(record.tests), *map(max, filter(None, seeded + real))])
    cap = record.settings.hits and min(record.settings.hits, duration)  # a test hits a seed once at most
    return EventLog.from_times(seeded, real, duration, cap=(cap, cap if capped else None), untimed=untimed)
