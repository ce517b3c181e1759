"""What the repeat hits on real faults say, with no seeds and whatever their hit rates.

Chao's estimators use the faults that were hit once and twice. Gupta and Lee (1990) fit a model of how the
total hit rate is shared among the faults, in the order found, and so tell how often the others are hit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, final, get_args

import numpy as np
from scipy import special

from ._log import Answer, EventLog, Floats, NotApplicable, ThetaRange, all_real_hits, tail_of
from ._solve import falls_to_zero, root

_FLOOR = "It is only a lower bound on what remains, so it has no upper limit."

Fit = Literal["moments", "conditional", "likelihood"]
_NUDGE = 1e-5  # for derivatives
_FREE_RANGE = (-25.0, 25.0)  # of the number that `Model.phi` takes


def chao(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Estimate the lower bound of Chao (1984), with the factor (n - 1) / n and the limit of Chao (1987)."""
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
    """Estimate the share of the real faults' hits to come that will fall on faults already found.

    It is the estimator of Chao and Jost (2012), and needs every hit on the real faults.

    >>> log = EventLog.from_times([], [[1, 2, 3, 4], [2, 5], [3], [6]], duration=6)
    >>> round(sample_coverage(log), 3)
    0.781
    """
    hits, once, twice = _rare_hits(log)
    if hits < 2:
        raise NotApplicable("It needs two hits on real faults, at least.")
    if not once:
        return 1.0
    missing = (hits - 1) * (once if twice else once - 1)
    return 1 - once / hits * missing / (missing + 2 * max(twice, 1))


def _rare_hits(log: EventLog) -> tuple[int, int, int]:
    """Count the hits on real faults, and the faults hit exactly once and exactly twice."""
    real = all_real_hits(log)
    once, twice = np.bincount(np.minimum(real.counts, 3), minlength=3)[1:3].tolist()
    return len(real.times), once, twice


@final
@dataclass(frozen=True, slots=True)
class HitRate:
    """Hits per unit of time on all the real faults not yet found, together.

    Attributes:
        model, fit, confidence: what was asked for.
        rate, lower, upper: the rate and its two-sided limits.
        alpha, phi: the fitted rate of all real faults, and the model's parameter.
        notes: sentences on what should not be trusted.
    """

    model: str
    fit: str
    confidence: float
    rate: float
    lower: float
    upper: float
    alpha: float
    phi: float
    notes: tuple[str, ...]

    @property
    def until_next(self) -> float:
        """The testing expected before the next new fault is found."""
        return 1 / self.rate if self.rate else math.inf


@np.errstate(all="ignore")
def hit_rate(
    log: EventLog, model: str = "geometric", fit: Fit = "moments", confidence: float = 0.95
) -> HitRate:
    """Estimate how often the real faults that remain are hit, from the repeat hits on those found.

    The faults found later are taken to be hit less, along a "poisson", "geometric" or "log-series" curve.
    The fit is by "moments"; by the paper's "conditional" likelihood, for a test that ended on its longest
    spell with no new fault; or by the full "likelihood", for a test that ended in any way.
    Seeds play no part. The limits are normal on the log scale, with the variances of Theorem 2.

    R. Gupta and L. Lee, Estimation in a discrete tail rate family of recapture sampling models,
    NASA-CR-180452, 1990.

    >>> log = EventLog.from_times([], [[1, 2, 4, 5, 7, 9], [3, 6, 8], [5, 10], [6]], duration=10)
    >>> result = hit_rate(log, "geometric", "moments")
    >>> round(result.rate, 4), round(result.until_next)
    (0.0099, 101)
    """
    curve, reach = model_named(model), -float(special.ndtri(tail_of(confidence)))
    if fit not in get_args(Fit):
        raise ValueError(f"fit must be one of {', '.join(get_args(Fit))}, got {fit!r}")
    data = _Repeats(log)
    notes = []
    free = root(lambda x: math.log(curve.rank_moments(curve.phi(x))[0] / data.mean_rank), *_FREE_RANGE)
    hits = data.total
    if fit == "likelihood":
        free, hits = _most_likely(curve, data, free, None)
    elif fit == "conditional":
        quiet = data.quiet()
        free, hits = _most_likely(curve, data, free, quiet)
        # Conditioning sets aside that the last spell was quiet, and a fit to few faults can contradict it.
        if hits * math.exp(curve.log_rest(curve.phi(free), log.found)) * quiet > 5:
            raise NotApplicable(
                "It needs more faults: its fit expects many in the last spell, which had none."
            )
    if log.found < 15 or data.total < 50:
        notes.append("Its limits need many faults and repeat hits, and are not to be trusted with so few.")
    phi, alpha = curve.phi(free), hits / log.duration
    before, after = curve.phi(free - _NUDGE), curve.phi(free + _NUDGE)
    slope = (curve.log_rest(after, log.found) - curve.log_rest(before, log.found)) / (after - before)
    spread = math.sqrt((1 + slope**2 / curve.rank_moments(phi)[1]) / data.total)
    log_share = curve.log_rest(phi, log.found)
    # What remains is a part of the whole, so its rate cannot pass the upper limit of alpha.
    log_upper = min(log_share + reach * spread, reach / math.sqrt(data.total))
    rate, lower, upper = (alpha * math.exp(x) for x in (log_share, log_share - reach * spread, log_upper))
    return HitRate(model, fit, confidence, rate, lower, upper, alpha, phi, tuple(notes))


