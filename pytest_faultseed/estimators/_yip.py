"""The methods that need hit times, from Yip (1995) and Lloyd, Yip and Chan (1999).

Martingale estimators (section 4 of the latter). While M known faults are watched and U real ones are found, a
new fault is theta (total - U) / M times as likely as a hit on a known one, however hard the testing is just
then. Each estimator sets a weighted sum of M dU - theta (total - U) dK to 0. A real fault that is still
watched counts theta towards M.

Maximum likelihood (its equations (5), (11) and (15)). Every fault is hit at one rate, times theta for a real
one, while it is watched. With that rate fitted, the log-likelihood of R remaining faults is
ln((R + U)! / R!) - N ln(R + exposure) in every design. N counts all hits. Exposure is the time for which the
seeds and the found faults were watched, in units of one real fault watched throughout.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._exact import exact
from ._log import (
    Answer,
    EventLog,
    Floats,
    Hits,
    NotApplicable,
    Periods,
    ThetaRange,
    across,
    real_hits,
    seed_hits,
)
from ._solve import LARGEST, falls_to_zero, root

Weight = Callable[[Floats, Floats, Floats], ArrayLike]


def unweighted(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Estimate with equal weights: Yip's equations (6) and (7)."""
    return weighted(log, tail, thetas, lambda time, found, watched: 1.0)


def weighted(log: EventLog, tail: float, thetas: ThetaRange, weight: Weight) -> Answer:
    """Estimate with any weights: Yip's equations (4) and (5)."""
    events = _Events(log)

    def solve(theta: float) -> tuple[float, float]:
        at_new, at_known = (_weights(weight, states, theta) for states in (events.new, events.known))
        if not at_known.any():
            raise ValueError("weight must be above 0 at one hit on a known fault, at least")
        gains = (at_new * events.new.watched(theta)).sum() / theta - (at_known * events.known.to_find).sum()
        remaining = max(float(gains / at_known.sum()), 0.0)
        return remaining, events.std_error(remaining, theta, at_new, at_known)

    return _with_normal_limits(log, tail, thetas, events, solve)


