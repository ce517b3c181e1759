"""What more seeds, or better tests, would do to the upper limit of the exact method."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace

from pytest_faultseed.analysis.counts import Counts
from pytest_faultseed.record.run import RunRecord, RunSettings

MOST_SEEDS = 100_000
_MORE = 4  # times the seeds
_WORTHWHILE = 0.8  # of the present upper limit


def can_seed_more(record: RunRecord) -> bool:
    scope = record.scope
    drew_all = scope.requested is None or scope.drawn < scope.requested
    return bool(scope.ended_by) or not (drew_all and 0 < scope.drawn <= len(record.seeds))


def upper_with(counts: Counts, settings: RunSettings, tried: int, share: float | None = None) -> float:
    """With this many seeds, of which as large a part is left out as so far.

    Of the others, `share` are detected: by default, the same share as so far.
    """
    if not counts.seeded:
        return math.inf
    if share is None:
        share = counts.detected / counts.seeded
    seeded = round(tried * counts.seeded / counts.tried)
    return replace(counts, seeded=seeded, detected=round(seeded * share)).answer(settings).upper


def advice(counts: Counts, settings: RunSettings, *, more_to_seed: bool = True) -> str:
    if not counts.tried:
        return "Seeding faults would narrow the limits."
    if not counts.seeded:
        return "Only seeds that change what the code does would narrow the limits."
    if not more_to_seed:
        return "Every possible seed was tried, so only better tests would narrow the limits."
    if not counts.detected:
        if counts.seeded < 10:
            return "More seeds are needed: so few say little about the tests."
        return "The tests caught no seed, so only better tests would narrow the limits."
    seeds = _MORE * counts.tried
    now, then = upper_with(counts, settings, counts.tried), upper_with(counts, settings, seeds)
    if then < math.inf and then <= _WORTHWHILE * now and then < now:
        figure = f": with {seeds}, the upper one would be about {then:.0f}" * (settings.method == "exact")
        return f"More seeds would narrow the limits{figure}."
    if counts.detected == counts.seeded:
        return "The tests caught every seed, and more seeds would hardly narrow the limits."
    return "More seeds would hardly narrow the limits; only better tests would."


def seeds_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """About the fewest seeds that bring the upper limit down to `upper` with the same tests."""
    choices = range(counts.tried, max(MOST_SEEDS, counts.tried) + 1)
    place = bisect_left(choices, True, key=lambda seeded: upper_with(counts, settings, seeded) <= upper)
    return choices[place] if place < len(choices) else None


def detections_for(counts: Counts, settings: RunSettings, upper: float) -> int | None:
    """The fewest of the same seeds that the tests must detect for that."""
    choices = range(counts.seeded + 1)
    place = bisect_left(
        choices, True, key=lambda k: upper_with(counts, settings, counts.tried, k / counts.seeded) <= upper
    )
    return place if place < len(choices) else None
