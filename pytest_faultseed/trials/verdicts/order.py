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
from pytest_faultseed.trials.runs.run import COLLECTION, Run, VisibleRun, only_tests, safest
from pytest_faultseed.trials.verdicts.misses import Together
from pytest_faultseed.trials.verdicts.verdict import Knowledge

_WORTH_SHARING = 0.1  # seconds that the tests before a hit take, from which other seeds may join its run
_DISTURBED_SHARE = 1 / 4  # of those tests. One that another seed fails may not do its setting up


@dataclass(frozen=True, slots=True)
class Detection:
    """A detected seed whose first hit is to be checked."""

    trial: Trial
    plan: Plan
    starts_children: bool = False  # the test of its first hit. They would find no seed on disk
    after_slow_tests_too: bool = False  # for a seed that the tests which reach it did not detect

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


def form_batches(detections: Sequence[Detection], visible: VisibleRun) -> list[list[Detection]]:
    """Share out the detections among runs, the longest first. Seeds that reach few tests can share one."""
    batches: list[list[Detection]] = []
    for detection in sorted(detections, key=lambda one: one.hit, reverse=True):
        for batch in batches:
            if _may_join(detection, batch, visible):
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
    if batch[0].after_slow_tests_too:
        tests = tuple(range(max(hits) + 1))
    isolation = safest(known.isolation_for(tests), *(one.trial.isolation or "import" for one in batch))
    change = batch[0].plan.change
    if len(batch) > 1:
        isolation, change = safest(isolation, "import"), together([one.seed for one in batch])
    others = frozenset(tests) - hits
    outcome = execute(Run(isolation, tests, change, "provisional", len(hits), others, one_process=True))
    if len(batch) > 1:
        return [one for one in batch if _fails_after_the_rest(one, outcome, visible)]
    first = COLLECTION if batch[0].trial.cause == "collection" else batch[0].hit
    return list(batch) if first in outcome.failures else []


def _may_join(new: Detection, batch: Sequence[Detection], visible: VisibleRun) -> bool:
    """Say whether a seed with an earlier hit would leave the checks of a batch nearly undisturbed."""
    if new.trial.cause != "failure":  # it would end the run
        return False
    if visible.time_of(visible.with_quick_ones_before([batch[0].hit])[:-1]) < _WORTH_SHARING:
        return False
    members = [*batch, new]
    for one in members:
        others = [other for other in members if other is not one]
        if any(other.plan.subset is None or overlap(one.seed, other.seed) for other in others):
            return False
        reached = {test for other in others for test in (*other.trial.hits, *(other.plan.subset or ()))}
        if one.hit in reached or sum(test < one.hit for test in reached) > _DISTURBED_SHARE * one.hit:
            return False
    return True


def _fails_after_the_rest(detection: Detection, outcome: Outcome, visible: VisibleRun) -> bool:
    """Say whether the first hit failed in the same way, and most of the tests before it passed."""
    hit = detection.hit
    failed = sum(test < hit for test in outcome.failures if test not in visible.failed)
    passed = sum(test < hit for test in only_tests(outcome.passed))
    return outcome.failures.get(hit) == detection.trial.cause and failed <= _DISTURBED_SHARE * (
        failed + passed
    )
