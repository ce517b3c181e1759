"""The curve behind `removal-mle`: how finds slow down, whether they do, and what more testing would bring."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, final

import numpy as np
from scipy import special

from ._log import (
    Estimate,
    EventLog,
    Floats,
    NotApplicable,
    Theta,
    ThetaRange,
    not_negative,
    positive,
    real_hits,
    tail_of,
)
from ._methods import estimate
from ._solve import LARGEST
from ._yip import Profile, profile_of

Trend = Literal["slowing", "unclear", "not-slowing"]
_MOST_CLASSES, _LEAST_EXPECTED = 10, 5  # for the test of fit


@final
@dataclass(frozen=True, slots=True)
class Growth:
    """The fitted curve: of `estimate.total` faults, a share 1 - exp(-rate t) is found by time t.

    Attributes:
        estimate: that of `removal-mle`.
        duration: of the testing so far.
        observed: (time, real faults found by then), at each find or at the end of each period.
        laplace: the Laplace factor. It is about standard normal at a steady pace, and below 0 if finds slow.
        trend: "slowing" if that factor is below 0 at the confidence asked for and there is an upper limit,
            "not-slowing" if it is 0 or more or the estimate is infinite, and otherwise "unclear".
    """

    estimate: Estimate
    duration: float
    observed: tuple[tuple[float, int], ...] = field(repr=False)
    laplace: float
    trend: Trend
    _profile: Profile = field(repr=False, compare=False)

    def _fitted(self, remaining: float | None) -> tuple[float, float]:
        """Return the number that remain and its best rate. An infinite number is found at a steady pace."""
        if remaining is not None and remaining != math.inf:
            not_negative(remaining, "remaining")
        number = min(self.estimate.remaining if remaining is None else remaining, LARGEST)
        return number, self._profile.rate(number) / self.duration

    @property
    def rate(self) -> float:
        """Hits on one fault in a unit of time."""
        return self._fitted(None)[1] if self.estimate.remaining < math.inf else 0.0

    @property
    def intensity(self) -> float:
        """New faults found in a unit of time, now."""
        return math.prod(self._fitted(None))

    def found_by(self, time: float, remaining: float | None = None) -> float:
        """Return the finds expected by then, on the fitted curve or on the best one with `remaining` left."""
        number, rate = self._fitted(remaining)
        return (self.estimate.found + number) * -math.expm1(-rate * not_negative(time, "time"))

    def testing_needed(self, target: float, remaining: float | None = None) -> float:
        """Return the further time after which `target` faults should remain, if `remaining` do now."""
        number, rate = self._fitted(remaining)
        if number <= positive(target, "target"):
            return 0.0
        return (math.log(number) - math.log(target)) / rate if number < LARGEST else math.inf

    @property
    def fit_p_value(self) -> float | None:
        """The p-value of Pearson's test of the curve, in up to ten spans. None with too few finds."""
        found, rate = self.estimate.found, self._fitted(None)[1]
        times, totals = (np.array(column, dtype=float) for column in zip(*self.observed, strict=True))
        shares = np.expm1(-rate * times) / math.expm1(-rate * self.duration)
        classes = min(_MOST_CLASSES, found // _LEAST_EXPECTED)
        cuts = np.unique(np.searchsorted(shares, np.arange(1, classes) / max(classes, 1)))
        cuts = cuts[cuts < len(shares)]
        cuts = cuts[found * (1 - shares[cuts]) >= _LEAST_EXPECTED / 2]
        if len(cuts) < 2:
            return None
        expected = np.diff(np.r_[0, found * shares[cuts], found])
        seen = np.diff(np.r_[0, totals[cuts], found])
        return float(special.chdtrc(len(cuts) - 1, ((seen - expected) ** 2 / expected).sum()))


def growth(log: EventLog, confidence: float = 0.95, theta: Theta = 1.0) -> Growth:
    """Fit the curve of real faults found over time. It assumes even testing and equally hard faults.

    Raises:
        NotApplicable: the log has no real fault, or no times or periods for them.

    >>> curve = growth(EventLog.from_periods([30, 19, 11, 8]))
    >>> curve.trend, round(curve.found_by(4)), round(curve.testing_needed(target=1), 1)
    ('slowing', 68, 4.8)
    """
    result = estimate(log, "removal-mle", confidence, theta)
    if not log.found:
        raise NotApplicable("It needs a real fault, and none was found.")
    if periods := log._periods:
        times, counts = periods.edges[1:], periods.counts
        edges = periods.edges / log.duration
        spread = 1 - float((np.diff(edges) ** 3).sum())
        laplace = _laplace((edges[:-1] + edges[1:]) / 2, counts, spread)
    else:
        times, tied = np.unique(real_hits(log).first, return_counts=True)
        counts, free = tied.astype(float), tied.astype(float)
        if times[-1] == log.duration:  # a find that ends the test could be nowhere else
            free[-1] -= 1
        laplace = _laplace(times / log.duration, free, 1.0)
    trend: Trend = "unclear"
    if laplace > -1e-9 or result.remaining == math.inf:
        trend = "not-slowing" if log.found > 1 else "unclear"
    elif laplace < special.ndtri(tail_of(confidence)) and result.upper < math.inf:
        trend = "slowing"
    observed = tuple(zip(times.tolist(), np.cumsum(counts).astype(int).tolist(), strict=True))
    profile = profile_of(log.first_hits(), ThetaRange.of(theta).middle)
    return Growth(result, log.duration, observed, laplace, trend, profile)


def _laplace(places: Floats, counts: Floats, spread: float) -> float:
    """Return the Laplace factor. `spread` is a place's variance at a steady pace, over a uniform one's."""
    variance = float(counts.sum()) * spread / 12
    return float(counts @ (places - 0.5)) / math.sqrt(variance) if variance > 0 else 0.0
