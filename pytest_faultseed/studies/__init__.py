"""Checks of the estimators that anyone can run again with `faultseed simulate`.

Here: how often the 95% limits hold the truth, over grids of small experiments. `papers` repeats the sources.
"""

from __future__ import annotations

import functools
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean

import numpy as np

from pytest_faultseed import estimators
from pytest_faultseed.estimators import Estimate, EventLog

Entry = str | float | None

FAULTS = (0, 1, 2, 5, 10, 20, 50)
SEEDS = (10, 20, 50, 100, 200)
DETECTIONS = (0.1, 0.3, 0.5, 0.8, 0.95)
THETAS = (0.5, 1.0, 2.0)
_SIMULATED = {
    "removal": ("yip-unweighted", "yip-optimal", "removal-mle"),
    "recapture": ("recapture-mle", "chao"),
}
_PERIOD_FAULTS = (10, 30, 100, 1000)
_PERIODS = (3, 10, 40)
_PERIOD_DETECTIONS = (0.3, 0.6, 0.9, 0.99)


@dataclass(frozen=True, slots=True)
class Results:
    """A study's table. `formats` has each column's name, and the format specification of its numbers."""

    name: str
    title: str
    formats: dict[str, str]
    rows: list[tuple[Entry, ...]]

    def records(self) -> list[dict[str, Entry]]:
        """Return the rows for JSON."""
        keys = [column.replace(" ", "_") for column in self.formats]
        return [dict(zip(keys, row, strict=True)) for row in self.rows]

    def cells(self) -> list[list[str]]:
        """Return the header and the rows as text."""
        specs = self.formats.values()
        body = [
            ["-" if cell is None else format(cell, spec) for cell, spec in zip(row, specs, strict=True)]
            for row in self.rows
        ]
        return [[*self.formats], *body]


def methods_grid(
    runs: int, random_state: int, faults: Sequence[int] = FAULTS, seeds: Sequence[int] = SEEDS
) -> Results:
    """Measure each method's mean and worst coverage, by the number of real faults."""
    held: dict[tuple[str, int], list[float]] = {}
    for cell, (total, seeded, detection, theta) in enumerate(product(faults, seeds, DETECTIONS, THETAS)):
        shares: dict[str, float | None] = {
            "exact": exact_coverage(total, seeded, detection, theta),
            "mills": exact_coverage(total, seeded, detection, theta, assumed=1.0),
        }
        for design in ("removal", "recapture"):
            logs = estimators.simulate_logs(
                total,
                seeded,
                effort=-math.log1p(-detection),
                theta=theta,
                design=design,
                runs=runs,
                random_state=random_state * 10_000 + cell,
            )
            results = estimators.evaluate(logs, total, _SIMULATED[design], theta=theta)
            shares |= {result.method: result.coverage for result in results}
        for method, share in shares.items():
            held.setdefault((method, total), []).append(share or 0.0)
    rows: list[tuple[Entry, ...]] = [
        (method, name, *(summarise(held[method, total]) for total in faults))
        for method in estimators.METHODS
        for name, summarise in (("mean", fmean), ("worst", min))
    ]
    title = f"Coverage of 95% limits, by real faults (exact and mills enumerated, others {runs} runs a cell)"
    return Results(
        "coverage", title, {"method": "", "cell": ""} | dict.fromkeys(map(str, faults), ".3f"), rows
    )


def exact_coverage(
    faults: int, seeded: int, detection: float, theta: float, assumed: float | None = None
) -> float:
    """Sum the coverage of the exact limits over every outcome, when they are told theta is `assumed`."""
    of_seeds, of_real = _binomial(seeded, detection), _binomial(faults, 1 - (1 - detection) ** theta)
    return sum(
        chance * sum(of_seeds[detected] for detected in _holding(faults, found, seeded, assumed or theta))
        for found, chance in enumerate(of_real)
    )


@functools.lru_cache(maxsize=2**16)
def _holding(faults: int, found: int, seeded: int, theta: float) -> range:
    """Return the numbers of seeds detected at which the limits hold. Both fall as that number grows."""
    counts, truth = range(seeded + 1), faults - found
    start = bisect_left(
        counts, True, key=lambda detected: _exact(seeded, detected, found, theta).lower <= truth
    )
    stop = bisect_left(
        counts, True, key=lambda detected: _exact(seeded, detected, found, theta).upper < truth
    )
    return range(start, stop)


@functools.lru_cache(maxsize=2**16)
def _exact(seeded: int, detected: int, found: int, theta: float) -> Estimate:
    return estimators.estimate(
        EventLog.from_counts(seeded=seeded, detected=detected, found=found), theta=theta
    )


def _binomial(size: int, chance: float) -> list[float]:
    return [
        math.comb(size, count) * chance**count * (1 - chance) ** (size - count) for count in range(size + 1)
    ]


def periods_grid(runs: int, random_state: int) -> Results:
    """Measure the coverage of `removal-mle` on counts per period."""
    rows: list[tuple[Entry, ...]] = []
    for row, (faults, periods) in enumerate(product(_PERIOD_FAULTS, _PERIODS)):
        shares = [
            periods_coverage(
                faults, range(1, periods + 1), detection, runs, random_state * 10_000 + row * 10 + column
            )
            for column, detection in enumerate(_PERIOD_DETECTIONS)
        ]
        rows.append((faults, periods, *shares))
    title = f"Coverage of 95% limits from counts per period, by share of faults found ({runs} runs a cell)"
    return Results(
        "periods",
        title,
        {"faults": "", "periods": ""} | dict.fromkeys(map(str, _PERIOD_DETECTIONS), ".3f"),
        rows,
    )


def periods_coverage(
    faults: int, ends: Sequence[float], detection: float, runs: int, random_state: int
) -> float:
    """Return the share of runs in which the limits, rounded outwards as the command does, hold."""
    left = (1 - detection) ** (np.append(0.0, ends) / ends[-1])
    draws = np.random.default_rng(random_state).multinomial(faults, np.append(-np.diff(left), left[-1]), runs)
    inside = 0
    for *counts, remaining in draws.tolist():
        result = estimators.estimate(estimators.EventLog.from_periods(counts, ends), "removal-mle")
        inside += math.floor(result.lower) <= remaining < result.upper + 1
    return inside / runs
