"""What each method makes of an event log."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace

from pytest_faultseed import estimators
from pytest_faultseed.estimators import EventLog, HitRate, NotApplicable
from pytest_faultseed.record.run import Figures, Ratio, RemainingRate, RunRecord, RunSettings


def with_figures(record: RunRecord, log: EventLog, *, by_first_hits: Container[str] = ()) -> RunRecord:
    settings = record.settings
    logs = {method: log.first_hits() if method in by_first_hits else log for method in estimators.METHODS}
    methods = {method: _figures(logs[method], method, settings) for method in logs}
    value, lower, upper = estimators.slip_ratio(log, settings.confidence, settings.theta)
    ratio = Ratio(finite(10 * value), min(10 * lower, 1e15), finite(10 * upper))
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
    return replace(record, estimate=chosen, warnings=warnings)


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
    return RemainingRate(fit.model, fit.fit, rate, lower, finite(fit.upper), finite(fit.until_next))


def _figures(log: EventLog, method: str, settings: RunSettings) -> Figures:
    try:
        result = estimators.estimate(log, method, settings.confidence, settings.theta)
    except NotApplicable as reason:
        return Figures(method, settings.confidence, log.found, None, None, None, notes=(str(reason),))
    lower = math.floor(result.lower)  # outwards: what is stored is what is printed and gated
    upper = None if result.upper == math.inf else math.ceil(result.upper)
    remaining = finite(result.remaining)
    return Figures(
        method, settings.confidence, log.found, remaining, lower, upper, result.std_error, result.notes
    )


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
