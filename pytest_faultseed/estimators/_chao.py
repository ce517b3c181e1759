"""What the real faults hit once and twice say, with no seeds and whatever their hit rates."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ._inputs import ThetaRange
from ._log import EventLog, all_real_hits
from ._result import Answer, NotApplicable

_FLOOR = "It is only a lower bound on what remains, so it has no upper limit."


def chao(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Chao (1984), with the factor (n - 1) / n and the log-normal limit of Chao (1987)."""
    hits, once, twice = _rare_hits(log)
    if not log.found:
        return Answer(0.0, notes=("No real fault was found, so its bound of 0 says nothing.", _FLOOR))
    factor = (hits - 1) / hits
    if twice:
        ratio = once / twice
        bound = factor * once * ratio / 2
        variance = twice * (factor * ratio**2 / 2 + factor**2 * ratio**3 + factor**2 * ratio**4 / 4)
    else:
        bound = factor * once * (once - 1) / 2
        variance = bound + factor**2 * (once * (2 * once - 1) ** 2 - once**4 / (log.found + bound)) / 4
    if not bound:
        return Answer(0.0, notes=(_FLOOR,))
    spread = math.sqrt(math.log1p(variance / bound**2))
    return Answer(bound, bound * math.exp(special.ndtri(tail) * spread), math.inf, variance**0.5, (_FLOOR,))


def sample_coverage(log: EventLog) -> float:
    """The share of the real faults' hits to come that will fall on faults already found.

    It is the estimator of Chao and Jost (2012), and needs every hit on the real faults.

    >>> log = EventLog.from_times([], [[1, 2, 3, 4], [2, 5], [3], [6]], duration=6)
    >>> round(sample_coverage(log), 3)
    0.781
    """
    hits, once, twice = _rare_hits(log)
    if hits < 2:
        raise NotApplicable("It needs two hits on real faults, at least.")
    missing = (hits - 1) * (once if twice else once - 1)
    return 1 - once / hits * missing / (missing + 2 * max(twice, 1)) if once else 1.0


def _rare_hits(log: EventLog) -> tuple[int, int, int]:
    """The number of hits on real faults, and of faults hit exactly once and exactly twice."""
    real = all_real_hits(log)
    once, twice = np.bincount(np.minimum(real.counts, 3), minlength=3)[1:3].tolist()
    return len(real.times), once, twice
