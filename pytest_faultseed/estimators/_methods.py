"""`estimate`, and the methods by name."""

from __future__ import annotations

from ._exact import exact, mills
from ._inputs import Theta, ThetaRange, tail_of
from ._log import EventLog
from ._result import Estimate

_BY_NAME = {"exact": exact, "mills": mills}
METHODS = tuple(_BY_NAME)


def estimate(log: EventLog, method: str = "exact", confidence: float = 0.95, theta: Theta = 1.0) -> Estimate:
    """Estimate the real faults that testing has not yet detected."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    thetas = ThetaRange.of(theta)
    a = _BY_NAME[method](log, tail_of(confidence), thetas)
    asked = method, confidence, (thetas.low, thetas.high)
    return Estimate(*asked, log.found, a.remaining, a.lower, a.upper, a.std_error, a.notes)