class _Repeats:
    """The repeat hits on each real fault in the order found. Time is in durations."""

    def __init__(self, log: EventLog) -> None:
        real = all_real_hits(log)
        times, place, tied = np.unique(real.first, return_inverse=True, return_counts=True)
        at_time = np.bincount(place, weights=real.counts - 1.0)
        self.counts: Floats = np.repeat(at_time / tied, tied)  # faults found together share their hits
        self.total = float(len(real.times) - log.found)
        if not self.counts[1:].any():
            raise NotApplicable("It needs a repeat hit on a real fault other than the first one found.")
        self.mean_rank = float((self.counts * np.arange(log.found)).sum()) / self.total
        self._gaps = np.diff(np.r_[0, times, log.duration]) / log.duration

    def quiet(self) -> float:
        """Return the length of the spell with no new fault that ended the test."""
        if self._gaps[-1] < self._gaps.max() * (1 - 1e-9):
            raise NotApplicable("It needs a test that ended on its longest spell with no new fault.")
        return float(self._gaps[-1])


def _most_likely(model: Model, data: _Repeats, start: float, quiet: float | None) -> tuple[float, float]:
    """Return the free parameter and alpha that maximise (5), or with no `quiet` the full likelihood."""
    faults = len(data.counts)

    def best_alpha(rests: Floats) -> float:
        if quiet is None:
            return data.total + faults
        spells = np.exp(rests[rests > -40]) * quiet  # the others add nothing
        last = math.exp(rests[-1]) * quiet

        def score(alpha: float) -> float:
            found = (1 - 1 / special.exprel(alpha * spells[:faults])).sum()
            return float(data.total + found - alpha * (1 - last))

        return root(score, data.total / 2, (data.total + faults + 1) / max(1 - last, 1e-12))

    def slope(free: float) -> float:
        """Return the slope of the log-likelihood, with alpha at its best."""
        before, after = model.phi(free - _NUDGE), model.phi(free + _NUDGE)
        low, high = model.log_rests(before, faults), model.log_rests(after, faults)
        pull = np.append(np.ones(faults), 0.0)  # how the log-likelihood moves with each log rate
        if quiet is not None:
            rests = (low + high) / 2
            expected = best_alpha(rests) * np.exp(rests) * quiet
            pull = np.append(1 - 1 / special.exprel(expected[:-1]), expected[-1])
        of_repeats = data.total * (data.mean_rank - model.rank_moments(model.phi(free))[0])
        return of_repeats + float((pull * (high - low)).sum()) / (after - before)

    # Each find pulls phi up, so the top lies above the moment estimate.
    free = falls_to_zero(lambda x: slope(x) if x < _FREE_RANGE[1] else -1.0, start, 0.25, tolerance=1e-7)
    return free, best_alpha(model.log_rests(model.phi(free), faults))


class Model(ABC):
    """The share g(i) of all hits that falls on the i-th fault found: Gupta and Lee (1990), Table 1.

    It is an exponential family in phi. The rank of the i-th fault is i - 1.
    """

    def phi(self, free: float) -> float:
        """Map any number to a valid phi, rising. In most models phi is below 0."""
        return -math.log1p(math.exp(-free))

    @abstractmethod
    def log_shares(self, phi: float, faults: int) -> Floats:
        """Return ln g(i) for the first faults."""

    @abstractmethod
    def log_rest(self, phi: float, faults: int) -> float:
        """Return ln of the share of all later faults together."""

    @abstractmethod
    def rank_moments(self, phi: float) -> tuple[float, float]:
        """Return the mean and variance of the rank of a hit's fault."""

    def log_rests(self, phi: float, faults: int) -> Floats:
        """Return ln of the share that is left after 0, 1, ... `faults` have been found."""
        backwards = np.append(self.log_shares(phi, faults), self.log_rest(phi, faults))[::-1]
        rests: Floats = np.logaddexp.accumulate(backwards)
        return rests[::-1]


class _Poisson(Model):
    def phi(self, free: float) -> float:
        return free

    def log_shares(self, phi: float, faults: int) -> Floats:
        ranks = np.arange(float(faults))
        return phi * ranks - math.exp(phi) - special.gammaln(ranks + 1)

    def log_rest(self, phi: float, faults: int) -> float:
        mean = math.exp(phi)
        rest = special.gammainc(faults, mean)
        if rest > 1e-250:
            return math.log(rest)
        return phi * faults - mean - math.lgamma(faults + 1) + math.log(special.hyp1f1(1, faults + 1, mean))

    def rank_moments(self, phi: float) -> tuple[float, float]:
        return math.exp(phi), math.exp(phi)


class _Geometric(Model):
    def log_shares(self, phi: float, faults: int) -> Floats:
        return phi * np.arange(float(faults)) + math.log(-math.expm1(phi))

    def log_rest(self, phi: float, faults: int) -> float:
        return phi * faults

    def rank_moments(self, phi: float) -> tuple[float, float]:
        mean = 1 / math.expm1(-phi)
        return mean, mean * (1 + mean)


class _LogSeries(Model):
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


_MODELS: dict[str, Model] = {"poisson": _Poisson(), "geometric": _Geometric(), "log-series": _LogSeries()}


def model_named(name: str) -> Model:
    if name not in _MODELS:
        raise ValueError(f"model must be one of {', '.join(_MODELS)}, got {name!r}")
    return _MODELS[name]
