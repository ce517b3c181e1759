"""The forecast: how many faults in today's code will be fixed within some years, from the count of fixes.

The constants come from `tests.benchmarks.history`; docs/validation.md has the evidence.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from pytest_faultseed.faults.history.counting import read_on
from pytest_faultseed.record.run import Forecast, History
from pytest_faultseed.seeding.sources import Selection

RATE = 0.068  # such fixes a year, at first, for each past fix that still stands
SHAPE = 1.0  # of the negative binomial around that: smaller is wider
SLOWING = 8.0  # years in which the rate falls by a factor e, as today's code is mended or replaced
FEWEST_FIXES = 5
FEWEST_DAYS = 90


def forecast(
    root: Path,
    sources: Sequence[str] | None,
    *,
    horizon: float = 3.0,
    pattern: str | None = None,
    at: date | None = None,
    seconds: float | None = None,
) -> Forecast:
    """Read the history, and forecast. `sources` are relative to `root`, and None finds them.

    `seconds` has no effect.
    """
    return forecast_from(read_on(at, Selection(root, tuple(sources or ())), pattern).history, horizon)


def forecast_from(history: History, horizon: float) -> Forecast:
    """Forecast `horizon` years ahead. If there can be no figures, a note says why."""
    if history.unusable:
        return Forecast(horizon, note=history.unusable)
    fixes = standing_fixes(history)
    if fixes < FEWEST_FIXES:
        note = (
            f"Too few fixes ({fixes} of the {FEWEST_FIXES} needed): "
            "if yours are worded differently, set history-pattern."
        )
        return Forecast(horizon, fixes, note=note)
    if history.days < FEWEST_DAYS:
        note = f"The history is too short: try again when it spans {FEWEST_DAYS} days."
        return Forecast(horizon, fixes, note=note)
    mean = RATE * fixes * faded(horizon)
    return Forecast(horizon, fixes, mean, *limits(mean, SHAPE))


def standing_fixes(history: History) -> int:
    """Return the number of fixes that still stand, with a test or without."""
    return round((len(history.fixes) + history.untested) / history.sampled)


def faded(years: float) -> float:
    """Return the length of a period, if later years count for less."""
    return -SLOWING * math.expm1(-years / SLOWING)


def limits(mean: float, shape: float) -> tuple[int, int]:
    """Return the 2.5% and 97.5% quantiles of a negative binomial, without the time to load scipy."""
    odds = mean / (mean + shape)
    chance = total = (1 - odds) ** shape
    count = lower = 0
    while total < 0.975:
        if total < 0.025:
            lower += 1
        chance *= (count + shape) / (count + 1) * odds
        total += chance
        count += 1
    return lower, count
