"""From outcomes to a verdict: the quickest way first, and a safer one whenever that leaves a doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, ISOLATIONS, Limits, Run, safest
from pytest_faultseed.trials.verdicts import detections, misses, retries
from pytest_faultseed.trials.verdicts.knowledge import Knowledge, fail_in_forks
from pytest_faultseed.trials.verdicts.values import (
    Decision,
    Detected,
    Escalate,
    Missed,
    Question,
    Reason,
    Steps,
    Unmeasured,
    Verdict,
)

_MOST_SEARCHES = 6  # of the whole suite, in one isolation


@dataclass(frozen=True, slots=True)
class _Attempt:
    isolation: Isolation
    subset: tuple[int, ...] | None  # None: the whole suite
    limits: Limits = "provisional"
    cleared: frozenset[int] = frozenset()
    searches_left: int = _MOST_SEARCHES


def next_step(question: Question, outcomes: Sequence[Outcome]) -> Run | Decision:
    """Given the outcomes of the runs that it has asked for so far, what to run next, or the verdict."""
    steps = _steps(question)
    try:
        run = next(steps)
        for outcome in outcomes:
            run = steps.send(outcome)
    except StopIteration as end:
        decision: Decision = end.value
        return replace(decision, verdict=_unless_in_doubt(question, decision.verdict, outcomes))
    return run


def decide(question: Question, execute: Execute) -> Decision:
    outcomes: list[Outcome] = []
    while isinstance(step := next_step(question, outcomes), Run):
        outcomes.append(execute(step))
    return step


def _unless_in_doubt(question: Question, verdict: Verdict, outcomes: Sequence[Outcome]) -> Verdict:
    if isinstance(verdict, Missed):
        return misses.unless_skipped(question, verdict, outcomes)
    if isinstance(verdict, Detected):
        return detections.unless_overlooked(question, verdict)
    return verdict


def _steps(question: Question) -> Steps[Decision]:
    plan, name = question.plan, question.visible.name
    if question.recheck and (kept := (yield from detections.recheck(question, question.recheck))):
        return Decision(kept, question.known)
    if COLLECTION in question.known.broken:
        error = f" ({question.known.collection_error})" if question.known.collection_error else ""
        verdict = Unmeasured(f"the tests cannot be collected in a copy of the project{error}")
        return Decision(verdict, question.known)
    if question.earlier and not question.recheck:
        isolation = safest(plan.isolation, question.known.isolation_for(question.earlier.tests))
        if again := (yield from retries.by_known_tests(question, isolation)):
            return Decision(again, question.known)
    if plan.subset == () and safest(plan.isolation, question.known.isolation) != "fresh":
        return Decision(misses.missed(question, None, ()), question.known)
    attempt: _Attempt | None = _Attempt(plan.isolation, plan.subset)
    fail_without_seed: frozenset[int] = frozenset()
    while attempt:
        isolation = safest(attempt.isolation, question.known.isolation_for(attempt.subset))
        attempt = replace(
            attempt, isolation=isolation, subset=None if isolation == "fresh" else attempt.subset
        )
        result = yield from _try(question, attempt)
        if isinstance(result, Detected | Escalate):
            question = replace(question, known=question.known | Knowledge(flaky=result.flaky))
        if not isinstance(result, Escalate):
            if fail_without_seed and not isinstance(result, Unmeasured):
                learned = fail_in_forks(fail_without_seed, attempt.isolation)
                return Decision(result, question.known | learned)
            return Decision(result, question.known)
        fail_without_seed = result.fail_without_seed or fail_without_seed
        attempt = _escalated(attempt, result)
        if not attempt and result.fail_without_seed:
            verdict = Unmeasured(f"{name(min(fail_without_seed))} also fails with no seed")
            return Decision(verdict, question.known | Knowledge(broken=fail_without_seed))
    verdict = Unmeasured("the tests gave another result each time that they ran", not question.alone)
    return Decision(verdict, question.known)


def _try(question: Question, attempt: _Attempt) -> Steps[Verdict | Escalate]:
    """Search for failing tests, up to the cap. Then confirm them, or prove the miss."""
    plan, visible, known = question.plan, question.visible, question.known
    fail_anyway = visible.failed | known.broken | attempt.cleared
    search = Run(
        attempt.isolation,
        attempt.subset or visible.tests,
        plan.change,
        attempt.limits,
        cap=question.cap,
        ignored=fail_anyway | known.flaky,
        replay=attempt.limits == "provisional" and not plan.cheap_suite,  # else new processes are affordable
        reliable=question.reliable.intersection(attempt.subset or ()),
        checkpoints=misses.checkpoints(plan, attempt.isolation, attempt.subset),
        seeded_value=plan.seeded_value,
    )
    outcome = yield search
    if outcome.unavailable and attempt.isolation == "fresh":
        return Unmeasured(outcome.unavailable)
    if outcome.unavailable:
        return Escalate(Reason.ISOLATION_UNAVAILABLE)
    hits = {test: cause for test, cause in outcome.failures.items() if test not in fail_anyway}
    if outcome.refused:
        return (yield from detections.despite_refusal(question, search, hits, outcome.refused))
    if hits:
        return (yield from detections.confirm(question, search, outcome, hits))
    return (yield from misses.prove(question, search, outcome))


def _escalated(attempt: _Attempt, why: Escalate) -> _Attempt | None:
    """None if there is nothing left to try."""
    match why.reason:
        case Reason.ISOLATION_UNAVAILABLE:
            return _safer(attempt, attempt.subset, attempt.limits)
        case Reason.ISOLATION_CANNOT_PROVE_MISS:
            return _safer(attempt, None, attempt.limits)
        case Reason.FAILS_WITHOUT_SEED:
            return _safer(attempt, None, "final")
        case Reason.OTHER_TESTS_MAY_DETECT:
            return replace(attempt, subset=None)
        case Reason.FAILURE_NOT_CONFIRMED:
            left = attempt.searches_left - (attempt.subset is None)
            again = _Attempt(attempt.isolation, None, "final", attempt.cleared | why.cleared, left)
            return again if left else _safer(attempt, None, "final")


def _safer(attempt: _Attempt, subset: tuple[int, ...] | None, limits: Limits) -> _Attempt | None:
    if attempt.isolation == "fresh":
        return None
    return _Attempt(ISOLATIONS[ISOLATIONS.index(attempt.isolation) + 1], subset, limits)
