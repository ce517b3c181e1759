"""From outcomes to a verdict: the quickest way first, and a safer one whenever that leaves a doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, ISOLATIONS, SHUTDOWN, Isolation, Limits, Run, safest
from pytest_faultseed.trials.verdicts import detections, retries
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
        return replace(decision, verdict=_unless_skipped(question, decision.verdict, outcomes))
    return run


def decide(question: Question, execute: Execute) -> Decision:
    outcomes: list[Outcome] = []
    while isinstance(step := next_step(question, outcomes), Run):
        outcomes.append(execute(step))
    return step


def missed(question: Question, isolation: Isolation | None) -> Missed | Unmeasured:
    """The verdict when no test has failed for the seed."""
    if question.plan.doubt:
        return Unmeasured(question.plan.doubt)
    if broken := question.known.broken:
        test = question.visible.name(min(broken))
        if question.on_server:
            return Unmeasured(
                f"{test} fails in a second run with no seed, perhaps for what the first left on a server; "
                "give --faultseed-reset"
            )
        return Unmeasured(f"{test} fails in a copy of the project even with no seed; deselect it")
    return Missed(isolation)


def _unless_skipped(question: Question, verdict: Verdict, outcomes: Sequence[Outcome]) -> Verdict:
    """A test may skip itself when another worker holds its port or file."""
    skipped = {test for outcome in outcomes for test in outcome.skipped}
    newly_skipped = (skipped - question.visible.skipped) & question.plan.use_shared_resources
    if isinstance(verdict, Missed) and newly_skipped and not question.alone:
        return Unmeasured(f"{question.visible.name(min(newly_skipped))} skipped itself", retry_alone=True)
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
    if plan.subset == ():
        return Decision(missed(question, None), question.known)
    attempt: _Attempt | None = _Attempt(plan.isolation, plan.subset)
    fail_without_seed: frozenset[int] = frozenset()
    while attempt:
        isolation = safest(attempt.isolation, question.known.isolation_for(attempt.subset))
        attempt = replace(attempt, isolation=isolation)
        if isolation in ("fresh", "plain"):
            attempt = replace(attempt, subset=None)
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
    """Search for failing tests, up to the cap. Then confirm them, or propose a miss."""
    plan, visible, known = question.plan, question.visible, question.known
    fail_anyway = visible.failed | known.broken | attempt.cleared
    search = Run(
        attempt.isolation,
        attempt.subset or visible.tests,
        plan.change,
        attempt.limits,
        cap=question.cap,
        ignored=fail_anyway | known.flaky,
        replay=attempt.limits == "provisional",
        reliable=question.reliable.intersection(attempt.subset or ()),
    )
    outcome = yield search
    if outcome.unavailable and attempt.isolation in ("fresh", "plain"):
        return Unmeasured(outcome.unavailable)
    if outcome.unavailable:
        return Escalate(Reason.ISOLATION_UNAVAILABLE)
    hits = {test: cause for test, cause in outcome.failures.items() if test not in fail_anyway}
    if attempt.isolation == "plain":  # it knows no cap
        hits = {
            test: hits[test] for test in sorted(hits, key=lambda test: test in known.flaky)[: question.cap]
        }
    elif hits.pop(SHUTDOWN, None) and not hits:
        return Escalate(Reason.ONLY_THE_SESSION_FAILS)
    if outcome.refused:
        return (yield from detections.despite_refusal(question, search, hits, outcome.refused))
    if hits:
        return (yield from detections.confirm(question, search, outcome, hits))
    if ended := [test for test, cause in outcome.failures.items() if cause != "failure"]:
        if search.limits == "provisional":
            return Escalate(Reason.NEEDS_MORE_TIME)
        return Unmeasured(f"{visible.name(ended[0])} fails with no seed too, and with this one ends the run")
    if attempt.isolation == "plain" and outcome.failures.keys() - visible.failed - known.broken:
        return Escalate(Reason.FAILURE_NOT_CONFIRMED)  # by chance, which may hide a failure of the session
    return missed(question, attempt.isolation)


def _escalated(attempt: _Attempt, why: Escalate) -> _Attempt | None:
    """None if there is nothing left to try."""
    match why.reason:
        case Reason.ISOLATION_UNAVAILABLE:
            return _safer(attempt, attempt.subset, attempt.limits)
        case Reason.ONLY_THE_SESSION_FAILS:
            return _Attempt("plain", None)
        case Reason.FAILS_WITHOUT_SEED:
            return _safer(attempt, None, "final")
        case Reason.NEEDS_MORE_TIME:
            return replace(attempt, limits="final")
        case Reason.FAILURE_NOT_CONFIRMED:
            left = attempt.searches_left - (attempt.subset is None)
            again = _Attempt(attempt.isolation, None, "final", attempt.cleared | why.cleared, left)
            return again if left else _safer(attempt, None, "final")


def _safer(attempt: _Attempt, subset: tuple[int, ...] | None, limits: Limits) -> _Attempt | None:
    if attempt.isolation in ("fresh", "plain"):
        return None
    return _Attempt(ISOLATIONS[ISOLATIONS.index(attempt.isolation) + 1], subset, limits)
