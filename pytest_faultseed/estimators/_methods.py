"""`estimate`, which runs a method by name, and the checks of what the methods assume."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np
from scipy import special

from ._exact import exact, mills
from ._log import Answer, Counts, Estimate, EventLog, Floats, Theta, ThetaRange, tail_of
from ._repeats import chao
from ._solve import root
from ._yip import Weight, optimal, recapture_mle, removal_mle, unweighted, weighted

_LEVEL = 0.01  # about how often each test raises a false alarm
_FEW_FOUND, _FEW_KNOWN = 50, 20
_LARGE_SAMPLE = ("yip-unweighted", "yip-optimal", "removal-mle", "recapture-mle")

_Method = Callable[[EventLog, float, ThetaRange], Answer]
_BY_NAME: dict[str, _Method] = {
    "exact": exact,
    "mills": mills,
    "yip-unweighted": unweighted,
    "yip-optimal": optimal,
    "removal-mle": removal_mle,
    "recapture-mle": recapture_mle,
    "chao": chao,
}
METHODS = tuple(_BY_NAME)


def estimate(log: EventLog, method: str = "exact", confidence: float = 0.95, theta: Theta = 1.0) -> Estimate:
    """Estimate the real faults that testing has not yet detected.

    Args:
        log: what testing saw.
        method: one of `METHODS`. Only the limits of "exact" and "mills" hold with few faults.
        confidence: the level of the two-sided limits.
        theta: the rate at which testing hits a real fault, over that of a seeded one. For a range
            (low, high) the limits cover all of it, and the estimate is at its geometric mean.

    Raises:
        NotApplicable: the log lacks what the method needs.
        ValueError: an argument is out of range.

    P. Yip, Estimating the number of errors in a system using a martingale approach,
    IEEE Transactions on Reliability 44, 1995. C. J. Lloyd, P. S. F. Yip and K. S. Chan, Estimating the
    number of faults: efficiency of removal, recapture, and seeding, the same journal, 1999.

    >>> result = estimate(EventLog.from_counts(seeded=50, detected=25, found=10))
    >>> round(result.remaining, 1), result.lower, result.upper
    (9.6, 2.0, 27.0)
    """
    return _run(method_named(method), method, log, confidence, theta, assumes_as=method)


def yip_weighted(log: EventLog, weight: Weight, confidence: float = 0.95, theta: Theta = 1.0) -> Estimate:
    """Estimate with a weight of your own, from the general class of Yip (1995), equations (4) and (5).

    `weight(time, found, watched)` gets an array of event times, with the real faults found and the known
    faults watched just before each. It returns a weight for each event, or one for all.

    >>> log = EventLog.from_times([[1], [4], [6], []], [[2], [3], [5]], duration=8, design="removal")
    >>> round(yip_weighted(log, lambda time, found, watched: 1 / watched).total, 2)
    4.77
    """
    method = partial(weighted, weight=weight)
    return _run(method, "yip-weighted", log, confidence, theta, assumes_as="yip-unweighted")


def method_named(name: str) -> _Method:
    if name not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {name!r}")
    return _BY_NAME[name]


def _run(
    method: _Method, name: str, log: EventLog, confidence: float, theta: Theta, assumes_as: str
) -> Estimate:
    """Check the arguments, run a method, and add the cautions that bear on the method `assumes_as`."""
    if not isinstance(log, EventLog):
        raise ValueError(f"log must be an EventLog, from EventLog.from_times; got a {type(log).__name__}")
    tail, thetas = tail_of(confidence), ThetaRange.of(theta)
    with np.errstate(all="ignore"):  # the methods deal with infinite values themselves
        answer = method(log, tail, thetas)
        notes = answer.notes + tuple(caution.message for caution in _cautions(log, thetas, assumes_as))
    asked = name, float(confidence), (thetas.low, thetas.high)
    return Estimate(*asked, log.found, answer.remaining, answer.lower, answer.upper, answer.std_error, notes)


@final
@dataclass(frozen=True, slots=True)
class Caution:
    """An assumption in doubt.

    Attributes:
        name: "unequal-rates", "harder-real-faults" or "few-events".
        message: what was seen and what follows from it, in plain words.
        methods: the methods that it affects.
    """

    name: str
    message: str
    methods: tuple[str, ...]


def check_assumptions(log: EventLog, theta: Theta = 1.0) -> tuple[Caution, ...]:
    """Test for unequal hit rates, for real faults that are harder than the seeds, and for too few events.

    No caution is no proof: small logs cannot show much.

    >>> log = EventLog.from_times([list(range(1, 30))] * 5 + [[]] * 5, [[3]], duration=30)
    >>> [caution.name for caution in check_assumptions(log)]
    ['unequal-rates', 'few-events']
    """
    return tuple(_cautions(log, ThetaRange.of(theta)))


def _cautions(log: EventLog, thetas: ThetaRange, method: str | None = None) -> Iterator[Caution]:
    """Run the checks that bear on a method, or all of them. Each returns a message if it has a doubt."""
    for name, check, methods in (
        ("unequal-rates", _unequal_rates, _LARGE_SAMPLE),
        ("harder-real-faults", _harder_real_faults, ("exact", "mills", *_LARGE_SAMPLE)),
        ("few-events", _few_events, _LARGE_SAMPLE),
    ):
        if method is not None and method not in methods:
            continue
        if message := check(log, thetas):
            yield Caution(name, message, methods)


def _unequal_rates(log: EventLog, thetas: ThetaRange) -> str | None:
    seeds, real = log._seeds, log._real
    of_seeds = np.bincount(seeds.counts, minlength=1)
    of_seeds[0] = log.seeded - log.detected
    for tally, least, cap in (of_seeds, 0, seeds.cap), (np.bincount(real.counts), 1, real.cap):
        if _spread_p_value(tally, least, cap) < _LEVEL / 2:
            seen = np.flatnonzero(tally)
            return (
                f"Some faults are hit far more often than others ({seen[0]} to {seen[-1]} hits"
                f"{' or more' if seen[-1] == cap else ''}). The Yip and likelihood methods assume equal "
                "rates, so they come out too low, with limits too narrow."
            )
    return None


def _spread_p_value(tally: Counts, least: int, cap: int | None) -> float:
    """Test whether hit counts vary more than Poisson ones, seen from `least` on and cut off at `cap`."""
    if np.count_nonzero(tally) < 2 or (cap is not None and cap - least < 2):
        return 1.0
    faults, seen = int(tally.sum()), np.arange(len(tally))
    mean = float((tally * seen).sum()) / faults
    top = min(cap or math.inf, math.ceil(len(tally) + 10 * math.sqrt(len(tally)) + 20))
    counts = np.arange(least, top + 1.0)
    log_factorials = special.gammaln(counts + 1)

    def chances(log_rate: float) -> Floats:
        each: Floats = np.exp(counts * log_rate - math.exp(log_rate) - log_factorials)
        each[-1] = special.gammainc(top, math.exp(log_rate))
        return each / float(each.sum())

    fitted = chances(root(lambda x: float(chances(x) @ counts) - mean, -35, math.log(2 * top + 40), 1e-6))
    second, third, fourth = (float(fitted @ (counts - mean) ** power) for power in (2, 3, 4))
    noise = fourth - second**2 - third**2 / second  # of one squared deviation, once the mean is fitted
    if noise <= 0:
        return 1.0
    scale = noise / second
    # Counts are whole, so their sum of squares moves in steps of 2: take half a step off.
    squares = max(float((tally * (seen - mean) ** 2).sum()) - 1, 0.0)
    return float(special.gammaincc((faults - 1) * second / scale, squares / scale))


def _harder_real_faults(log: EventLog, thetas: ThetaRange) -> str | None:
    seeds, real = log._seeds, log._real
    if len(seeds.counts) < 3 or len(real.counts) < 3:
        return None
    if seeds.repeats_seen and real.repeats_seen:
        cap = min(seeds.cap or math.inf, real.cap or math.inf)
        ease, seen = [np.minimum(hits.counts, float(cap)) for hits in (real, seeds)], "hit less often"
    else:
        ease, seen = [-hits.first for hits in (real, seeds)], "found later"
    if _ranks_p_value(*ease) >= _LEVEL:
        return None
    remedy = "More may remain than the limits say: set theta below 1, such as 0.5:1."
    if thetas.low < 1:
        remedy = (
            f"The limits allow for theta down to {thetas.low:g}; if they are harder than that, more remain."
        )
    return f"Real faults are {seen} than seeded ones. {remedy}"


def _ranks_p_value(low: Floats, high: Floats) -> float:
    """Test whether `low` tends to lie below `high`, by Mann and Whitney's method with ties."""
    values, tied = np.unique(np.concatenate([low, high]), return_counts=True)
    size = len(low) + len(high)
    ranks = np.cumsum(tied) - tied / 2 - size / 2
    variance = len(low) * len(high) / (size * (size - 1)) * float((tied * ranks**2).sum())
    total = float(ranks[np.searchsorted(values, np.sort(low))].sum())
    return float(special.ndtr((total + 0.5) / math.sqrt(variance))) if variance else 1.0


def _few_events(log: EventLog, thetas: ThetaRange) -> str | None:
    known = max(len(log._seeds.times), log.detected) + len(log._real.times) - len(log._real.counts)
    if log.found >= _FEW_FOUND and (known >= _FEW_KNOWN or not log.seeded):
        return None
    few = f"real faults ({log.found})" if log.found < _FEW_FOUND else f"hits on known faults ({known})"
    return f"With so few {few}, the limits of the Yip and likelihood methods are not to be trusted."
