"""The martingale estimators of Yip (1995) and of Lloyd, Yip and Chan (1999), section 4.

While M known faults are watched and U real ones are found, a new fault is theta (total - U) / M times as
likely as a hit on a known one, however hard the testing is just then. Each estimator sets a weighted sum of
M dU - theta (total - U) dK to 0. A real fault that is still watched counts theta towards M.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._exact import exact
from ._inputs import ThetaRange
from ._log import EventLog, Floats, real_hits, seed_hits
from ._result import Answer, across
from ._solve import falls_to_zero

Weight = Callable[[Floats, Floats, Floats], ArrayLike]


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
        new, known = self.new, self.known
        watched = new.watched(theta) / theta
        all_at_new, all_at_known = watched + new.to_find, known.watched(theta) / theta + known.to_find

        def equation(remaining: float) -> float:
            gains = (watched / ((remaining + new.to_find) * (remaining + all_at_new))).sum()
            return float(gains / (1 / (remaining + all_at_known)).sum() - 1)

        return falls_to_zero(equation, step=len(new.time) + 1.0, tolerance=1e-10)

    def std_error(self, remaining: float, theta: float, at_new: Floats, at_known: Floats) -> float:
        """Yip's equation (5), for these weights."""
        new = at_new * self.new.watched(theta) / theta
        known = at_known * (remaining + self.known.to_find)
        return float(np.sqrt((new * new).sum() + (known * known).sum()) / at_known.sum())


def weighted(log: EventLog, tail: float, thetas: ThetaRange, weight: Weight) -> Answer:
    """Yip's equations (4) and (5)."""
    events = _Events(log)

    def solve(theta: float) -> tuple[float, float]:
        at_new, at_known = (_weights(weight, states, theta) for states in (events.new, events.known))
        if not at_known.any():
            raise ValueError("weight must be above 0 at one hit on a known fault, at least")
        gains = (at_new * events.new.watched(theta)).sum() / theta - (at_known * events.known.to_find).sum()
        remaining = max(float(gains / at_known.sum()), 0.0)
        return remaining, events.std_error(remaining, theta, at_new, at_known)

    return _with_normal_limits(log, tail, thetas, events, solve)


def unweighted(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Yip's equations (6) and (7)."""
    return weighted(log, tail, thetas, lambda time, found, watched: 1.0)


def optimal(log: EventLog, tail: float, thetas: ThetaRange) -> Answer:
    """Yip's equation (9b), which at theta 1 is Lloyd, Yip and Chan's (9) with their optimal weight."""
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