def optimal(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Estimate with the optimal weights: Yip's equation (9b), at theta 1 Lloyd, Yip and Chan's (9)."""
    events = _Events(log)

    def solve(theta: float) -> tuple[float, float]:
        remaining = events.optimal_root(theta)
        at_new, at_known = (
            1 / ((remaining + states.to_find) * (states.watched(theta) / theta + remaining + states.to_find))
            for states in (events.new, events.known)
        )
        return remaining, events.std_error(remaining, theta, at_new, at_known)

    return _with_normal_limits(log, tail, thetas, events, solve)


def _weights(weight: Weight, states: _States, theta: float) -> Floats:
    """Call the user's weight function, and check its result."""
    given = np.asarray(weight(states.time.copy(), states.found.copy(), states.watched(theta)), dtype=float)
    if given.shape not in ((), states.time.shape) or not (np.isfinite(given) & (given >= 0)).all():
        raise ValueError("weight must give one finite number, 0 or more, for each event")
    return np.broadcast_to(given, states.time.shape)


def _with_normal_limits(
    log: EventLog,
    tail: float,
    thetas: ThetaRange,
    events: _Events,
    solve: Callable[[float], tuple[float, float]],
) -> Answer:
    """Put normal limits around the estimate and standard error that `solve` gives for a theta."""
    if not len(events.known.time):
        note = "No seeded or already known fault was hit, so there is no bound on what remains."
        return Answer(math.inf if log.found else 0.0, notes=(note,))
    reach = -float(special.ndtri(tail))

    def answer_at(theta: float) -> Answer:
        remaining, error = solve(theta)
        if not remaining < math.inf:
            return Answer(math.inf, notes=("Its equation has no finite root.",))
        if 0 < error < math.inf:
            return Answer(remaining, max(remaining - reach * error, 0.0), remaining + reach * error, error)
        # Limits of no width would claim a certainty that nothing supports.
        limits = exact(log, tail, ThetaRange(theta, theta))
        note = "It has no standard error here, so the limits are those of the exact method."
        lower, upper = min(limits.lower, remaining), max(limits.upper, remaining)
        return Answer(remaining, lower, upper, notes=(note, *limits.notes))

    return across(thetas, answer_at)


@dataclass(frozen=True, slots=True)
class _States:
    """What held just before each of some events. Tied events share a state, so their order cannot matter."""

    time: Floats
    found: Floats
    to_find: Floats  # real faults that are found from then on
    seeds_watched: Floats
    real_watched: Floats

    def watched(self, theta: float) -> Floats:
        return self.seeds_watched + theta * self.real_watched


class _Events:
    """The first hits on real faults, dU, and the hits on known faults, dK."""

    def __init__(self, log: EventLog) -> None:
        seeds, real = seed_hits(log), real_hits(log)
        firsts, seed_stops, real_stops = np.sort(real.first), np.sort(seeds.stops), np.sort(real.stops)

        def before(times: Floats) -> _States:
            found = np.searchsorted(firsts, times).astype(np.float64)
            seeds_watched = log.seeded - np.searchsorted(seed_stops, times).astype(np.float64)
            real_watched = found - np.searchsorted(real_stops, times)
            return _States(times, found, log.found - found, seeds_watched, real_watched)

        self.new = before(firsts)
        self.known = before(np.sort(np.concatenate([seeds.times, real.repeats])))

    def optimal_root(self, theta: float) -> float:
        """Return the remaining faults that solve the equation with the optimal weights."""
        new, known = self.new, self.known
        watched = new.watched(theta) / theta
        all_at_new, all_at_known = watched + new.to_find, known.watched(theta) / theta + known.to_find

        def equation(remaining: float) -> float:
            gains = (watched / ((remaining + new.to_find) * (remaining + all_at_new))).sum()
            return float(gains / (1 / (remaining + all_at_known)).sum() - 1)

        return falls_to_zero(equation, step=len(new.time) + 1.0, tolerance=1e-10)

    def std_error(self, remaining: float, theta: float, at_new: Floats, at_known: Floats) -> float:
        """Return the standard error for these weights: Yip's equation (5)."""
        new = at_new * self.new.watched(theta) / theta
        known = at_known * (remaining + self.known.to_find)
        return float(np.sqrt((new * new).sum() + (known * known).sum()) / at_known.sum())


def removal_mle(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Fit the first hits. With no seeds this is Jelinski and Moranda (1972), or for periods Moran (1951)."""
    return _fit(log.first_hits(), tail, thetas)


def recapture_mle(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Fit all hits. With no seeds this is the estimator of Darroch (1958) and Nayak (1988)."""
    if not (seed_hits(log).repeats_seen or real_hits(log).repeats_seen):
        raise NotApplicable("It needs repeat hits, and each fault was watched only until its first.")
    return _fit(log, tail, thetas)


def _fit(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    if not log.found + log.detected:
        return Answer(0.0, notes=("No fault was hit, so there is no bound on what remains.",))
    drop = float(special.ndtri(tail)) ** 2 / 2
    return across(thetas, lambda theta: profile_of(log, theta).answer(drop))


def profile_of(log: EventLog, theta: float) -> Profile:
    """Return the likelihood for this log's times, or for its counts per period."""
    if log._periods:
        return _GroupedProfile(log._periods)
    seeds, real = seed_hits(log), real_hits(log)
    of_seeds, of_real = _exposure(seeds, log.seeded, log.duration), _exposure(real, log.found, log.duration)
    if not of_seeds + of_real:
        raise NotApplicable("It needs some time to pass, and every fault was gone at time 0.")
    return Profile(log.found, len(seeds.times) + len(real.times), max(of_seeds / theta + of_real, 1e-150))


def _exposure(hits: Hits, faults: int, duration: float) -> float:
    """Return the time for which these faults were watched, in durations."""
    stops = hits.stops
    return faults - len(stops) + math.fsum((stops / duration).tolist())


class Profile:
    """The likelihood of each number of remaining faults, with the hit rate at its best for that number."""

    def __init__(self, found: int, hits: int, exposure: float) -> None:
        self._found, self._repeats, self._exposure = found, hits - found, exposure
        self._ranks = np.arange(1.0, found + 1)

    def exposure(self, remaining: float) -> float:
        return self._exposure

    def rate(self, remaining: float) -> float:
        """Return the hits on one real fault in the whole duration."""
        return (self._found + self._repeats) / (remaining + self.exposure(remaining))

    def height(self, remaining: float) -> float:
        """Return the log-likelihood. Written like this it keeps its digits where it levels off, far out."""
        watched = remaining + self.exposure(remaining)
        return float(np.log((remaining + self._ranks) / watched).sum()) - self._repeats * math.log(watched)

    def slope(self, remaining: float) -> float:
        """Return the score, times a factor above 0."""
        ahead = self.exposure(remaining) - self._ranks
        return float((ahead / (remaining + self._ranks)).sum()) - self._repeats

    def rate_variance(self, remaining: float) -> float:
        watched = remaining + self._exposure
        return (self._found + self._repeats) / watched / watched

    def std_error(self, remaining: float) -> float | None:
        """Return the standard error, from the observed information."""
        if not remaining:
            return None
        inverse = 1 / (remaining + self._ranks)
        bend = float((inverse * inverse).sum()) - self.rate_variance(remaining)
        return bend**-0.5 if bend > 0 else None

    def answer(self, drop: float) -> Answer:
        """Find the peak, and the limits at which the log-likelihood is `drop` below it."""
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
        if upper == math.inf:
            note = "The likelihood stays high for any larger count, so there is no upper limit."
            return Answer(peak, lower, upper, error, (note,))
        return Answer(peak, lower, upper, error)


class _GroupedProfile(Profile):
    """The likelihood for counts per period: Moran (1951), here with periods of any length.

    The time of a find within its period is unknown. The best rate is the one for exact times, with each find
    at its expected time under that same rate, so the exposure depends on the number that remain.
    """

    def __init__(self, periods: Periods) -> None:
        edges, found = periods.edges / periods.edges[-1], int(periods.counts.sum())
        widths = np.diff(edges)
        if np.count_nonzero(widths) < 2:
            raise NotApplicable("It needs two periods or more, to see whether finds slow down.")
        # With every find in the first period this is 0, and the best rate for 0 remaining is infinite.
        super().__init__(found, found, max(float(periods.counts @ edges[:-1]), 1e-9 * widths.max()))
        self._widths, which = np.unique(widths, return_inverse=True)
        self._counts = np.bincount(which, weights=periods.counts)

    def exposure(self, remaining: float) -> float:
        spans = self._counts * self._widths

        def excess(within: float) -> float:
            rate = self._found / (remaining + self._exposure + within)
            return float(spans @ _mean_place(rate * self._widths)) - within

        return self._exposure + root(excess, 0.0, float(spans.sum()), tolerance=1e-15)

    def height(self, remaining: float) -> float:
        hits = self.rate(remaining) * self._widths
        unknown_times = self._counts @ (np.log(special.exprel(-hits)) + hits * _mean_place(hits))
        return super().height(remaining) + float(unknown_times)

    def rate_variance(self, remaining: float) -> float:
        rate = self.rate(remaining)
        kept = 1 / (special.exprel(rate * self._widths) * special.exprel(-rate * self._widths))
        return float(rate * rate / (self._counts @ kept))


def _mean_place(hits: Floats) -> Floats:
    """Return how far into its period a find is expected, if a fault would be hit this often in it."""
    large = np.maximum(hits, 0.01)  # below that the difference loses its digits, and a series takes over
    return np.where(hits < 0.01, 0.5 - hits / 12 + hits**3 / 720, (1 - 1 / special.exprel(large)) / large)
