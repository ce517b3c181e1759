"""The gates that a run was asked to pass.

Runs that give no estimate. They need no scipy, which takes longer to load than many a suite to run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

from pytest_faultseed.record.run import Baseline, Figures, Gate, RunRecord, Trial, many_unmeasured

_Verdict = tuple[bool, str]  # whether it passed, and why
_NOTHING_TO_SEED = True, "The change has no code to seed."


def gates(record: RunRecord, share: tuple[int, int] | None = None) -> tuple[Gate, ...]:
    """`share` is the seeds detected and measured, for a log that no run of ours made."""
    settings = record.settings
    judges: dict[str, tuple[float | None, Callable[[RunRecord, float], _Verdict]]] = {
        "fail-under": (settings.fail_under, partial(_fail_under, share=share)),
        "max-remaining": (settings.max_remaining, _max_remaining),
        "fail-over": (settings.fail_over, _fail_over),
    }
    on_the_draw = tuple(
        Gate(limit, *(_incomplete(record) or judge(record, limit)), name)
        for name, (limit, judge) in judges.items()
        if limit is not None
    )
    if record.baseline:
        return Gate(0, *_nothing_lost(record, record.baseline), "baseline"), *on_the_draw
    return on_the_draw


def _incomplete(record: RunRecord) -> _Verdict | None:
    """What fails every gate on the draw."""
    if record.scope.partial:
        return False, "The run was interrupted before all its seeds were tried."
    if record.scope.shard:
        return False, "A shard alone cannot pass: join the shards with `faultseed merge`."
    return None


def _unmeasured(trials: Sequence[Trial], what: str = "seeds") -> _Verdict:
    unmeasured = sum(trial.status == "unmeasured" for trial in trials)
    return False, f"{unmeasured} of {len(trials)} {what} are unmeasured, more than a tenth."


def _nothing_lost(record: RunRecord, baseline: Baseline) -> _Verdict:
    """A shard answers for its own share, since the whole passes when each of them does."""
    trials, lost = [retry.trial for retry in baseline.retries], len(record.lost)
    whose = "this shard's share of the baseline's seeds" if record.scope.shard else "the baseline's seeds"
    if lost:
        return False, f"The tests no longer detect {lost} of {whose}."
    if record.scope.partial or record.stopped or baseline.followed is None:
        return False, "The run ended before the baseline's seeds were all tried."
    if not trials:
        return True, f"None of {whose} is still in the code, so none can be lost."
    if many_unmeasured(trials):
        return _unmeasured(trials, "retried seeds")
    if unconfirmed := sum(trial.unconfirmed for trial in trials):
        return False, f"Plain pytest could not tell whether the tests still detect {unconfirmed} of {whose}."
    return True, f"None of {whose} is lost."


def _fail_under(record: RunRecord, limit: float, share: tuple[int, int] | None) -> _Verdict:
    if record.scope.nothing_changed and not record.stopped:
        return _NOTHING_TO_SEED
    if record.scope.rerun:
        return False, "A rerun's seeds are no random sample, so their share is not judged."
    statuses = [trial.status for trial in record.seeds if not trial.is_set_aside]
    detected, measured = share or (statuses.count("detected"), len(statuses) - statuses.count("unmeasured"))
    if record.stopped or not measured:
        return False, "There is no share of seeds detected to hold against the limit."
    if record.many_unmeasured:
        return _unmeasured(record.seeds)
    value, least = Fraction(100 * detected, measured), Fraction(repr(limit))
    passed = value >= least
    counts = f"{detected} of {measured}"
    if dismissed := sum(trial.left_out == "dismissed" for trial in record.seeds):
        counts += f", without {dismissed} dismissed"
    shown = f"{_on_its_side(value, least)}% of the seeds are detected ({counts})"
    return passed, f"{shown}, {'at least' if passed else 'below'} the required {limit:.15g}%."


def _on_its_side(value: Fraction, least: Fraction) -> str:
    """With enough decimals that rounding neither crosses the limit nor gives a false 0 or 100."""
    for decimals in range(18):
        shown = round(value, decimals)
        if (shown >= least) == (value >= least) and (shown == value or 0 < shown < 100):
            break
    return f"{float(shown):.{decimals}f}"


def _max_remaining(record: RunRecord, limit: float) -> _Verdict:
    by_size = record.overall and record.overall.basis == "size"
    name = "Going by the size of the code, the upper limit" if by_size else "The upper limit"
    return _upper_within(record, record.overall, limit, name)


def _fail_over(record: RunRecord, limit: float) -> _Verdict:
    if record.scope.nothing_changed and not (record.stopped or record.scope.ledger_missing):
        return _NOTHING_TO_SEED
    name = "For this run and the ledger alone, the upper limit" if record.seeds else "The upper limit"
    return _upper_within(record, record.estimate, limit, name)


def _upper_within(record: RunRecord, figures: Figures | None, limit: float, name: str) -> _Verdict:
    if record.scope.ledger_missing:
        return False, "The ledger is missing in whole or in part, so real faults may be too."
    if figures is None and not (record.estimate and record.many_unmeasured):
        return False, "There is no estimate to hold against the limit."
    if record.scope.ledger_incomplete:
        return False, "Some ledger entries cannot be read, so real faults may be missing."
    if figures is None or record.many_unmeasured:
        return _unmeasured(record.seeds)
    if figures.upper is None:
        return False, "There is no finite upper limit on the remaining real faults."
    passed = figures.upper <= limit
    return (
        passed,
        f"{name}, {figures.upper:.0f}, is {'within' if passed else 'above'} the allowed {limit:.15g}.",
    )


def without_estimate(record: RunRecord) -> RunRecord | None:
    """The record with its gates and the reason, unless it does allow an estimate."""
    if (why := _obstacle(record)) is None:
        return None
    return replace(record, no_estimate=why, gates=gates(record))


def _obstacle(record: RunRecord) -> str | None:
    if record.stopped:
        return record.stopped
    if record.scope.nothing_changed:
        return "The change has no code to seed, so there is nothing to estimate."
    if record.scope.rerun:
        return "These seeds are an earlier run's undetected ones, not a random sample: they give no estimate."
    if record.scope.requested == 0:
        return "Past faults alone give no estimate: add --faultseed=50 for one."
    if all(trial.status == "unmeasured" for trial in record.seeds):
        return "No seeded fault was measured, so there is no estimate."
    return None
