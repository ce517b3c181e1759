"""When `--faultseed=auto` has drawn enough. It goes by precision alone, and never looks at a gate's limit."""

from __future__ import annotations

import math

from pytest_faultseed.analysis.counts import Counts
from pytest_faultseed.analysis.outlook import MOST_SEEDS, upper_with
from pytest_faultseed.record.run import RunSettings

TOLERANCE = 0.15  # of the upper limit, or one fault if that is more
_FIRST = 50  # fewer can all be detected by luck, which looks settled
_Z = 1.28  # four times in five


def next_look(tried: int) -> int:
    """How many seeds to have tried before asking again. Fixed steps keep the draw repeatable."""
    return max(_FIRST, tried + max(25, tried // 4))


def is_settled(counts: Counts, settings: RunSettings, possible: int | None) -> bool:
    """Whether trying all the `possible` seeds would probably leave the upper limit about where it is."""
    possible = possible or MOST_SEEDS
    now = counts.answer(settings).upper
    if now == math.inf:
        return False
    return all(
        abs(upper_with(counts, settings, possible, share) - now) <= max(TOLERANCE * now, 1)
        for share in _likely_shares(counts, possible)
    )


def _likely_shares(counts: Counts, possible: int) -> tuple[float, float]:
    """Wilson's limits on the share of all seeds that the tests detect, for a draw without replacement."""
    share = counts.detected / counts.seeded
    weight = _Z**2 * max(0.0, 1 - counts.tried / possible) / counts.seeded
    middle = (share + weight / 2) / (1 + weight)
    spread = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, middle - spread), min(1.0, middle + spread)
