"""What the past faults that were put back say of theta, and what the papers' methods make of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pytest_faultseed.analysis.events import BY_FIRST_HITS, hit_times, past_log
from pytest_faultseed.analysis.figures import finite, with_figures
from pytest_faultseed.record.run import PastSample, RunRecord, Theta

FEWEST = 5  # of each kind of fault, for any figure
_GRID = (np.arange(400) + 0.5) / 400

_Hits = Sequence[Sequence[int]]  # the hit times of each fault, the undetected too


def past_sample(record: RunRecord) -> PastSample | None:
    past, seeded = hit_times(record.past_faults), hit_times(record.seeds)
    if len(past) < FEWEST or record.many_unmeasured or record.scope.rerun or record.scope.diff:
        return None  # the seeds of a rerun or of a change are no sample of the code that was fixed
    tail = (1 - record.settings.confidence) / 2
    methods = with_figures(record, past_log(record), by_first_hits=BY_FIRST_HITS).methods
    timed = methods if sum(map(bool, past)) >= FEWEST else ()
    if len(seeded) < FEWEST:
        return PastSample(methods=timed)
    return PastSample(_by_detection(past, seeded, tail), _by_hits(past, seeded, record, tail), timed)


def _by_detection(past: _Hits, seeded: _Hits, tail: float) -> Theta:
    """From q = 1 - (1 - p)^theta. Each limit melds the exact binomial limits of p and of q."""

    def limit(upwards: bool) -> float:
        with np.errstate(all="ignore"):
            ratios = np.divide.outer(_hazards(past, upwards), _hazards(seeded, not upwards))
        ordered = np.sort(np.where(np.isnan(ratios), math.inf if upwards else 0, ratios), axis=None)
        return float(ordered[int((1 - tail if upwards else tail) * (ordered.size - 1))])

    q, p = (sum(map(bool, hits)) / len(hits) for hits in (past, seeded))
    value = math.log1p(-q) / math.log1p(-p) if q < 1 and 0 < p < 1 else None
    return Theta(value, limit(upwards=False), finite(limit(upwards=True)))


def _hazards(hits: _Hits, upwards: bool) -> NDArray[np.float64]:
    """Quantiles of -ln(1 - the chance of a detection), leaning the given way."""
    detected = sum(map(bool, hits))
    a, b = detected + upwards, len(hits) - detected + (not upwards)
    if not (a and b):
        return np.array([math.inf if a else 0.0])
    return np.asarray(-np.log1p(-special.betaincinv(a, b, _GRID)), dtype=np.float64)


def _by_hits(past: _Hits, seeded: _Hits, record: RunRecord, tail: float) -> Theta | None:
    """The ratio of hits per test watched. Its limits come from the spread between faults, which is wide."""
    if min(sum(map(bool, hits)) for hits in (past, seeded)) < FEWEST:
        return None
    (rate, variance), (seed_rate, seed_variance) = (_rate(hits, record) for hits in (past, seeded))
    spread = -special.stdtrit(min(len(past), len(seeded)) - 1, tail) * math.sqrt(variance + seed_variance)
    factor, value = math.exp(min(spread, 700)), rate / seed_rate
    return Theta(value, value / factor, finite(value * factor))


def _rate(hits: _Hits, record: RunRecord) -> tuple[float, float]:
    """Hits per test, and the variance of its logarithm."""
    cap, tests = record.settings.hits, max(len(record.tests), 1)
    watched = [max(times) if len(times) == cap else tests for times in hits]
    total = sum(map(len, hits))
    rate = total / sum(watched)
    squares = sum((len(times) - rate * span) ** 2 for times, span in zip(hits, watched, strict=True))
    return rate, squares * len(hits) / (len(hits) - 1) / total**2
