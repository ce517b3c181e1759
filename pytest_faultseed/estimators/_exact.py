"""The methods that need only the three counts, and whose limits hold at any size.

Of S seeds K are detected, each with chance p, and U real faults are found, each with q = 1 - (1 - p)^theta.
The upper limit of `exact` is a quantile of NegBin(U + 1, q) mixed over p ~ Beta(K, S - K + 1), and the lower
one of NegBin(U, q) mixed over Beta(K + 1, S - K). The estimate is U (1 - q) / q at p = (K + 1) / (S + 1).

With R ~ NegBin(n, q), P(R <= r) = P(X <= q) for X ~ Beta(n, r + 1). Write a chance as a hazard,
h = -ln(1 - chance). Then q's hazard is theta times p's, and the mixture is the chance that one random hazard
lies below another. That is one smooth integral for every theta, at a cost that does not grow with the counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from ._log import Answer, EventLog, Floats, Theta, ThetaRange, tail_of
from ._solve import LARGEST, falls_to_zero

_GRID = np.arange(-400, 401) / 5  # in spreads; the trapezoid rule is good to about 12 digits on it
_TIE = 1e-9  # at theta 1 a tail can equal its level exactly, and rounding must not decide


@dataclass(frozen=True, slots=True)
class Unrecorded:
    """Real faults that were found besides those in the log, and whose number is known only roughly."""

    median: float = 0.0
    mean: float = 0.0
    variance: float = 0.0


_NONE = Unrecorded()


def exact(log: EventLog, tail: float, theta: ThetaRange, more: Unrecorded = _NONE) -> Answer:
    """Estimate from the counts. At theta 1 the limits are those from inverting the hypergeometric test."""
    if not log.seeded:
        return Answer(math.inf, notes=("Nothing was seeded, so the counts set no bound on what remains.",))
    found, missed = log.found + more.mean, log.seeded - log.detected
    lower, upper = 0.0, math.inf
    if log.detected:
        upper = _Mixture(found + 1, log.detected, missed + 1, theta.low, more.variance).upper_quantile(tail)
    if found and missed:
        lower = _Mixture(found, log.detected + 1, missed, theta.high, more.variance).lower_quantile(tail)
    notes: tuple[str, ...] = ()
    if not log.detected:
        notes = ("No seeded fault was detected, so there is no upper limit.",)
    elif upper == math.inf:
        notes = (f"The upper limit is above {LARGEST:.0e}, which counts as unbounded.",)
    remaining, std_error = _scale_up(log, log.detected + 1, theta.middle, more)
    return Answer(remaining, lower, upper, std_error, notes)


def mills(log: EventLog, tail: float, theta: ThetaRange) -> Answer:
    """Estimate U S / K faults in all (Mills 1972), with the limits of Duran and Wiorkowski (1981)."""
    answer = exact(log, tail, ThetaRange(1.0, 1.0))
    if theta != ThetaRange(1.0, 1.0):
        note = "It assumes theta 1: that real faults are as easy to detect as seeded ones."
        answer = replace(answer, notes=(*answer.notes, note))
    if not log.seeded:
        return answer
    remaining, std_error = _scale_up(log, log.detected, 1.0)
    return replace(answer, remaining=remaining, std_error=std_error)


def slip_ratio(log: EventLog, confidence: float = 0.95, theta: Theta = 1.0) -> tuple[float, float, float]:
    """Return the real faults that slip through for each one caught, as (estimate, lower, upper).

    It needs no real fault. The limits are those of Clopper and Pearson (1934) on the share of seeds detected.

    >>> log = EventLog.from_counts(seeded=50, detected=40, found=0)
    >>> [round(value, 2) for value in slip_ratio(log)]
    [0.24, 0.11, 0.51]
    """
    tail, thetas = tail_of(confidence), ThetaRange.of(theta)
    caught, missed = log.detected, log.seeded - log.detected
    value, lower, upper = math.inf, 0.0, math.inf
    if missed:
        fewest_missed = float(special.betaincinv(missed, caught + 1, tail))
        lower = _odds(1 - fewest_missed, fewest_missed, thetas.high)
    if caught:
        fewest_caught = float(special.betaincinv(caught, missed + 1, tail))
        upper = _odds(fewest_caught, 1 - fewest_caught, thetas.low)
        value = _odds(caught + 1, missed, thetas.middle)
    return value, lower, upper


def plausibility(log: EventLog, edges: Sequence[int], theta: Theta = 1.0) -> list[float]:
    """Return the chance that the remaining faults number from each edge up to, but not including, the next.

    It is the distribution halfway between the two behind the `exact` limits, averaged over theta, so
    at least the stated share of it lies within those limits.

    >>> log = EventLog.from_counts(seeded=50, detected=40, found=3)
    >>> [round(chance, 2) for chance in plausibility(log, [0, 1, 2, 5])]
    [0.46, 0.31, 0.22]
    """
    if any(start < 0 or stop <= start for start, stop in pairwise(edges)):
        raise ValueError("edges must be counts in rising order, such as range(20)")
    return chances(log, edges, ThetaRange.of(theta))


def chances(log: EventLog, edges: Sequence[int], thetas: ThetaRange, more: Unrecorded = _NONE) -> list[float]:
    """Work out `plausibility`, for edges that have been checked."""
    parts = 1 if thetas.low == thetas.high else 4
    shares = [(part + 0.5) / parts for part in range(parts)]
    counts = log.found + more.mean + 0.5, log.detected + 0.5, log.seeded - log.detected + 0.5
    mixtures = [
        _Mixture(*counts, thetas.low ** (1 - share) * thetas.high**share, more.variance) for share in shares
    ]

    def below(edge: int) -> float:
        return sum(one.chance(edge - 1, at_most=True) for one in mixtures) / parts if edge else 0.0

    return [max(stop - start, 0.0) for start, stop in pairwise(map(below, edges))]


def _scale_up(
    log: EventLog, caught: int, theta: float, more: Unrecorded = _NONE
) -> tuple[float, float | None]:
    """Return the remaining faults and, by the delta method, their standard error."""
    found, missed = log.found + more.median, log.seeded - log.detected
    if not found or not missed:
        return 0.0, None
    odds = _odds(caught, missed, theta)
    remaining = found * odds
    slope = remaining * (1 + odds) * theta
    variance = remaining * (1 + odds) + slope * slope * caught / (missed * (caught + missed))
    if more.variance:  # the odds may be infinite
        variance += more.variance * odds * odds
    if log.detected and 0 < variance < math.inf:
        return remaining, math.sqrt(variance)
    return remaining, None


def _odds(caught: float, missed: float, theta: float) -> float:
    """Return the real faults missed for each one caught, if seeds are caught and missed in this ratio."""
    if not missed:
        return 0.0
    if not caught:
        return math.inf
    return missed / caught if theta == 1 else _slip_odds(theta * math.log1p(caught / missed))


def _slip_odds(hazard: float) -> float:
    """Return the faults missed for each one caught, (1 - q) / q, where q = 1 - exp(-hazard)."""
    return math.exp(-hazard) / -math.expm1(-hazard) if hazard > 0 else math.inf


class _Mixture:
    """The remaining faults R ~ NegBin(found, 1 - (1 - p)^theta), mixed over p ~ Beta(detected, missed).

    NegBin(found, q) is a Poisson count whose mean is Gamma(found) times the odds of a miss. If `found` itself
    has a `variance`, that gamma gives way to one with the same mean and so much more variance.
    """

    def __init__(
        self, found: float, detected: float, missed: float, theta: float, variance: float = 0.0
    ) -> None:
        self._scale = 1 + variance / found
        self._found, self._seeds, self._theta = found / self._scale, _Hazard(detected, missed), theta

    def lower_quantile(self, tail: float) -> float:
        """Return the least count r with P(R <= r) >= tail."""
        return min(self._quantile(tail * (1 - _TIE), from_below=True), LARGEST)

    def upper_quantile(self, tail: float) -> float:
        """Return the least count r with P(R > r) <= tail."""
        return self._quantile(tail * (1 + _TIE), from_below=False)

    @np.errstate(all="ignore")
    def chance(self, count: float, *, at_most: bool) -> float:
        """Return P(R <= count), or else P(R > count)."""
        real = _Hazard(self._found, count + 1)
        if self._seeds.spread <= real.spread:  # sum over the narrower, so that the other looks smooth
            hazard, weights = self._seeds.nodes
            return float(weights @ real.chance(_scaled(hazard * self._theta, self._scale), below=at_most))
        hazard, weights = real.nodes
        hazard = _scaled(hazard, 1 / self._scale)
        return float(weights @ self._seeds.chance(hazard / self._theta, below=not at_most))

    def _quantile(self, tail: float, *, from_below: bool) -> float:
        def short(count: float) -> float:
            """Above 0 while the count is too small; in normal scores, where it is nearly a line."""
            chance = min(max(self.chance(count, at_most=from_below), 1e-300), 1 - 1e-16)
            gap = float(special.ndtri(chance) - special.ndtri(tail))
            return -gap if from_below else gap

        typical = self._found * self._scale * _slip_odds(self._theta * self._seeds.centre)
        near = falls_to_zero(short, step=min(max(typical, 1.0), LARGEST), tolerance=0.1)
        if not 0 < near < math.inf:
            return near
        count = max(math.ceil(near - 0.25), 1)  # the root is within 0.25, so this or the next
        return float(count if short(count) <= 0 else count + 1)


@dataclass(frozen=True)
class _Hazard:
    """The distribution of -ln(1 - X) for X ~ Beta(a, b)."""

    a: float
    b: float

    @property
    def centre(self) -> float:
        return math.log1p(self.a / (self.b - 0.4))

    @property
    def spread(self) -> float:
        """Roughly the standard deviation of its logarithm."""
        return math.sqrt(self.a / (self.b - 0.4) / (self.a + self.b - 0.4)) / self.centre

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """The points and weights for an integral over it."""
        hazard = self.centre * np.exp(self.spread * _GRID)
        log_chance = np.where(hazard < 1, np.log(-np.expm1(-hazard)), np.log1p(-np.exp(-hazard)))
        density = np.log(hazard) + (self.a - 1) * log_chance - self.b * hazard
        density -= density.max()
        weights = np.exp(density[density > -55])
        return hazard[density > -55], weights / weights.sum()

    def chance(self, hazard: Floats, *, below: bool) -> Floats:
        """Return the chance of lying below, or else above, each hazard."""
        if below:
            return special.betainc(self.a, self.b, -np.expm1(-hazard))
        tiny = hazard < 1e-5  # exp(-hazard) would lose its digits
        above = np.empty_like(hazard)
        above[tiny] = 1 - self.chance(hazard[tiny], below=True)
        above[~tiny] = special.betainc(self.b, self.a, np.exp(-hazard[~tiny]))
        return above


def _scaled(hazard: Floats, scale: float) -> Floats:
    """Return the hazard at which the odds of a miss are `scale` times as high."""
    return hazard if scale == 1 else np.log1p(np.expm1(hazard) / scale)
