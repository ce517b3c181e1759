"""Whether a run gives an estimate at all, and whether it passes its gates.

None of this needs scipy, which takes longer to load than many a suite to run.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from pytest_faultseed.record.run import Baseline, Figures, Gate, RunRecord, Tally, Trial, many_unmeasured

# A report that shows one of these does not say the same again.
SHARD_CANNOT_PASS = "A shard alone cannot pass: join the shards with `faultseed merge`."
RERUN_IS_NOT_JUDGED = "A rerun's seeds are no random sample, so their share is not judged."
RERUN_HAS_NO_ESTIMATE = (
    "These seeds are an earlier run's undetected ones, not a random sample: they give no estimate."
)
_NOTHING_TO_SEED = "The change has no code to seed."

_Result = tuple[bool, str]  # whether a gate passed, and why


def without_estimate(record: RunRecord) -> RunRecord | None:
    """Return the record with its gates and the reason if it allows no estimate, and None if it allows one."""
    if record.stopped:
        why = record.stopped
    elif record.scope.nothing_changed:
        why = "The change has no code to seed, so there is nothing to estimate."
    elif record.scope.rerun:
        why = RERUN_HAS_NO_ESTIMATE
    elif record.scope.requested == 0:
        why = "Past faults alone give no estimate: add --faultseed=50 for one."
    elif not Tally.of(record.seeds).measured:
        why = "No seeded fault was measured, so there is no estimate."
    else:
        return None
    return replace(record, no_estimate=why, gates=gates(record))


def gates(record: RunRecord, share: tuple[int, int] | None = None) -> tuple[Gate, ...]:
    """Judge each gate that was asked for. `share` is the seeds detected and measured, for a user's log."""
    settings, incomplete, found = record.settings, _incomplete(record), []
    if record.baseline:
        found.append(Gate(0, *_nothing_lost(record, record.baseline), "baseline"))
    if settings.fail_under is not None:
        result = incomplete or _fail_under(record, settings.fail_under, share)
        found.append(Gate(settings.fail_under, *result, "fail-under"))
    if settings.max_remaining is not None:
        result = incomplete or _max_remaining(record, settings.max_remaining)
        found.append(Gate(settings.max_remaining, *result, "max-remaining"))
    if settings.fail_over is not None:
        result = incomplete or _fail_over(record, settings.fail_over)
        found.append(Gate(settings.fail_over, *result, "fail-over"))
    return tuple(found)


def _incomplete(record: RunRecord) -> _Result | None:
    """Return the failure of every gate on the draw, if the run has only a part of it."""
    if record.scope.partial:
        return False, "The run was interrupted before all its seeds were tried."
    if record.scope.shard:
        return False, SHARD_CANNOT_PASS
    return None


def _too_many_unmeasured(trials: Sequence[Trial], what: str = "seeds") -> _Result:
    return False, f"{Tally.of(trials).unmeasured} of {len(trials)} {what} are unmeasured, more than a tenth."


def _nothing_lost(record: RunRecord, baseline: Baseline) -> _Result:
    """Judge the baseline's seeds. A shard answers for its share, since the whole passes if each one does."""
    trials = [retry.trial for retry in baseline.retries]
    whose = "the baseline's seeds"
    if record.scope.shard:
        whose = f"this shard's share of {whose}"
    if record.lost:
        return False, f"The tests no longer detect {len(record.lost)} of {whose}."
    if record.scope.partial or record.stopped or baseline.followed is None:
        return False, "The run ended before the baseline's seeds were all tried."
    if not trials:
        return True, f"None of {whose} is still in the code, so none can be lost."
    if many_unmeasured(trials):
        return _too_many_unmeasured(trials, "retried seeds")
    if unconfirmed := sum(trial.unconfirmed for trial in trials):
        return False, f"Plain pytest could not tell whether the tests still detect {unconfirmed} of {whose}."
    return True, f"None of {whose} is lost."


def _fail_under(record: RunRecord, limit: float, share: tuple[int, int] | None) -> _Result:
    if record.scope.nothing_changed and not record.stopped:
        return True, _NOTHING_TO_SEED
    if record.scope.rerun:
        return False, RERUN_IS_NOT_JUDGED
    tally = Tally.of(trial for trial in record.seeds if not trial.is_set_aside)
    detected, measured = share or (tally.detected, tally.measured)
    if record.stopped or not measured:
        return False, "There is no share of seeds detected to hold against the limit."
    if record.many_unmeasured:
        return _too_many_unmeasured(record.seeds)
    value, least = Fraction(100 * detected, measured), Fraction(repr(limit))
    counts = f"{detected} of {measured}"
    if dismissed := sum(trial.left_out == "dismissed" for trial in record.seeds):
        counts += f", without {dismissed} dismissed"
    shown = f"{_rounded(value, least)}% of the seeds are detected ({counts})"
    if value < least:
        return False, f"{shown}, below the required {limit:.15g}%."
    return True, f"{shown}, at least the required {limit:.15g}%."


def _rounded(value: Fraction, least: Fraction) -> str:
    """Show enough decimals that rounding neither crosses the limit nor gives a false 0 or 100."""
    for decimals in range(18):
        shown = round(value, decimals)
        if (shown >= least) == (value >= least) and (shown == value or 0 < shown < 100):
            break
    return f"{float(shown):.{decimals}f}"


def _max_remaining(record: RunRecord, limit: float) -> _Result:
    name = "The upper limit"
    if record.overall and record.overall.basis == "size":
        name = "Going by the size of the code, the upper limit"
    return _upper_within(record, record.overall, limit, name)


def _fail_over(record: RunRecord, limit: float) -> _Result:
    if record.scope.nothing_changed and not (record.stopped or record.scope.ledger_missing):
        return True, _NOTHING_TO_SEED
    name = "The upper limit"
    if record.seeds:
        name = "For this run and the ledger alone, the upper limit"
    return _upper_within(record, record.estimate, limit, name)


def _upper_within(record: RunRecord, figures: Figures | None, limit: float, name: str) -> _Result:
    """Hold the upper limit of `figures`, which the reason calls `name`, against the gate's limit."""
    if record.scope.ledger_missing:
        return False, "The ledger is missing in whole or in part, so real faults may be too."
    if figures is None and not (record.estimate and record.many_unmeasured):
        return False, "There is no estimate to hold against the limit."
    if record.scope.ledger_incomplete:
        return False, "Some ledger entries cannot be read, so real faults may be missing."
    if figures is None or record.many_unmeasured:
        return _too_many_unmeasured(record.seeds)
    if figures.upper is None:
        return False, "There is no finite upper limit on the remaining real faults."
    if figures.upper <= limit:
        return True, f"{name}, {figures.upper:.0f}, is within the allowed {limit:.15g}."
    return False, f"{name}, {figures.upper:.0f}, is above the allowed {limit:.15g}."
