"""Maximum likelihood for removal and recapture: Lloyd, Yip and Chan (1999), equations (5), (11) and (15).

Every fault is hit at one rate, times theta for a real one, while it is watched. With that rate fitted, the
log-likelihood of R remaining faults is ln((R + U)! / R!) - N ln(R + exposure) in every design. N counts all
hits. Exposure is the time for which the seeds and the found faults were watched, in units of one real fault
watched throughout.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ._inputs import ThetaRange
from ._log import EventLog, Hits, real_hits, seed_hits
from ._result import Answer, NotApplicable, across
from ._solve import LARGEST, falls_to_zero, root


def removal_mle(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """It reads first hits only. With nothing seeded it is the estimator of Jelinski and Moranda (1972)."""
    return _fit(log.first_hits(), tail, thetas)


def recapture_mle(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """With nothing seeded it is the estimator of Darroch (1958) and Nayak (1988)."""
    if not (seed_hits(log).repeats_seen or real_hits(log).repeats_seen):
        raise NotApplicable("It needs repeat hits, and each fault was watched only until its first.")
    return _fit(log, tail, thetas)


def _exposure(hits: Hits, faults: int, duration: float) -> float:
    stops = hits.stops
    return faults - len(stops) + math.fsum((stops / duration).tolist())


def _fit(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    seeds, real = seed_hits(log), real_hits(log)
    hits = len(seeds.times) + len(real.times)
    if not hits:
        return Answer(0.0, notes=("No fault was hit, so there is no bound on what remains.",))
    of_seeds, of_real = _exposure(seeds, log.seeded, log.duration), _exposure(real, log.found, log.duration)
    if not of_seeds + of_real:
        raise NotApplicable("It needs some time to pass, and every fault was gone at time 0.")
    drop = float(special.ndtri(tail)) ** 2 / 2

    def answer_at(theta: float) -> Answer:
        exposure = max(of_seeds / theta + of_real, 1e-150)
        return _Profile(log.found, hits, exposure).answer(drop)

    return across(thetas, answer_at)


class _Profile:
    def __init__(self, found: int, hits: int, exposure: float) -> None:
        self._found, self._repeats, self._exposure = found, hits - found, exposure
        self._ranks = np.arange(1.0, found + 1)

    def height(self, remaining: float) -> float:
        """The log-likelihood. Written like this it keeps its digits where it levels off, far out."""
        watched = remaining + self._exposure
        return float(np.log((remaining + self._ranks) / watched).sum()) - self._repeats * math.log(watched)

    def slope(self, remaining: float) -> float:
        """The score, times a factor above 0."""
        return float(((self._exposure - self._ranks) / (remaining + self._ranks)).sum()) - self._repeats

    def std_error(self, remaining: float) -> float | None:
        """From the observed information."""
        inverse = 1 / (remaining + self._ranks)
        watched = remaining + self._exposure
        bend = float((inverse * inverse).sum()) - (self._found + self._repeats) / watched / watched
        return bend**-0.5 if remaining and bend > 0 else None

    def answer(self, drop: float) -> Answer:
        peak = falls_to_zero(self.slope, step=self._found + 1.0, tolerance=1e-10)
        top = min(peak, LARGEST)
        floor = self.height(top) - drop
        lower = 0.0 if self.height(0) >= floor else root(lambda count: self.height(count) - floor, 0, top)
        if peak == math.inf:
            note = (
                "The likelihood rises without end, because finds did not slow down: the estimate is infinite."
            )
            return Answer(math.inf, lower, notes=(note,))
        error = self.std_error(peak)
        upper = falls_to_zero(lambda count: self.height(count) - floor, start=peak, step=3 * (error or 1))
        notes = ("The likelihood stays high for any larger count, so there is no upper limit.",)
        return Answer(peak, lower, upper, error, notes if upper == math.inf else ())
