"""What more seeds, or better tests, would do to the upper limit of the exact method."""

from __future__ import annotations

import math
from bisect import bisect_left

from pytest_faultseed.estimators import EventLog, estimate
from pytest_faultseed.record.run import RunRecord, RunSettings

MOST_SEEDS = 100_000
_MORE = 4  # times the seeds
_WORTHWHILE = 0.8  # of the present upper limit


def can_seed_more(record: RunRecord) -> bool:
    scope = record.scope
    drew_all = scope.requested is None or scope.drawn < scope.requested
    return not (drew_all and 0 < scope.drawn <= len(record.seeds))


def upper_with(log: EventLog, settings: RunSettings, seeded: int, share: float | None = None) -> float:
    """With this many seeds, of which `share` are detected: by default, the same share as in the log."""
    detected = round(seeded * (log.detected / log.seeded if share is None else share))
    counts = EventLog.from_counts(seeded=seeded, detected=detected, found=log.found)
    return estimate(counts, "exact", settings.confidence, settings.theta).upper


def advice(log: EventLog, settings: RunSettings, *, more_to_seed: bool = True) -> str:
    if not log.seeded:
        return "Seeding faults would narrow the limits."
    if not more_to_seed:
        return "Every possible seed was tried, so only better tests would narrow the limits."
    if not log.detected:
        if log.seeded < 10:
            return "More seeds are needed: so few say little about the tests."
        return "The tests caught no seed, so only better tests would narrow the limits."
    seeds = _MORE * log.seeded
    now, then = upper_with(log, settings, log.seeded), upper_with(log, settings, seeds)
    if then < math.inf and then <= _WORTHWHILE * now and then < now:
        figure = f": with {seeds}, the upper one would be about {then:.0f}" * (settings.method == "exact")
        return f"More seeds would narrow the limits{figure}."
    if log.detected == log.seeded:
        return "The tests caught every seed, and more seeds would hardly narrow the limits."
    return "More seeds would hardly narrow the limits; only better tests would."


def seeds_for(log: EventLog, settings: RunSettings, upper: float) -> int | None:
    """About the fewest seeds that bring the upper limit down to `upper` with the same tests."""
    counts = range(log.seeded, max(MOST_SEEDS, log.seeded) + 1)
    place = bisect_left(counts, True, key=lambda seeded: upper_with(log, settings, seeded) <= upper)
    return counts[place] if place < len(counts) else None


def detections_for(log: EventLog, settings: RunSettings, upper: float) -> int | None:
    """The fewest of the same seeds that the tests must detect for that."""
    counts = range(log.seeded + 1)
    place = bisect_left(
        counts, True, key=lambda k: upper_with(log, settings, log.seeded, k / log.seeded) <= upper
    )
    return place if place < len(counts) else None
