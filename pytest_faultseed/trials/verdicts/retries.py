"""A seed that an earlier run detected goes first to the tests that failed then.

That run has shown that the failure comes again, so here it need only come once, and go away without the
seed. This can only find a detection: anything else is left to the usual steps.
"""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Change, Isolation, Run, safest
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.verdicts.detections import reusable_control
from pytest_faultseed.trials.verdicts.values import Detected, Earlier, Question, Steps

# Before a loss is reported, for a test that draws random numbers and so detects only sometimes.
_LAST_CHANCES = 4


def unsurveyed(change: Change, visible: VisibleRun, earlier: Earlier) -> Question:
    """Ask only the known tests, in the isolation that the earlier run found fit."""
    isolation = safest(earlier.isolation, "swap" if change.swap else "import")
    return Question(Plan(change, isolation, subset=()), visible, cap=1, earlier=earlier)


def by_known_tests(question: Question, isolation: Isolation) -> Steps[Detected | None]:
    if question.on_server:  # where a detection needs more
        return None
    if isolation == "plain":  # which cannot run a few tests
        isolation = "fresh"
    earlier, unfit = question.earlier, question.visible.failed | question.known.flaky | question.known.broken
    if not (earlier and (tests := tuple(test for test in earlier.tests if test not in unfit))):
        return None
    search = Run(isolation, tests, question.plan.change, "provisional", cap=1, replay=isolation == "swap")
    for _ in range(_LAST_CHANCES if question.plan.isolation == "plain" else 1):
        if not (outcome := (yield search)).clean:
            break
    test = next(iter(outcome.failures), SHUTDOWN)
    if outcome.unavailable or outcome.refused or test == SHUTDOWN:
        return None
    among = () if test == COLLECTION else search.tests[: search.tests.index(test) + 1]
    if test in outcome.stopped:
        if not earlier.was_stopped:
            return None
        # The same limits, or a test that is only slow when it runs first would seem to hang.
        confirmed = (yield replace(search, tests=among, change=None, replay=False, reusable=True)).clean
    else:
        confirmed = test in outcome.confirmed or (yield from reusable_control(isolation, among)).clean
    return (
        Detected(isolation, {test: outcome.failures[test]}, frozenset({test}), among) if confirmed else None
    )
