"""The overall estimate as a distribution, and as theta varies."""

from __future__ import annotations

import math
from dataclasses import replace

from pytest_faultseed.analysis.figures import finite
from pytest_faultseed.analysis.overall import overall_counts
from pytest_faultseed.record.run import RunRecord

_MOST_POINTS = 200


def plausibility(record: RunRecord) -> list[tuple[int, float]]:
    """Counts of remaining faults, evenly spaced from 0, each with the probability of that one count."""
    counts = overall_counts(record)
    exact = counts.answer(record.settings)
    reach = exact.upper if exact.upper < math.inf else 4 * max(exact.lower, exact.remaining, counts.seeded)
    end = max(math.ceil(1.25 * min(reach, 1e14)), 4) + 1
    step = math.ceil(end / _MOST_POINTS)
    edges = range(0, end + step, step)
    chances = counts.chances(edges, record.settings)
    return [(count, chance / step) for count, chance in zip(edges, chances, strict=False)]


def upper_by_theta(record: RunRecord) -> list[tuple[float, float | None]]:
    """The upper limit at single values of theta, in and around the run's range."""
    counts, settings = overall_counts(record), record.settings
    thetas = sorted({0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.25, 1.5, 2.0, *settings.theta})
    return [(theta, finite(counts.answer(replace(settings, theta=(theta, theta))).upper)) for theta in thetas]
