"""The overall estimate: the exact method on every real fault that the tests are known to have found.

Where the history is too thin to show those faults, the size of the code stands in for what it lacks.
The constants come from `tests.benchmarks.history`; docs/validation.md has the evidence.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from pytest_faultseed.analysis.counts import Counts
from pytest_faultseed.analysis.figures import finite
from pytest_faultseed.estimators._exact import Unrecorded
from pytest_faultseed.record.run import History, Overall, RunRecord, Trial

RATE = 0.014  # tested fixes per line of code in a typical project
SPREAD = 0.73  # the standard deviation of that rate's logarithm, between projects
# A history is taken at its word from this share of the typical count. A young project needs more, since
# its tests have met only the first of the faults that they will find.
ENOUGH_WHEN_NEW, ENOUGH_WHEN_GROWN = 1.0, 0.5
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
        answer.notes if counts.seeded else (),
        basis="history" if history.tested_fixes > assumed else "size",
        assumed=assumed,
        why_assumed=_why_thin(history) if assumed or history.unusable else None,
    )


def overall_counts(record: RunRecord) -> Counts:
    """With no history, they are those of this run and the ledger, with minor edits too."""
    measured = [trial for trial in record.seeds if trial.status != "unmeasured"]
    history = record.history
    if history is None or record.scope.diff:
        measured = [trial for trial in measured if trial.left_out != "dismissed"]
        return Counts(len(measured), _detected(measured), len(record.faults))
    counted = [trial for trial in measured if not trial.left_out]
    left_out = len(measured) - len(counted)
    return Counts(len(counted), _detected(counted), record.found, _lacking(history), left_out)


def _detected(trials: Sequence[Trial]) -> int:
    return sum(trial.status == "detected" for trial in trials)


def _lacking(history: History) -> Unrecorded:
    """The tested fixes that git does not show, and the error of reading only a sample."""
    typical = RATE * history.lines
    if history.unusable:
        mean = typical * math.exp(SPREAD**2 / 2)
        return Unrecorded(typical, mean, mean**2 * math.expm1(SPREAD**2))
    # Few fixes may mean few faults, but more often mean that git does not show them. The shortfall gets no
    # spread of its own: that would shrink with each new fix, and take the upper limit down with it.
    youth = max(0.0, 1 - history.days / GROWN_DAYS)
    enough = typical * (ENOUGH_WHEN_GROWN + youth * (ENOUGH_WHEN_NEW - ENOUGH_WHEN_GROWN))
    shortfall = max(0.0, enough - history.tested_fixes)
    sampling = (len(history.fixes) + 1) * (1 - history.sampled) / history.sampled**2
    return Unrecorded(shortfall, shortfall, sampling)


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
        "Few commits look like fixes: `faultseed history` lists them, and "
        "`--faultseed-history-pattern` takes your own wording."
    )
