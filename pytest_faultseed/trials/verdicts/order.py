"""Checking detections in the order of the suite.

A seed is tried only by the tests that reach it. One that was left out may have set up something that hides
the seed from the test that failed. So the first hit must fail once more, after the tests that precede it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach.changes import overlap
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, Run, VisibleRun, safest
from pytest_faultseed.trials.verdicts.misses import Together
from pytest_faultseed.trials.verdicts.verdict import Knowledge

_FAILING_SHARE = 1 / 8  # of the tests before a hit. One that another seed fails may not do its setting up


@dataclass(frozen=True, slots=True)
class Detection:
    """A detected seed whose first hit is to be checked."""

    trial: Trial
    plan: Plan
    starts_children: bool = False  # the test of its first hit. They would find no seed on disk

    @property
    def seed(self) -> Seed:
        return self.trial.seed

    @property
    def hit(self) -> int:
        return self.trial.hits[0]


def needs_check(detection: Detection, visible: VisibleRun) -> bool:
    """Say whether the search left out a quick test before the first hit."""
    subset = detection.plan.subset
    if subset is None or detection.trial.isolation == "fresh" or detection.trial.cause == "collection":
        return False
    return not set(visible.with_quick_ones_before([detection.hit])).issubset(subset)


def can_swap(detection: Detection, known: Knowledge) -> bool:
    """Say whether `check_by_swapping` can take it."""
    is_swap = detection.trial.isolation == "swap" and known.isolation_for(None) == "swap"
    return is_swap and detection.trial.cause == "failure" and not detection.starts_children


def check_by_swapping(
    detections: Sequence[Detection], visible: VisibleRun, execute: Execute
) -> list[Detection]:
    """Run the suite once, and swap each seed in for its first hit alone. Returns those that hold."""
    checks = tuple((one.hit, one.plan.change) for one in detections)
    tests = visible.with_quick_ones_before([one.hit for one in detections])
    outcome = execute(Run("swap", tests, spot_checks=checks, one_process=True))
    return [detections[number] for number in sorted(outcome.shown)]


def form_batches(detections: Sequence[Detection]) -> list[list[Detection]]:
    """Share out the detections, so that no seed of a batch reaches the first hit of another."""
    batches: list[list[Detection]] = []
    for detection in sorted(detections, key=lambda one: one.hit):
        for batch in batches:
            if all(_may_precede(other, detection) for other in batch):
                batch.append(detection)
                break
        else:
            batches.append([detection])
    return batches


def check_on_disk(
    batch: Sequence[Detection], together: Together, visible: VisibleRun, known: Knowledge, execute: Execute
) -> list[Detection]:
    """Run the start of the suite with a batch of seeds on disk. Returns those whose first hit fails."""
    hits = {one.hit for one in batch}
    tests = visible.with_quick_ones_before(hits)
    isolation = safest(known.isolation_for(tests), *(one.trial.isolation or "import" for one in batch))
    change = batch[0].plan.change
    if len(batch) > 1:
        isolation, change = safest(isolation, "import"), together([one.seed for one in batch])
    others = frozenset(tests) - hits
    outcome = execute(Run(isolation, tests, change, "provisional", len(hits), others, one_process=True))
    if len(batch) > 1:
        return [one for one in batch if _fails_after_the_rest(one.hit, outcome, visible)]
    first = COLLECTION if batch[0].trial.cause == "collection" else batch[0].hit
    return list(batch) if first in outcome.failures else []


def _may_precede(earlier: Detection, later: Detection) -> bool:
    """Say whether two seeds can share a run. One that hangs or crashes ends it, so that must come last."""
    if earlier.plan.subset is None or later.plan.subset is None or overlap(earlier.seed, later.seed):
        return False
    if earlier.trial.cause != "failure" or later.trial.cause == "collection":
        return False
    are_apart = later.hit not in earlier.plan.subset and earlier.hit not in later.plan.subset
    return are_apart and earlier.hit != later.hit


def _fails_after_the_rest(hit: int, outcome: Outcome, visible: VisibleRun) -> bool:
    """Say whether a hit failed, and nearly all the tests before it passed."""
    failed = sum(test < hit for test in outcome.failures if test not in visible.failed)
    passed = sum(0 <= test < hit for test in outcome.passed)
    return hit in outcome.failures and failed <= _FAILING_SHARE * (failed + passed)
