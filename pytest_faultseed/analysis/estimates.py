"""A run as the estimators see it.

What the past faults that were put back say of theta, and what the papers' methods make of them.

From the verdicts of a run to its estimates, advice and gates.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pytest_faultseed.analysis import overall as outlook
from pytest_faultseed.analysis.gates import gates, without_estimate
from pytest_faultseed.analysis.overall import Counts, finite, overall, overall_counts, with_figures
from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.estimators import EventLog
from pytest_faultseed.record.run import PastFault, PastSample, RunRecord, RunSettings, Theta, Trial

# A suite hits some faults far more often than others. That biases these on repeat hits, not on first hits.
BY_FIRST_HITS = ("yip-unweighted", "yip-optimal")


def event_log(record: RunRecord) -> EventLog:
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    return _log(record, real, capped=False, untimed=len(record.faults) - len(real))


def past_log(record: RunRecord) -> EventLog:
    """With the past faults that were put back as its real ones."""
    return _log(record, list(filter(None, hit_times(record.past_faults))), capped=True)


def hit_times(verdicts: Iterable[Trial | PastFault]) -> list[list[int]]:
    """Of each that was measured. Time is the place in suite order, from 1."""
    return [
        # A detection that names no test, such as a crash at import, happened before the first one ended.
        [index + 1 for index in verdict.hits or (0,)] if verdict.status == "detected" else []
        for verdict in verdicts
        if verdict.status not in ("unmeasured", "gone")
    ]


def _log(record: RunRecord, real: list[list[int]], *, capped: bool, untimed: int = 0) -> EventLog:
    seeded = hit_times(trial for trial in record.seeds if trial.left_out != "dismissed")
    duration = max([1, len(record.tests), *map(max, filter(None, seeded + real))])
    cap = record.settings.hits and min(record.settings.hits, duration)  # a test hits a seed once at most
    return EventLog.from_times(seeded, real, duration, cap=(cap, cap if capped else None), untimed=untimed)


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


def analyse(record: RunRecord) -> RunRecord:
    """Fill in the fields that follow from the rest, replacing what they held."""
    record = replace(record, overall=None, estimate=None, slip_ratio=None, advice=None)
    record = replace(record, methods=(), hit_rates=(), warnings=(), no_estimate=None)
    record = replace(with_minor_left_out(record), past_sample=past_sample(record))
    if finished := without_estimate(record):
        return finished
    record = with_figures(record, event_log(record), by_first_hits=BY_FIRST_HITS)
    if not record.many_unmeasured:
        record = _advised(replace(record, overall=overall(record)), overall_counts(record))
    return replace(record, gates=gates(record))


def analyse_log(log: EventLog, settings: RunSettings) -> RunRecord:
    """The same for a log that no run of ours made. The record has only its settings and what follows."""
    record = _advised(with_figures(RunRecord(random_state=0, settings=settings), log), Counts.of(log))
    return replace(record, gates=gates(record, (log.detected, log.seeded)))


def _advised(record: RunRecord, counts: Counts) -> RunRecord:
    headline = record.overall or record.estimate
    if headline is None:
        return record
    settings = replace(record.settings, method=headline.method)
    advice = outlook.advice(counts, settings, more_to_seed=outlook.can_seed_more(record))
    return replace(record, advice=advice)
