"""How often the limits from counts per period hold the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from pytest_faultseed import estimators
from pytest_faultseed.studies import Cell, Table

FAULTS = (10, 30, 100, 1000)
PERIODS = (3, 10, 40)
DETECTIONS = (0.3, 0.6, 0.9, 0.99)


def held(faults: int, ends: Sequence[float], detection: float, runs: int, random_state: int) -> float:
    """The share of runs in which the 95% limits, rounded outwards as the command does, hold what remains."""
    left = (1 - detection) ** (np.append(0.0, ends) / ends[-1])
    draws = np.random.default_rng(random_state).multinomial(faults, np.append(-np.diff(left), left[-1]), runs)
    inside = 0
    for *counts, remaining in draws.tolist():
        result = estimators.estimate(estimators.EventLog.from_periods(counts, ends), "removal-mle")
        inside += math.floor(result.lower) <= remaining < result.upper + 1
    return inside / runs


def grid(runs: int, random_state: int) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for row, (faults, periods) in enumerate(product(FAULTS, PERIODS)):
        shares = [
            held(faults, range(1, periods + 1), detection, runs, random_state * 10_000 + row * 10 + column)
            for column, detection in enumerate(DETECTIONS)
        ]
        rows.append((faults, periods, *shares))
    title = f"Coverage of 95% limits from counts per period, by share of faults found ({runs} runs a cell)"
    return Table(
        "periods", title, {"faults": "", "periods": ""} | dict.fromkeys(map(str, DETECTIONS), ".3f"), rows
    )
