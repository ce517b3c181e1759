"""`estimate`, and the methods by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ._chao import chao
from ._checks import cautions_for
from ._exact import exact, mills
from ._inputs import Theta, ThetaRange, tail_of
from ._likelihood import recapture_mle, removal_mle
from ._log import EventLog
from ._martingale import Weight, optimal, unweighted, weighted
from ._result import Answer, Estimate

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


def method_named(name: str) -> _Method:
    if name not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {name!r}")
    return _BY_NAME[name]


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


def _run(
    method: _Method, name: str, log: EventLog, confidence: float, theta: Theta, assumes_as: str
) -> Estimate:
    if not isinstance(log, EventLog):
        raise ValueError(f"log must be an EventLog, from EventLog.from_times; got a {type(log).__name__}")
    tail, thetas = tail_of(confidence), ThetaRange.of(theta)
    with np.errstate(all="ignore"):  # the methods deal with infinite values themselves
        answer = method(log, tail, thetas)
        notes = answer.notes + cautions_for(assumes_as, log, thetas)
    asked = name, float(confidence), (thetas.low, thetas.high)
    return Estimate(*asked, log.found, answer.remaining, answer.lower, answer.upper, answer.std_error, notes)
