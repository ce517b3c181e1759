"""From outcomes to a verdict: the quickest way first, and a safer one whenever that leaves a doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import (
    COLLECTION,
    FORKED,
    SHUTDOWN,
    Isolation,
    Limits,
    Run,
    VisibleRun,
    next_safer,
    safest,
)
from pytest_faultseed.trials.verdicts import detections
from pytest_faultseed.trials.verdicts.verdict import (
    Decision,
    Detected,
    Escalate,
    Knowledge,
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
    """One way to search for the tests that fail."""

    isolation: Isolation
    subset: tuple[int, ...] | None  # None: the whole suite
    limits: Limits = "provisional"
    cleared: frozenset[int] = frozenset()
    searches_left: int = _MOST_SEARCHES


def decide(question: Question, execute: Execute) -> Decision:
    """Carry out each run that `next_step` asks for, until there is a verdict."""
    outcomes: list[Outcome] = []
    while isinstance(step := next_step(question, outcomes), Run):
        outcomes.append(execute(step))
    return step


def next_step(question: Question, outcomes: Sequence[Outcome]) -> Run | Decision:
    """Say what to run next, or give the verdict. `outcomes` are of the runs that it has asked for so far."""
    steps = _steps(question)
    try:
        run = next(steps)
        for outcome in outcomes:
            run = steps.send(outcome)
    except StopIteration as end:
        decision: Decision = end.value
        return replace(decision, verdict=_unless_skipped(question, decision.verdict, outcomes))
    return run


def _steps(question: Question) -> Steps[Decision]:
    plan, known = question.plan, question.known
    if question.recheck:
        kept = yield from detections.recheck(question, question.recheck)
        if kept:
            return Decision(kept, known)
    if COLLECTION in known.broken:
        reason = "the tests cannot be collected in a copy of the project"
        if known.collection_error:
            reason += f" ({known.collection_error})"
        return Decision(Unmeasured(reason), known)
    if question.earlier and not question.recheck:
        again = yield from detections.by_known_tests(question, question.earlier)
        if again:
            return Decision(again, known)
    if plan.subset == ():
        return Decision(_missed(question, None), known)
    isolation = safest(plan.isolation, known.isolation_for(plan.sample))
    if plan.sample and isolation in FORKED and not (plan.doubt or known.broken):
        outcome = yield Run(isolation, plan.sample, plan.change, "provisional", cap=1)
        if outcome.clean:
            return Decision(Missed(isolation), known)
    return (yield from _attempts(question))


def _attempts(question: Question) -> Steps[Decision]:
    """Try the seed as its plan says, and then in ever safer ways."""
    attempt: _Attempt | None = _Attempt(question.plan.isolation, question.plan.subset)
    fail_without_seed: frozenset[int] = frozenset()
    while attempt:
        isolation = safest(attempt.isolation, question.known.isolation_for(attempt.subset))
        attempt = replace(attempt, isolation=isolation)
        if isolation not in FORKED:
            attempt = replace(attempt, subset=None)
        result = yield from _try(question, attempt)
        if isinstance(result, Detected | Escalate):
            question = replace(question, known=question.known | Knowledge(flaky=result.flaky))
        if isinstance(result, Unmeasured):
            return Decision(result, question.known)
        if not isinstance(result, Escalate):
            learned = Knowledge(fail_in_forks=dict.fromkeys(fail_without_seed, isolation))
            return Decision(result, question.known | learned)
        fail_without_seed = result.fail_without_seed or fail_without_seed
        attempt = _escalated(attempt, result)
        if not attempt and result.fail_without_seed:
            verdict = Unmeasured(f"{question.visible.name(min(fail_without_seed))} also fails with no seed")
            return Decision(verdict, question.known | Knowledge(broken=fail_without_seed))
    verdict = Unmeasured("the tests gave another result each time that they ran", not question.alone)
    return Decision(verdict, question.known)


def _try(question: Question, attempt: _Attempt) -> Steps[Verdict | Escalate]:
    """Search for failing tests, up to the cap. Then confirm them, or propose a miss."""
    visible, known = question.visible, question.known
    fail_anyway = visible.failed | known.broken | attempt.cleared
    search = Run(
        attempt.isolation,
        attempt.subset or visible.tests,
        question.plan.change,
        attempt.limits,
        cap=question.cap,
        ignored=fail_anyway | known.flaky,
        replay=attempt.limits == "provisional",
        reliable=question.reliable.intersection(attempt.subset or ()),
    )
    outcome = yield search
    if outcome.unavailable:
        if attempt.isolation in FORKED:
            return Escalate(Reason.ISOLATION_UNAVAILABLE)
        return Unmeasured(outcome.unavailable)
    hits = {test: cause for test, cause in outcome.failures.items() if test not in fail_anyway}
    if attempt.isolation == "plain":  # it knows no cap
        steady_first = sorted(hits, key=lambda test: test in known.flaky)
        hits = {test: hits[test] for test in steady_first[: question.cap]}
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
    return _missed(question, attempt.isolation)


def _escalated(attempt: _Attempt, why: Escalate) -> _Attempt | None:
    """Give the attempt that follows, or None if there is nothing left to try."""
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
            left = attempt.searches_left
            if attempt.subset is None:
                left -= 1
            if not left:
                return _safer(attempt, None, "final")
            return _Attempt(attempt.isolation, None, "final", attempt.cleared | why.cleared, left)


def _safer(attempt: _Attempt, subset: tuple[int, ...] | None, limits: Limits) -> _Attempt | None:
    if attempt.isolation not in FORKED:
        return None
    return _Attempt(next_safer(attempt.isolation), subset, limits)


def _missed(question: Question, isolation: Isolation | None) -> Missed | Unmeasured:
    """Give the verdict on a seed for which no test has failed."""
    if doubt := question.plan.doubt or why_no_miss(question.known, question.visible, question.on_server):
        return Unmeasured(doubt)
    return Missed(isolation)


def why_no_miss(known: Knowledge, visible: VisibleRun, on_server: bool) -> str | None:
    """Say why no seed at all can count as missed, if so: a broken test might have detected it."""
    if not known.broken:
        return None
    test = visible.name(min(known.broken))
    if on_server:
        return (
            f"{test} fails in a second run with no seed, perhaps for what the first left on a server; "
            "give --faultseed-reset"
        )
    return f"{test} fails in a copy of the project even with no seed; deselect it"


def _unless_skipped(question: Question, verdict: Verdict, outcomes: Sequence[Outcome]) -> Verdict:
    """Doubt a miss if a test skipped itself, as it may when another worker holds its port or file."""
    skipped = {test for outcome in outcomes for test in outcome.skipped}
    newly_skipped = (skipped - question.visible.skipped) & question.plan.use_shared_resources
    if isinstance(verdict, Missed) and newly_skipped and not question.alone:
        return Unmeasured(f"{question.visible.name(min(newly_skipped))} skipped itself", retry_alone=True)
    return verdict
