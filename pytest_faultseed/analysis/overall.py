"""The overall estimate: the exact method on every real fault that the tests are known to have found.

Where the history is too thin to show those faults, the size of the code stands in for what it lacks.
The constants come from `tests.benchmarks.past_dates`; docs/validation.md has the evidence.
"""

from __future__ import annotations

import math

from pytest_faultseed.analysis.counts import Counts
from pytest_faultseed.analysis.figures import finite
from pytest_faultseed.estimators._exact import Unrecorded
from pytest_faultseed.record.run import History, Overall, RunRecord

RATE = 0.009  # tested fixes per line of code in a typical project
SPREAD = 0.73  # the standard deviation of that rate's logarithm, between projects
# A history is taken at its word from so many times the typical count. A young project needs more, since
# its tests have met only the first of the faults that they will find.
ENOUGH_WHEN_NEW, ENOUGH_WHEN_GROWN = 2.0, 0.5
GROWN_DAYS = 730


def overall(record: RunRecord) -> Overall | None:
    history, settings = record.history, record.settings
    if history is None or record.scope.diff:
        return None
    counts = overall_counts(record)
    answer, assumed = counts.answer(settings), counts.unrecorded.median
    return Overall(
        "exact",
        settings.confidence,
        counts.found,
        finite(answer.remaining),
        math.floor(answer.lower),
        None if answer.upper == math.inf else math.ceil(answer.upper),
        answer.std_error,
        answer.notes,
        basis="history" if history.tested_fixes > assumed else "size",
        assumed=assumed,
        why_assumed=_why_thin(history) if _thinness(history) else None,
    )


def overall_counts(record: RunRecord) -> Counts:
    """With no history, they are those of this run and the ledger."""
    seeded = sum(trial.status != "unmeasured" for trial in record.seeds)
    detected = sum(trial.status == "detected" for trial in record.seeds)
    history = record.history
    if history is None or record.scope.diff:
        return Counts(seeded, detected, len(record.faults))
    twice = {fix.fault for fix in history.fixes} & {fault.id for fault in record.faults}
    return Counts(seeded, detected, len(record.faults) + history.tested_fixes - len(twice), _lacking(history))


def _thinness(history: History) -> float:
    """From 0 to 1. Few fixes may mean few faults, but more often mean that git does not show them."""
    youth = max(0.0, 1 - history.days / GROWN_DAYS)
    enough = ENOUGH_WHEN_GROWN + youth * (ENOUGH_WHEN_NEW - ENOUGH_WHEN_GROWN)
    return max(0.0, 1 - history.tested_fixes / (enough * RATE * max(history.lines, 1)))


def _lacking(history: History) -> Unrecorded:
    """A log-normal count for what a thin history does not show, and the error of reading only a sample."""
    median = _thinness(history) * RATE * history.lines
    mean = median * math.exp(SPREAD**2 / 2)
    sampling = (len(history.fixes) + 1) * (1 - history.sampled) / history.sampled**2
    return Unrecorded(median, mean, mean**2 * math.expm1(SPREAD**2) + sampling)


def _why_thin(history: History) -> str:
    if history.unusable:
        return history.unusable
    if history.days < GROWN_DAYS:
        return (
            "The project is under two years old: commit a test with each fix, and its own count takes over."
        )
    if history.untested > len(history.fixes):
        return "Few of the fixes in git came with a test: commit one with each fix."
    return (
        "Few commits are worded as fixes: `faultseed history` lists them, and "
        "`--faultseed-history-pattern` takes your own wording."
    )
