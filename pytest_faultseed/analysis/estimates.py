"""From the verdicts of a run to its event log, and from that to each method's estimate."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pytest_faultseed import estimators
from pytest_faultseed.analysis.gates import gates, without_estimate
from pytest_faultseed.analysis.overall import (
    Counts,
    advice,
    as_recorded,
    can_seed_more,
    finite,
    overall,
    overall_counts,
)
from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.estimators import EventLog, NotApplicable
from pytest_faultseed.record.run import (
    Figures,
    PastFault,
    PastSample,
    Ratio,
    RemainingRate,
    RunRecord,
    RunSettings,
    Theta,
    Trial,
)

# A suite hits some faults far more often than others. That biases these on repeat hits, not on first hits.
_BY_FIRST_HITS = ("yip-unweighted", "yip-optimal")
_FEWEST = 5  # of each kind of fault, for any figure on the past faults
_GRID = (np.arange(400) + 0.5) / 400

_Hits = list[list[int]]  # the hit times of each fault; none for an undetected one


def analyse(record: RunRecord) -> RunRecord:
    """Fill in the fields that follow from the rest, replacing what they held."""
    record = replace(record, overall=None, estimate=None, slip_ratio=None, advice=None)
    record = replace(record, methods=(), hit_rates=(), warnings=(), no_estimate=None)
    record = replace(with_minor_left_out(record), past_sample=past_sample(record))
    if finished := without_estimate(record):
        return finished
    record = _with_figures(record, event_log(record), _BY_FIRST_HITS)
    if not record.many_unmeasured:
        record = _with_advice(replace(record, overall=overall(record)), overall_counts(record))
    return replace(record, gates=gates(record))


def analyse_log(log: EventLog, settings: RunSettings) -> RunRecord:
    """Analyse a log that no run of ours made. The record has only its settings and what follows."""
    record = _with_figures(RunRecord(random_state=0, settings=settings), log, by_first_hits=())
    record = _with_advice(record, Counts.of(log))
    return replace(record, gates=gates(record, (log.detected, log.seeded)))


def event_log(record: RunRecord) -> EventLog:
    """Return the run as the estimators see it."""
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    return _log(record, real, capped=False, untimed=len(record.faults) - len(real))


def _log(record: RunRecord, real: _Hits, *, capped: bool, untimed: int = 0) -> EventLog:
    """Make a log of the run's seeds and these real faults. If `capped`, they were watched as seeds are."""
    seeded = _hit_times(trial for trial in record.seeds if trial.left_out != "dismissed")
    duration = max([1, len(record.tests), *(max(times) for times in seeded + real if times)])
    cap = record.settings.hits and min(record.settings.hits, duration)  # a test hits a seed once at most
    return EventLog.from_times(seeded, real, duration, cap=(cap, cap if capped else None), untimed=untimed)


def _hit_times(verdicts: Iterable[Trial | PastFault]) -> _Hits:
    """Return the hit times of each fault that was measured. Time is the place in suite order, from 1."""
    times: _Hits = []
    for verdict in verdicts:
        if verdict.status == "detected":
            # A detection that names no test, such as a crash at import, happened before the first one ended.
            times.append([index + 1 for index in verdict.hits] or [1])
        elif verdict.status in ("missed", "unreached"):
            times.append([])
    return times


def _with_figures(record: RunRecord, log: EventLog, by_first_hits: Container[str]) -> RunRecord:
    """Fill in what each method makes of the log. That of the chosen method is the estimate."""
    settings = record.settings
    logs = {method: log.first_hits() if method in by_first_hits else log for method in estimators.METHODS}
    methods = {method: _figures(logs[method], method, settings) for method in logs}
    record = replace(record, methods=tuple(methods.values()), hit_rates=tuple(_hit_rates(log, settings)))
    if log.seeded:
        value, lower, upper = estimators.slip_ratio(log, settings.confidence, settings.theta)
        ratio = Ratio(finite(10 * value), min(10 * lower, 1e15), finite(10 * upper))
        record = replace(record, slip_ratio=ratio)
    chosen = methods[settings.method]
    if chosen.lower is None:
        why = chosen.notes[0]
        reason = f"The method {chosen.method} does not apply: {why[0].lower()}{why[1:]}"
        return replace(record, no_estimate=reason)
    # The other cautions stay among the notes of the methods that they affect.
    cautions = estimators.check_assumptions(logs[chosen.method], settings.theta)
    warnings = tuple(caution.message for caution in cautions if chosen.method in caution.methods)
    return replace(record, estimate=chosen, warnings=warnings)


def _figures(log: EventLog, method: str, settings: RunSettings) -> Figures:
    """Return one method's answer. If it does not apply, that has no numbers, and its note says why."""
    try:
        result = estimators.estimate(log, method, settings.confidence, settings.theta)
    except NotApplicable as reason:
        return Figures(method, settings.confidence, log.found, None, None, None, notes=(str(reason),))
    numbers = as_recorded(result.remaining, result.lower, result.upper)
    return Figures(method, settings.confidence, log.found, *numbers, result.std_error, result.notes)


