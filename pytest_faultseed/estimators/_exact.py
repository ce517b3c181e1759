"""Methods that need only the three counts, and whose limits hold at any size.

Of S seeds K are detected, each with chance p, and U real faults are found, each with q = 1 - (1 - p)^theta.
The upper limit of `exact` is a quantile of NegBin(U + 1, q) mixed over p ~ Beta(K, S - K + 1), and the lower
one of NegBin(U, q) mixed over Beta(K + 1, S - K). The estimate is U (1 - q) / q at p = (K + 1) / (S + 1).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from scipy import special

from ._inputs import Theta, ThetaRange, tail_of
from ._log import EventLog
from ._mixture import Mixture, slip_odds
from ._result import Answer
from ._solve import LARGEST


@dataclass(frozen=True, slots=True)
class Unrecorded:
    """Real faults that were found besides those in the log, and whose number is known only roughly."""

    median: float = 0.0
    mean: float = 0.0
    variance: float = 0.0


_NONE = Unrecorded()


def exact(log: EventLog, tail: float, theta: ThetaRange, more: Unrecorded = _NONE) -> Answer:
    """At theta 1 its limits are those from inverting the hypergeometric test."""
    if not log.seeded:
        return Answer(math.inf, notes=("Nothing was seeded, so the counts set no bound on what remains.",))
    found, missed = log.found + more.mean, log.seeded - log.detected
    lower, upper = 0.0, upper_limit(log, tail, theta.low, more)
    if found and missed:
        lower = Mixture(found, log.detected + 1, missed, theta.high, more.variance).lower_quantile(tail)
    notes: tuple[str, ...] = ()
    if not log.detected:
        notes = ("No seeded fault was detected, so there is no upper limit.",)
    elif upper == math.inf:
        notes = (f"The upper limit is above {LARGEST:.0e}, which counts as unbounded.",)
    remaining, std_error = _scale_up(log, log.detected + 1, theta.middle, more)
    return Answer(remaining, lower, upper, std_error, notes)


def mills(log: EventLog, tail: float, theta: ThetaRange) -> Answer:
    """Mills (1972): U S / K faults in all, with the limits of Duran and Wiorkowski (1981)."""
    answer = exact(log, tail, ThetaRange(1.0, 1.0))
    if theta != ThetaRange(1.0, 1.0):
        note = "It assumes theta 1: that real faults are as easy to detect as seeded ones."
        answer = replace(answer, notes=(*answer.notes, note))
    if not log.seeded:
        return answer
    remaining, std_error = _scale_up(log, log.detected, 1.0)
    return replace(answer, remaining=remaining, std_error=std_error)


def upper_limit(log: EventLog, tail: float, theta: float, more: Unrecorded = _NONE) -> float:
    if not log.detected:
        return math.inf
    counts = log.found + more.mean + 1, log.detected, log.seeded - log.detected + 1
    return Mixture(*counts, theta, more.variance).upper_quantile(tail)


def _odds(caught: float, missed: float, theta: float) -> float:
    """Real faults missed for each one caught, if seeds are caught and missed in this proportion."""
    if not missed or not caught:
        return math.inf if missed else 0.0
    return missed / caught if theta == 1 else slip_odds(theta * math.log1p(caught / missed))


def _scale_up(
    log: EventLog, caught: int, theta: float, more: Unrecorded = _NONE
) -> tuple[float, float | None]:
    """The remaining faults and, by the delta method, their standard error."""
    found, missed = log.found + more.median, log.seeded - log.detected
    if not found or not missed:
        return 0.0, None
    odds = _odds(caught, missed, theta)
    remaining = found * odds
    slope = remaining * (1 + odds) * theta
    variance = remaining * (1 + odds) + slope * slope * caught / (missed * (caught + missed))
    variance += more.variance and more.variance * odds * odds
    return remaining, math.sqrt(variance) if log.detected and 0 < variance < math.inf else None


def slip_ratio(log: EventLog, confidence: float = 0.95, theta: Theta = 1.0) -> tuple[float, float, float]:
    """Real faults that slip through for each one caught, as (estimate, lower, upper).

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
    """The probability that the remaining faults number from each edge up to, but not including, the next.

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
    parts = 1 if thetas.low == thetas.high else 4
    shares = [(part + 0.5) / parts for part in range(parts)]
    counts = log.found + more.mean + 0.5, log.detected + 0.5, log.seeded - log.detected + 0.5
    mixtures = [
        Mixture(*counts, thetas.low ** (1 - share) * thetas.high**share, more.variance) for share in shares
    ]
    below = [sum(one.at_most(edge - 1) for one in mixtures) / parts if edge else 0.0 for edge in edges]
    return [max(stop - start, 0.0) for start, stop in pairwise(below)]
