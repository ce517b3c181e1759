"""Checking detections in the order of the suite.

A seed is tried only by the tests that reach it. One that was left out may have set up something that hides
the seed from the test that failed. So the first hit must fail once more, after the tests that precede it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pytest_faultseed.record.run import Trial
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import COLLECTION, Run, safest
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.verdicts.knowledge import Knowledge


@dataclass(frozen=True, slots=True)
class Detection:
    trial: Trial
    plan: Plan
    starts_children: bool = False  # the test of its first hit. They would find no seed on disk

    @property
    def hit(self) -> int:
        return self.trial.hits[0]


def needs_check(detection: Detection, visible: VisibleRun) -> bool:
    subset = detection.plan.subset
    if subset is None or detection.trial.isolation == "fresh" or detection.trial.cause == "collection":
        return False
    return not set(visible.with_quick_ones_before([detection.hit])).issubset(subset)


def spot_check(
    detections: Sequence[Detection], visible: VisibleRun, known: Knowledge, execute: Execute
) -> list[Detection]:
    """Run the suite once, and swap each seed in for its first hit alone. Returns the detections left open."""
    failures = [one for one in detections if one.trial.cause == "failure" and not one.starts_children]
    swappable = [one for one in failures if one.trial.isolation == "swap"]
    if not swappable or known.isolation_for(None) != "swap":
        return list(detections)
    checks = tuple((one.hit, one.plan.change) for one in swappable)
    tests = visible.with_quick_ones_before([one.hit for one in swappable])
    outcome = execute(Run("swap", tests, spot_checks=checks))
    shown = {swappable[number].trial.seed for number in outcome.shown}
    return [one for one in detections if one.trial.seed not in shown]


def holds(detection: Detection, visible: VisibleRun, known: Knowledge, execute: Execute) -> bool:
    """Run the start of the suite with one seed on disk, and see whether its first hit fails."""
    tests = visible.with_quick_ones_before([detection.hit])
    isolation = safest(detection.trial.isolation or "import", known.isolation_for(tests))
    others = frozenset(tests) - {detection.hit}
    run = Run(isolation, tests, detection.plan.change, "provisional", cap=1, ignored=others)
    first = COLLECTION if detection.trial.cause == "collection" else detection.hit
    return first in execute(run).failures
