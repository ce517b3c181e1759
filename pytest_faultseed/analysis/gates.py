"""The gates that a run was asked to pass."""

from __future__ import annotations

from pytest_faultseed.record.run import Figures, Gate, RunRecord

_Verdict = tuple[bool, str]  # whether it passed, and why


def gates(record: RunRecord) -> tuple[Gate, ...]:
    settings = record.settings
    judges = {
        "max-remaining": (settings.max_remaining, _max_remaining),
        "fail-over": (settings.fail_over, _fail_over),
    }
    return tuple(
        Gate(limit, *(_incomplete(record) or judge(record, limit)), name)
        for name, (limit, judge) in judges.items()
        if limit is not None
    )


def _incomplete(record: RunRecord) -> _Verdict | None:
    """What fails every gate."""
    if record.scope.partial:
        return False, "The run was interrupted before all its seeds were tried."
    if record.scope.shard:
        return False, "A shard alone cannot pass: join the shards with `faultseed merge`."
    return None


def _max_remaining(record: RunRecord, limit: float) -> _Verdict:
    by_size = record.overall and record.overall.basis == "size"
    name = "Going by the size of the code, the upper limit" if by_size else "The upper limit"
    return _upper_within(record, record.overall, limit, name)


def _fail_over(record: RunRecord, limit: float) -> _Verdict:
    if record.scope.nothing_changed and not record.stopped:
        return True, "The change has no code to seed."
    name = "For this run and the ledger alone, the upper limit" if record.seeds else "The upper limit"
    return _upper_within(record, record.estimate, limit, name)


def _upper_within(record: RunRecord, figures: Figures | None, limit: float, name: str) -> _Verdict:
    unmeasured = sum(trial.status == "unmeasured" for trial in record.seeds)
    if figures is None and not (record.estimate and record.many_unmeasured):
        return False, "There is no estimate to hold against the limit."
    if record.scope.ledger_incomplete:
        return False, "Some ledger entries cannot be read, so real faults may be missing."
    if figures is None or record.many_unmeasured:
        return False, f"{unmeasured} of {len(record.seeds)} seeds are unmeasured, more than a tenth."
    if figures.upper is None:
        return False, "There is no finite upper limit on the remaining real faults."
    passed = figures.upper <= limit
    return (
        passed,
        f"{name}, {figures.upper:.0f}, is {'within' if passed else 'above'} the allowed {limit:.15g}.",
    )
