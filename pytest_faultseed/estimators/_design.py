"""What a design will give before it is run: Lloyd, Yip and Chan (1999), equations (12) to (14), (17) to (19).

These hold for many faults, all hit at one rate, and at theta 1. `seed_ratio` is seeded over real faults.
`effort` is the hits that one fault would take over the whole test, so that 1 - exp(-effort) of the faults
are detected. `failures` is the hits on all faults that must be looked into, per real fault.
"""

from __future__ import annotations

import math
from typing import Literal

from ._inputs import not_negative, positive
from ._log import Design, caps_of
from ._solve import falls_to_zero

Estimator = Literal["mle", "martingale"]


def variance(
    faults: float, seed_ratio: float, effort: float, design: Design, estimator: Estimator = "mle"
) -> float:
    """The large-sample variance of the estimated number of faults: equations (12), (13) and (14).

    >>> round(variance(400, seed_ratio=0.5, effort=1.0, design="removal") ** 0.5, 2)
    24.55
    """
    caps_of(design, None)
    if estimator not in ("mle", "martingale"):
        raise ValueError(f"estimator must be 'mle' or 'martingale', got {estimator!r}")
    ratio, effort = not_negative(seed_ratio, "seed_ratio"), min(positive(effort, "effort"), 700.0)
    odds = math.expm1(effort)
    # Information per fault: what the seeds give, and what the real faults give by themselves.
    if design == "recapture":  # where the two estimators are the same
        alone = odds - effort if effort > 1e-4 else effort**2 / 2 * (1 + effort / 3)
    elif estimator == "mle":
        alone = odds - effort**2 / -math.expm1(-effort) if effort > 1e-3 else odds * effort**2 / 12
    else:
        alone = 0.0
    information = (ratio * odds + alone) / (1 + ratio)
    return positive(faults, "faults") / information if information else math.inf


def martingale_efficiency(seed_ratio: float, effort: float) -> float:
    """Under removal, the spread of maximum likelihood over that of the optimal martingale estimator.

    >>> round(martingale_efficiency(seed_ratio=0.2, effort=0.69), 2)
    0.92
    """
    of_martingale = variance(1, seed_ratio, effort, "removal", "martingale")
    return math.sqrt(variance(1, seed_ratio, effort, "removal") / of_martingale)


def removal_efficiency(seed_ratio: float, failures: float) -> float:
    """The spread under recapture over that under removal, for the same failures: equation (17).

    Above 1, removal is the better design.

    >>> [round(removal_efficiency(0.1, failures), 2) for failures in (0.3, 0.9)]
    [0.75, 1.56]
    """
    return _spread(seed_ratio, failures, "recapture") / _spread(seed_ratio, failures, "removal")


def seeding_efficiency(seed_ratio: float, failures: float, design: Design) -> float:
    """The spread without seeds over that with them, for the same failures: equations (18) and (19).

    Above 1, seeding pays. It is a ratio of standard deviations in both designs.

    >>> round(seeding_efficiency(0.5, failures=0.2, design="removal"), 1)
    7.1
    """
    return _spread(0.0, failures, design) / _spread(seed_ratio, failures, design)


def _spread(seed_ratio: float, failures: float, design: Design) -> float:
    effort = positive(failures, "failures") / (1 + not_negative(seed_ratio, "seed_ratio"))
    if design == "removal":
        if effort >= 1:
            raise ValueError(
                f"removal ends before {1 + seed_ratio:g} failures per real fault, got {failures}"
            )
        effort = -math.log1p(-effort)
    return math.sqrt(variance(1, seed_ratio, effort, design))


def seeds_needed(faults: float, std_error: float, effort: float, design: Design) -> float:
    """The fewest seeds that give this standard error. Infinite if only more effort would.

    >>> seeds_needed(400, std_error=25, effort=1.0, design="removal")
    187.0
    """
    wanted = positive(faults, "faults") / positive(std_error, "std_error") / std_error
    alone = 1 / variance(1, 0, effort, design)
    most = math.expm1(min(effort, 700.0))  # the information per fault when the seeds have no end
    if wanted >= most:
        return math.inf
    return float(math.ceil(faults * max(wanted - alone, 0) / (most - wanted)))


def effort_needed(faults: float, std_error: float, seed_ratio: float, design: Design) -> float:
    """The least effort that gives this standard error.

    >>> round(effort_needed(400, std_error=24.5, seed_ratio=0.5, design="removal"), 2)
    1.0
    """
    wanted = positive(std_error, "std_error")

    def excess(effort: float) -> float:
        return math.sqrt(variance(faults, seed_ratio, effort, design)) - wanted

    return falls_to_zero(excess, start=1e-9)
