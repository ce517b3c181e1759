"""From past fixes to the number of faults now in the code that will be fixed within a horizon.

By Little's law that number is the rate of fixes times the mean of min(age at the fix, horizon).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

YEAR = 365.25 * 86400
MEMORY = 1.5  # years in which the weight of a fix falls by a factor e
SLOWING = 8.0  # the same for the rate of fixes to come, since projects calm down


@dataclass(frozen=True, slots=True)
class Calibration:
    factor: float  # on the expected count
    shape: float  # of the negative binomial: smaller is wider


CALIBRATION = Calibration(0.8, 2.5)


def expected_fixes(
    fixes: Sequence[tuple[float | None, float]], born: float, start: float, end: float, horizon: float
) -> float:
    """Before calibration. `fixes` are all (written, fixed) from `start` to `end`, in Unix seconds."""
    count = dated = waited = 0.0
    for written, fixed in fixes:
        weight = math.exp((fixed - end) / YEAR / MEMORY)
        count += weight
        if written is not None:
            # No fault is older than its project, so in a young one the ages understate the wait.
            stretch = max(1.0, horizon / max((fixed - born) / YEAR, 0.01))
            dated += weight
            waited += weight * _faded(min(stretch * max(fixed - written, 0) / YEAR, horizon), SLOWING)
    # One made-up fix of middling age keeps a quiet spell from forecasting nothing at all.
    rate = (count + 1) / _faded((end - start) / YEAR, MEMORY)
    typical = _faded(horizon, SLOWING) / 2
    # A project's own mean wait is noisy, and predicts best when drawn halfway to the typical one.
    return rate * math.sqrt(typical * (waited + typical) / (dated + 1))


def _faded(years: float, scale: float) -> float:
    """The length of a period whose weight falls by a factor e in `scale` years."""
    return -scale * math.expm1(-years / scale)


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
