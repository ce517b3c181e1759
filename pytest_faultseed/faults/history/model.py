"""From past fixes to the number of faults now in the code that will be fixed within a horizon.

By Little's law that number is the rate of fixes times the mean of min(age at the fix, horizon).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

YEAR = 365.25 * 86400
MEMORY = 2.0  # years in which the weight of a fix falls by a factor e


@dataclass(frozen=True, slots=True)
class Calibration:
    factor: float  # fixing slows down as projects mature
    shape: float  # of the negative binomial: smaller is wider


CALIBRATION = Calibration(0.8, 2.0)


def expected_fixes(
    fixes: Sequence[tuple[float | None, float]], born: float, start: float, end: float, horizon: float
) -> float:
    """Before calibration. `fixes` are all (written, fixed) from `start` to `end`, in Unix seconds."""
    count = dated = old = 0.0
    for written, fixed in fixes:
        weight = math.exp((fixed - end) / YEAR / MEMORY)
        count += weight
        if written is not None:
            possible = min(max((fixed - born) / YEAR, 0.01), horizon)
            dated += weight
            old += weight * min(max(fixed - written, 0) / YEAR / possible, 1)
    watched = -MEMORY * math.expm1((start - end) / YEAR / MEMORY)
    return (count + 1) / watched * horizon * (old + 0.5) / (dated + 1)


def limits(mean: float, shape: float) -> tuple[int, int]:
    """The 2.5% and 97.5% quantiles of a negative binomial."""
    odds = mean / (mean + shape)
    chance = total = (1 - odds) ** shape
    count = lower = 0
    while total < 0.975:
        lower += total < 0.025
        chance *= (count + shape) / (count + 1) * odds
        total += chance
        count += 1
    return lower, count
