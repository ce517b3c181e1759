"""The negative binomial count of remaining faults, mixed over a beta chance of detection.

With R ~ NegBin(n, q), P(R <= r) = P(X <= q) for X ~ Beta(n, r + 1). Write a chance as a hazard,
h = -ln(1 - chance). Then q's hazard is theta times p's, and the mixture is the chance that one random hazard
lies below another. That is one smooth integral for every theta, at a cost that does not grow with the counts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ._log import Floats
from ._solve import LARGEST, falls_to_zero

_GRID = np.arange(-400, 401) / 5  # in spreads; the trapezoid rule is good to about 12 digits on it
_TIE = 1e-9  # at theta 1 a tail can equal its level exactly, and rounding must not decide


@dataclass(frozen=True)
class _Hazard:
    """-ln(1 - X) for X ~ Beta(a, b)."""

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
        hazard = self.centre * np.exp(self.spread * _GRID)
        log_chance = np.where(hazard < 1, np.log(-np.expm1(-hazard)), np.log1p(-np.exp(-hazard)))
        density = np.log(hazard) + (self.a - 1) * log_chance - self.b * hazard
        density -= density.max()
        weights = np.exp(density[density > -55])
        return hazard[density > -55], weights / weights.sum()

    def chance(self, hazard: Floats, *, below: bool) -> Floats:
        """Of lying below, or above, each hazard."""
        if below:
            return special.betainc(self.a, self.b, -np.expm1(-hazard))
        tiny = hazard < 1e-5  # exp(-hazard) would lose its digits
        above = np.empty_like(hazard)
        above[tiny] = 1 - self.chance(hazard[tiny], below=True)
        above[~tiny] = special.betainc(self.b, self.a, np.exp(-hazard[~tiny]))
        return above


class Mixture:
    """R ~ NegBin(found, 1 - (1 - p)^theta), mixed over p ~ Beta(detected, missed).

    NegBin(found, q) is a Poisson count whose mean is Gamma(found) times the odds of a miss. If `found` itself
    has a `variance`, that gamma gives way to one with the same mean and so much more variance.
    """

    def __init__(
        self, found: float, detected: float, missed: float, theta: float, variance: float = 0.0
    ) -> None:
        self._scale = 1 + variance / found
        self._found, self._seeds, self._theta = found / self._scale, _Hazard(detected, missed), theta

    def at_most(self, count: float) -> float:
        return self._chance(count, at_most=True)

    def above(self, count: float) -> float:
        return self._chance(count, at_most=False)

    def lower_quantile(self, tail: float) -> float:
        """The least count r with P(R <= r) >= tail."""
        return min(self._quantile(tail * (1 - _TIE), from_below=True), LARGEST)

    def upper_quantile(self, tail: float) -> float:
        """The least count r with P(R > r) <= tail."""
        return self._quantile(tail * (1 + _TIE), from_below=False)

    @np.errstate(all="ignore")
    def _chance(self, count: float, *, at_most: bool) -> float:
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
            chance = min(max(self._chance(count, at_most=from_below), 1e-300), 1 - 1e-16)
            gap = float(special.ndtri(chance) - special.ndtri(tail))
            return -gap if from_below else gap

        typical = self._found * self._scale * slip_odds(self._theta * self._seeds.centre)
        near = falls_to_zero(short, step=min(max(typical, 1.0), LARGEST), tolerance=0.1)
        if not 0 < near < math.inf:
            return near
        count = max(math.ceil(near - 0.25), 1)  # the root is within 0.25, so this or the next
        return float(count if short(count) <= 0 else count + 1)


def _scaled(hazard: Floats, scale: float) -> Floats:
    """The hazard at which the odds of a miss are `scale` times as high."""
    return hazard if scale == 1 else np.log1p(np.expm1(hazard) / scale)


def slip_odds(hazard: float) -> float:
    """Faults missed for each one caught, (1 - q) / q, where q = 1 - exp(-hazard)."""
    return math.exp(-hazard) / -math.expm1(-hazard) if hazard > 0 else math.inf