def _hit_rates(log: EventLog, settings: RunSettings) -> Iterator[RemainingRate]:
    """Fit each model that applies in two ways: by moments, and by the better likelihood that it allows."""

    def fitted(model: str, way: Literal["moments", "conditional", "likelihood"]) -> RemainingRate:
        fit = estimators.hit_rate(log, model, way, settings.confidence)
        rate, lower = min(fit.rate, 1e300), min(fit.lower, 1e300)
        return RemainingRate(fit.model, fit.fit, rate, lower, finite(fit.upper), finite(fit.until_next))

    for model in ("poisson", "geometric", "log-series"):
        with suppress(NotApplicable):
            yield fitted(model, "moments")
            try:
                yield fitted(model, "conditional")
            except NotApplicable:
                yield fitted(model, "likelihood")


def _with_advice(record: RunRecord, counts: Counts) -> RunRecord:
    headline = record.overall or record.estimate
    if headline is None:
        return record
    settings = replace(record.settings, method=headline.method)
    return replace(record, advice=advice(counts, settings, more_to_seed=can_seed_more(record)))


def past_sample(record: RunRecord) -> PastSample | None:
    """Return what the past faults that were put back say of theta, and what each method makes of them."""
    past, seeded = _hit_times(record.past_faults), _hit_times(record.seeds)
    if len(past) < _FEWEST or record.many_unmeasured or record.scope.rerun or record.scope.diff:
        return None  # the seeds of a rerun or of a change are no sample of the code that was fixed
    methods: tuple[Figures, ...] = ()
    if _detected(past) >= _FEWEST:
        log = _log(record, [times for times in past if times], capped=True)
        methods = _with_figures(record, log, _BY_FIRST_HITS).methods
    if len(seeded) < _FEWEST:
        return PastSample(methods=methods)
    tail = (1 - record.settings.confidence) / 2
    return PastSample(
        _theta_by_detection(past, seeded, tail), _theta_by_hits(past, seeded, record, tail), methods
    )


def _detected(hits: _Hits) -> int:
    return len(hits) - hits.count([])


def _theta_by_detection(past: _Hits, seeded: _Hits, tail: float) -> Theta:
    """Solve q = 1 - (1 - p)^theta. Each limit melds the exact binomial limits of p and of q."""

    def limit(quantile: float, *, upwards: bool, if_undefined: float) -> float:
        with np.errstate(all="ignore"):
            ratios = np.divide.outer(_hazards(past, upwards), _hazards(seeded, not upwards))
        ordered = np.sort(np.where(np.isnan(ratios), if_undefined, ratios), axis=None)
        return float(ordered[int(quantile * (ordered.size - 1))])

    q, p = _detected(past) / len(past), _detected(seeded) / len(seeded)
    value = None
    if q < 1 and 0 < p < 1:
        value = math.log1p(-q) / math.log1p(-p)
    lower = limit(tail, upwards=False, if_undefined=0)
    return Theta(value, lower, finite(limit(1 - tail, upwards=True, if_undefined=math.inf)))


def _hazards(hits: _Hits, upwards: bool) -> NDArray[np.float64]:
    """Return quantiles of -ln(1 - the chance of a detection), leaning the given way."""
    detected, missed = _detected(hits), hits.count([])
    if upwards:
        detected += 1
    else:
        missed += 1
    if not detected:
        return np.array([0.0])
    if not missed:
        return np.array([math.inf])
    return np.asarray(-np.log1p(-special.betaincinv(detected, missed, _GRID)), dtype=np.float64)


def _theta_by_hits(past: _Hits, seeded: _Hits, record: RunRecord, tail: float) -> Theta | None:
    """Return the ratio of hits per test watched. Its limits come from the wide spread between faults."""
    if min(_detected(past), _detected(seeded)) < _FEWEST:
        return None
    rate, variance = _hits_per_test(past, record)
    seed_rate, seed_variance = _hits_per_test(seeded, record)
    spread = -special.stdtrit(min(len(past), len(seeded)) - 1, tail) * math.sqrt(variance + seed_variance)
    factor, value = math.exp(min(spread, 700)), rate / seed_rate
    return Theta(value, value / factor, finite(value * factor))


def _hits_per_test(hits: _Hits, record: RunRecord) -> tuple[float, float]:
    """Return the hits per test watched, and the variance of its logarithm."""
    cap, tests = record.settings.hits, max(len(record.tests), 1)
    watched = [max(times) if len(times) == cap else tests for times in hits]
    total = sum(map(len, hits))
    rate = total / sum(watched)
    squares = sum((len(times) - rate * span) ** 2 for times, span in zip(hits, watched, strict=True))
    return rate, squares * len(hits) / (len(hits) - 1) / total**2
