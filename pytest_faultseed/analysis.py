"""From the verdicts of a run to its estimate and its gate."""

from __future__ import annotations

import math
from dataclasses import replace

from pytest_faultseed import estimators
from pytest_faultseed.estimators import EventLog, NotApplicable
from pytest_faultseed.record import Figures, Gate, Ratio, RunRecord, RunSettings

_MOST_POINTS = 200


def analyse(record: RunRecord) -> RunRecord:
    """Fill in the fields that follow from the rest, replacing what they held."""
    record = replace(
        record, estimate=None, slip_ratio=None, methods=(), hit_rates=(), warnings=(), advice=None
    )
    record = replace(record, no_estimate=_obstacle(record))
    if record.no_estimate is None:
        record = _with_figures(record, _event_log(record))
    return replace(record, gate=_gate(record))


def plausibility(record: RunRecord) -> list[tuple[int, float]]:
    """Counts of remaining faults, evenly spaced from 0, each with the probability of that one count."""
    if record.estimate is None:
        return []
    log, settings = _event_log(record), record.settings
    exact = estimators.estimate(log, "exact", settings.confidence, settings.theta)
    reach = exact.upper if exact.upper < math.inf else 4 * max(exact.lower, exact.remaining, log.seeded)
    end = max(math.ceil(1.25 * min(reach, 1e14)), 4) + 1
    step = math.ceil(end / _MOST_POINTS)
    edges = range(0, end + step, step)
    chances = estimators.plausibility(log, edges, settings.theta)
    return [(count, chance / step) for count, chance in zip(edges, chances, strict=False)]


def upper_by_theta(record: RunRecord) -> list[tuple[float, float | None]]:
    """The headline's upper limit at single values of theta, in and around the run's range."""
    if record.estimate is None:
        return []
    log, settings = _event_log(record), record.settings
    thetas = sorted({0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.25, 1.5, 2.0, *settings.theta})
    return [
        (theta, _figures(log, settings.method, replace(settings, theta=(theta, theta))).upper)
        for theta in thetas
    ]


def _obstacle(record: RunRecord) -> str | None:
    if record.stopped:
        return record.stopped
    if record.scope.nothing_changed:
        return "The change has no code to seed, so there is nothing to estimate."
    if record.scope.rerun:
        return "These seeds are an earlier run's undetected ones, not a random sample: they give no estimate."
    if all(trial.status == "unmeasured" for trial in record.seeds):
        return "No seeded fault was measured, so there is no estimate."
    return None


def _event_log(record: RunRecord) -> EventLog:
    seeded = [
        # A detection that names no test, such as a crash at import, happened before the first one ended.
        [index + 1 for index in trial.hits or (0,)] if trial.status == "detected" else []
        for trial in record.seeds
        if trial.status != "unmeasured"
    ]
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    duration = max(1, len(record.tests), *(max(times) for times in seeded + real if times), 1)
    untimed = len(record.faults) - len(real)
    return EventLog.from_times(seeded, real, duration, cap=(record.settings.hits, None), untimed=untimed)


def _with_figures(record: RunRecord, log: EventLog) -> RunRecord:
    settings = record.settings
    methods = tuple(_figures(log, method, settings) for method in estimators.METHODS)
    value, lower, upper = estimators.slip_ratio(log, settings.confidence, settings.theta)
    ratio = Ratio(_finite(10 * value), min(10 * lower, 1e15), _finite(10 * upper))
    record = replace(record, methods=methods, slip_ratio=ratio)
    chosen = _figures(log, settings.method, settings)
    if chosen.lower is None:
        return replace(record, no_estimate=f"The method {chosen.method} does not apply. {chosen.notes[0]}")
    return replace(record, estimate=chosen)


def _figures(log: EventLog, method: str, settings: RunSettings) -> Figures:
    try:
        result = estimators.estimate(log, method, settings.confidence, settings.theta)
    except NotApplicable as reason:
        return Figures(method, settings.confidence, log.found, None, None, None, notes=(str(reason),))
    lower = math.floor(result.lower)
    upper = None if result.upper == math.inf else math.ceil(result.upper)
    remaining = _finite(result.remaining)
    return Figures(
        method, settings.confidence, log.found, remaining, lower, upper, result.std_error, result.notes
    )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _gate(record: RunRecord) -> Gate | None:
    limit, scope = record.settings.fail_over, record.scope
    if limit is None:
        return None
    unmeasured = sum(trial.status == "unmeasured" for trial in record.seeds)
    if scope.partial:
        return Gate(limit, False, "The run was interrupted before all its seeds were tried.")
    if scope.shard:
        return Gate(limit, False, "A shard alone cannot pass: join the shards with `faultseed merge`.")
    if scope.nothing_changed and not record.stopped:
        return Gate(limit, True, "The change has no code to seed.")
    if record.estimate is None:
        return Gate(limit, False, "There is no estimate to hold against the limit.")
    if 10 * unmeasured > len(record.seeds):
        return Gate(
            limit, False, f"{unmeasured} of {len(record.seeds)} seeds are unmeasured, more than a tenth."
        )
    upper = record.estimate.upper
    if upper is None:
        return Gate(limit, False, "There is no finite upper limit on the remaining real faults.")
    verdict = "above" if upper > limit else "within"
    return Gate(limit, upper <= limit, f"The upper limit, {upper}, is {verdict} the allowed {limit:.15g}.")
