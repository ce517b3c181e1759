"""From the verdicts of a run to its estimate and its gate."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace

from pytest_faultseed import estimators
from pytest_faultseed.analysis import outlook
from pytest_faultseed.estimators import EventLog, HitRate, NotApplicable
from pytest_faultseed.record.run import Figures, Gate, Ratio, RemainingRate, RunRecord, RunSettings

_MOST_POINTS = 200
# A suite hits some faults far more often than others. That biases these on repeat hits, not on first hits.
_BY_FIRST_HITS = ("yip-unweighted", "yip-optimal")


def analyse(record: RunRecord) -> RunRecord:
    """Fill in the fields that follow from the rest, replacing what they held."""
    record = replace(
        record, estimate=None, slip_ratio=None, methods=(), hit_rates=(), warnings=(), advice=None
    )
    record = replace(record, no_estimate=_obstacle(record))
    if record.no_estimate is None:
        record = _with_figures(record, event_log(record), by_first_hits=_BY_FIRST_HITS)
    return replace(record, gate=_gate(record))


def analyse_log(log: EventLog, settings: RunSettings) -> RunRecord:
    """The same for a log that no run of ours made. The record has only its settings and what follows."""
    record = _with_figures(RunRecord(random_state=0, settings=settings), log)
    return replace(record, gate=_gate(record))


def plausibility(record: RunRecord) -> list[tuple[int, float]]:
    """Counts of remaining faults, evenly spaced from 0, each with the probability of that one count."""
    if record.estimate is None:
        return []
    log, settings = event_log(record), record.settings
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
    log, settings = event_log(record), record.settings
    if settings.method in _BY_FIRST_HITS:
        log = log.first_hits()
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


def event_log(record: RunRecord) -> EventLog:
    """Time is the place in suite order, from 1."""
    seeded = [
        # A detection that names no test, such as a crash at import, happened before the first one ended.
        [index + 1 for index in trial.hits or (0,)] if trial.status == "detected" else []
        for trial in record.seeds
        if trial.status != "unmeasured"
    ]
    real = [[index + 1 for index in fault.hits] for fault in record.faults if fault.hits]
    duration = max([1, len(record.tests), *map(max, filter(None, seeded + real))])
    untimed = len(record.faults) - len(real)
    cap = record.settings.hits and min(record.settings.hits, duration)  # a test hits a seed once at most
    return EventLog.from_times(seeded, real, duration, cap=(cap, None), untimed=untimed)


def _with_figures(record: RunRecord, log: EventLog, *, by_first_hits: Container[str] = ()) -> RunRecord:
    settings = record.settings
    logs = {method: log.first_hits() if method in by_first_hits else log for method in estimators.METHODS}
    methods = {method: _figures(logs[method], method, settings) for method in logs}
    value, lower, upper = estimators.slip_ratio(log, settings.confidence, settings.theta)
    ratio = Ratio(_finite(10 * value), min(10 * lower, 1e15), _finite(10 * upper))
    record = replace(
        record,
        methods=tuple(methods.values()),
        slip_ratio=ratio if log.seeded else None,
        hit_rates=tuple(_hit_rates(log, settings.confidence)),
    )
    chosen = methods[settings.method]
    if chosen.lower is None:
        reason = chosen.notes[0].replace("It", f"The method {chosen.method} does not apply: it", 1)
        return replace(record, no_estimate=reason)
    # The other cautions stay among the notes of the methods that they affect.
    cautions = estimators.check_assumptions(logs[chosen.method], settings.theta)
    warnings = tuple(caution.message for caution in cautions if chosen.method in caution.methods)
    advice = outlook.advice(log, settings, more_to_seed=outlook.can_seed_more(record))
    return replace(record, estimate=chosen, warnings=warnings, advice=advice)


def _hit_rates(log: EventLog, confidence: float) -> Iterator[RemainingRate]:
    for model in ("poisson", "geometric", "log-series"):
        with suppress(NotApplicable):
            yield _hit_rate(estimators.hit_rate(log, model, "moments", confidence))
            try:
                yield _hit_rate(estimators.hit_rate(log, model, "conditional", confidence))
            except NotApplicable:
                yield _hit_rate(estimators.hit_rate(log, model, "likelihood", confidence))


def _hit_rate(fit: HitRate) -> RemainingRate:
    rate, lower = min(fit.rate, 1e300), min(fit.lower, 1e300)
    return RemainingRate(fit.model, fit.fit, rate, lower, _finite(fit.upper), _finite(fit.until_next))


def _figures(log: EventLog, method: str, settings: RunSettings) -> Figures:
    try:
        result = estimators.estimate(log, method, settings.confidence, settings.theta)
    except NotApplicable as reason:
        return Figures(method, settings.confidence, log.found, None, None, None, notes=(str(reason),))
    lower = math.floor(result.lower)  # outwards: what is stored is what is printed and gated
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
    if scope.ledger_incomplete:
        return Gate(limit, False, "Some ledger entries cannot be read, so real faults may be missing.")
    if 10 * unmeasured > len(record.seeds):
        return Gate(
            limit, False, f"{unmeasured} of {len(record.seeds)} seeds are unmeasured, more than a tenth."
        )
    upper = record.estimate.upper
    if upper is None:
        return Gate(limit, False, "There is no finite upper limit on the remaining real faults.")
    verdict = "above" if upper > limit else "within"
    return Gate(limit, upper <= limit, f"The upper limit, {upper}, is {verdict} the allowed {limit:.15g}.")
