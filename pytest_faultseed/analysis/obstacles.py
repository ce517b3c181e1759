"""Runs that give no estimate. They need no scipy, which takes longer to load than many a suite to run."""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.analysis.gates import gates
from pytest_faultseed.record.run import RunRecord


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
