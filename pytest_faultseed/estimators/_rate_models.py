"""How the total hit rate is shared among the faults, in the order found: Gupta and Lee (1990), Table 1.

Each model is an exponential family g(i) in phi. The rank of the i-th fault is i - 1.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy import special

from ._log import Floats
from ._solve import root


class Model(Protocol):
    def phi(self, free: float) -> float:
        """Map any number to a valid phi, rising."""

    def log_shares(self, phi: float, faults: int) -> Floats:
        """ln g(i) for the first faults."""

    def log_rest(self, phi: float, faults: int) -> float:
        """ln of the share of all later faults together."""

    def rank_moments(self, phi: float) -> tuple[float, float]:
        """The mean and variance of the rank of a hit's fault."""


class _Poisson:
    def phi(self, free: float) -> float:
        return free

    def log_shares(self, phi: float, faults: int) -> Floats:
        ranks = np.arange(float(faults))
        return phi * ranks - math.exp(phi) - special.gammaln(ranks + 1)

    def log_rest(self, phi: float, faults: int) -> float:
        mean = math.exp(phi)
        if (rest := special.gammainc(faults, mean)) > 1e-250:
            return math.log(rest)
        return phi * faults - mean - math.lgamma(faults + 1) + math.log(special.hyp1f1(1, faults + 1, mean))

    def rank_moments(self, phi: float) -> tuple[float, float]:
        return math.exp(phi), math.exp(phi)


class _BelowZero:
    def phi(self, free: float) -> float:
        return -math.log1p(math.exp(-free))


class _Geometric(_BelowZero):
    def log_shares(self, phi: float, faults: int) -> Floats:
        return phi * np.arange(float(faults)) + math.log(-math.expm1(phi))

    def log_rest(self, phi: float, faults: int) -> float:
        return phi * faults

    def rank_moments(self, phi: float) -> tuple[float, float]:
        mean = 1 / math.expm1(-phi)
        return mean, mean * (1 + mean)


class _LogSeries(_BelowZero):
    _STEP = 0.25
    _POINTS = np.exp(np.arange(-70, 4, _STEP))

    def log_shares(self, phi: float, faults: int) -> Floats:
        places = np.arange(1.0, faults + 1)
        shares: Floats = phi * places - np.log(places * self._total(phi))
        return shares

    def log_rest(self, phi: float, faults: int) -> float:
        # The sum over i >= n of exp(phi i) / i is exp(phi n) times the integral, over t > 0, of
        # exp(-n t) / (1 - exp(phi - t)). The series itself can need millions of terms.
        first = faults + 1
        times = self._POINTS / first
        integral = self._STEP * (times * np.exp(-self._POINTS) / -np.expm1(phi - times)).sum()
        return phi * first + math.log(integral / self._total(phi))

    def rank_moments(self, phi: float) -> tuple[float, float]:
        mean = 1 / math.expm1(-phi) / self._total(phi)
        return mean - 1, mean * (1 / -math.expm1(phi) - mean)

    def _total(self, phi: float) -> float:
        return -math.log1p(-math.exp(phi)) if phi < -1 else -math.log(-math.expm1(phi))


MODELS: dict[str, Model] = {"poisson": _Poisson(), "geometric": _Geometric(), "log-series": _LogSeries()}
FREE_RANGE = (-25.0, 25.0)


def model_named(name: str) -> Model:
    if name not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, got {name!r}")
    return MODELS[name]


def free_with_mean(model: Model, mean_rank: float) -> float:
    return root(lambda free: math.log(model.rank_moments(model.phi(free))[0] / mean_rank), *FREE_RANGE)


def log_rests(model: Model, phi: float, faults: int) -> Floats:
    """ln of the share that is left after 0, 1, ... `faults` have been found."""
    backwards = np.append(model.log_shares(phi, faults), model.log_rest(phi, faults))[::-1]
    rests: Floats = np.logaddexp.accumulate(backwards)
    return rests[::-1]
