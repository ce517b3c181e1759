"""When tests that pass with a seed prove that the whole suite would."""

from __future__ import annotations

from collections.abc import Container, Iterable

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.reach.plans import Plan
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Run
from pytest_faultseed.trials.verdicts.values import Escalate, Missed, Question, Reason, Steps, Unmeasured

_CHECKPOINTS = 3


def prove(question: Question, search: Run, outcome: Outcome) -> Steps[Missed | Unmeasured | Escalate]:
    """`outcome` has no failure that could be the seed's."""
    plan, visible = question.plan, question.visible
    if ended := [test for test, cause in outcome.failures.items() if cause != "failure"]:
        if search.limits == "provisional":
            return Escalate(Reason.FAILURE_NOT_CONFIRMED)
        return Unmeasured(f"{visible.name(ended[0])} fails with no seed too, and with this one ends the run")
    if outcome.unfinished or not _can_prove_miss(plan, search.isolation):
        return Escalate(Reason.ISOLATION_CANNOT_PROVE_MISS)
    if search.tests != visible.tests and not (yield from _others_are_unaffected(plan, search, outcome)):
        return Escalate(Reason.OTHER_TESTS_MAY_DETECT)
    return missed(question, search.isolation, search.tests)


def unless_skipped(question: Question, verdict: Missed, outcomes: Iterable[Outcome]) -> Missed | Unmeasured:
    """A test may skip itself when another worker holds its port or file."""
    skipped = {test for outcome in outcomes for test in outcome.skipped}
    newly_skipped = (skipped - question.visible.skipped) & question.plan.use_shared_resources
    if newly_skipped and not question.alone:
        return Unmeasured(f"{question.visible.name(min(newly_skipped))} skipped itself", retry_alone=True)
    return verdict


def missed(question: Question, isolation: Isolation | None, tests: Container[int]) -> Missed | Unmeasured:
    """The verdict when none of the `tests` that could tell has failed for the seed."""
    if question.plan.doubt:
        return Unmeasured(question.plan.doubt)
    if broken := [test for test in question.known.broken if test < 0 or test in tests]:
        test = question.visible.name(min(broken))
        return Unmeasured(f"{test} fails in a copy of the project even with no seed; deselect it")
    return Missed(isolation)


def checkpoints(plan: Plan, isolation: Isolation, subset: tuple[int, ...] | None) -> frozenset[int]:
    """A few of the places where the suite goes on to a test that the subset leaves out, the last too."""
    if not subset or not _can_prove_miss(plan, isolation):
        return frozenset()
    gaps = [test for test, then in zip(subset, (*subset[1:], None), strict=True) if then != test + 1]
    return frozenset([*gaps[:: len(gaps) // _CHECKPOINTS + 1], gaps[-1]])


def _can_prove_miss(plan: Plan, isolation: Isolation) -> bool:
    return isolation != "swap" or plan.swap_can_prove_miss


def _others_are_unaffected(plan: Plan, search: Run, seeded: Outcome) -> Steps[bool]:
    """The other tests are left out on two proofs.

    The seed leaves them the same state. And without them, these tests still run every line of the file
    that they ran among them.
    """
    if None in seeded.states or not plan.use_shared_resources.isdisjoint(search.tests):
        return False
    source = plan.change.source
    unseeded = yield Run(
        search.isolation,
        search.tests,
        reusable=True,
        traced=(source,),
        probed=plan.probed,
        checkpoints=search.checkpoints,
        seeded_value=search.seeded_value,
    )
    if not (unseeded.clean and unseeded.trace):
        return False
    lines_apart = unseeded.trace.lines.get(source, {})
    return (unseeded.states, unseeded.files_left) == (seeded.states, seeded.files_left) and not any(
        plan.lines_in_suite.get(test, 0) & ~lines_apart.get(test, 0) for test in search.tests
    )
