"""How often each method's 95% limits hold the truth, over a grid of small experiments."""

from __future__ import annotations

import functools
import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import product
from statistics import fmean

from pytest_faultseed import estimators
from pytest_faultseed.estimators import Estimate, EventLog
from pytest_faultseed.studies import Cell, Table

FAULTS = (0, 1, 2, 5, 10, 20, 50)
SEEDS = (10, 20, 50, 100, 200)
DETECTIONS = (0.1, 0.3, 0.5, 0.8, 0.95)
THETAS = (0.5, 1.0, 2.0)
_SIMULATED = {
    "removal": ("yip-unweighted", "yip-optimal", "removal-mle"),
    "recapture": ("recapture-mle", "chao"),
}


@functools.lru_cache(maxsize=2**16)
def _exact(seeded: int, detected: int, found: int, theta: float) -> Estimate:
    return estimators.estimate(
        EventLog.from_counts(seeded=seeded, detected=detected, found=found), theta=theta
    )


@functools.lru_cache(maxsize=2**16)
def _holding(faults: int, found: int, seeded: int, theta: float) -> range:
    """The numbers of seeds detected at which the limits hold. Both limits fall as that number grows."""
    counts, truth = range(seeded + 1), faults - found
    start = bisect_left(
        counts, True, key=lambda detected: _exact(seeded, detected, found, theta).lower <= truth
    )
    stop = bisect_left(
        counts, True, key=lambda detected: _exact(seeded, detected, found, theta).upper < truth
    )
    return range(start, stop)


def _binomial(size: int, chance: float) -> list[float]:
    return [
        math.comb(size, count) * chance**count * (1 - chance) ** (size - count) for count in range(size + 1)
    ]


def enumerated(
    faults: int, seeded: int, detection: float, theta: float, assumed: float | None = None
) -> float:
    """The coverage of the exact limits, summed over every outcome, when they are told theta is `assumed`."""
    of_seeds, of_real = _binomial(seeded, detection), _binomial(faults, 1 - (1 - detection) ** theta)
    return sum(
        chance * sum(of_seeds[detected] for detected in _holding(faults, found, seeded, assumed or theta))
        for found, chance in enumerate(of_real)
    )


def grid(runs: int, random_state: int, faults: Sequence[int] = FAULTS, seeds: Sequence[int] = SEEDS) -> Table:
    held: dict[tuple[str, int], list[float]] = {}
    for cell, (total, seeded, detection, theta) in enumerate(product(faults, seeds, DETECTIONS, THETAS)):
        shares: dict[str, float | None] = {
            "exact": enumerated(total, seeded, detection, theta),
            "mills": enumerated(total, seeded, detection, theta, assumed=1.0),
        }
        for design in ("removal", "recapture"):
            logs = estimators.simulate_logs(
                total,
                seeded,
                effort=-math.log1p(-detection),
                theta=theta,
                design=design,
                runs=runs,
                random_state=random_state * 10_000 + cell,
            )
            results = estimators.evaluate(logs, total, _SIMULATED[design], theta=theta)
            shares |= {result.method: result.coverage for result in results}
        for method, share in shares.items():
            held.setdefault((method, total), []).append(share or 0.0)
    rows: list[tuple[Cell, ...]] = [
        (method, name, *(summarise(held[method, total]) for total in faults))
        for method in estimators.METHODS
        for name, summarise in (("mean", fmean), ("worst", min))
    ]
    title = f"Coverage of 95% limits, by real faults (exact and mills enumerated, others {runs} runs a cell)"
    return Table("coverage", title, {"method": "", "cell": ""} | dict.fromkeys(map(str, faults), ".3f"), rows)
