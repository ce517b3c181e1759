"""Looking again at what is in doubt, with no other worker running, and putting the verdicts into words."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Seed, Trial, to_spans
from pytest_faultseed.trials.reach.survey import Survey, unexpected
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import (
    COLLECTION,
    ISOLATIONS,
    SHUTDOWN,
    Isolation,
    Run,
    VisibleRun,
    only_tests,
    safest,
)
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.verdict import (
    Detected,
    Knowledge,
    Missed,
    Question,
    Unmeasured,
    Verdict,
)

_SECOND_CHANCES = 3


@dataclass(frozen=True, slots=True)
class AfterReview:
    verdicts: Mapping[Seed, Verdict]
    known: Knowledge
    retried: Set[Seed]


def known_from(survey: Survey) -> Knowledge:
    return Knowledge(flaky=survey.failed, isolation=survey.isolation, why_slower=survey.why_slower)


def second_chances(survey: Survey, visible: VisibleRun, execute: Execute) -> Knowledge:
    """Run the tests that failed in the survey again, untraced, to see which of them are broken."""
    isolation: Isolation
    failing, learned, error = survey.failed, Knowledge(), None
    for isolation in dict.fromkeys([safest("import", survey.isolation), "fresh"]):
        for _ in range(_SECOND_CHANCES):
            if not failing:
                return learned
            tests = visible.tests if SHUTDOWN in failing else range(max(failing) + 1)
            outcome = execute(Run(isolation, tests, limits="unseeded"))
            recovered = failing - unexpected(visible, outcome)
            if isolation == "fresh" and survey.isolation != "fresh":
                learned |= Knowledge(fail_in_forks=dict.fromkeys(recovered, isolation))
            failing, error = failing - recovered, outcome.error
    return learned | Knowledge(broken=failing, collection_error=error)


def review(
    verdicts: Mapping[Seed, Verdict],
    known: Knowledge,
    may_have_collided: Set[int],
    question_for: Callable[[Seed], Question],
    execute: Execute,
    spared: Set[int] = frozenset(),
) -> AfterReview:
    """Decide again on each seed whose verdict rests on a test that has since come into doubt.

    `spared` tests are not run again only to see that they still pass.
    """
    verdicts = dict(verdicts)
    in_doubt = _failing_now(verdicts, spared, execute) | may_have_collided
    retried: set[Seed] = set()

    def needs_retry(seed: Seed) -> bool:
        verdict = verdicts[seed]
        if not isinstance(verdict, Detected):
            return waits_to_be_alone(verdict)
        doubted = known.flaky if seed in retried else known.flaky | in_doubt
        return verdict.confirmed <= doubted and not verdict.allows_for_flakiness

    # Looking at one seed can show a test to be flaky, which calls another into doubt.
    while seeds := list(filter(needs_retry, verdicts)):
        for seed in seeds:
            verdict = verdicts[seed]
            earlier = verdict if isinstance(verdict, Detected) else None
            decision = decide(replace(question_for(seed), known=known, alone=True, recheck=earlier), execute)
            verdicts[seed], known = decision.verdict, decision.known
            retried.add(seed)
    steady = {seed: _without_flaky_hits(verdict, known) for seed, verdict in verdicts.items()}
    return AfterReview(steady, known, retried)


def waits_to_be_alone(verdict: Verdict) -> bool:
    return isinstance(verdict, Unmeasured) and verdict.retry_alone


def _failing_now(verdicts: Mapping[Seed, Verdict], spared: Set[int], execute: Execute) -> set[int]:
    """Find the hits that fail with no seed. A seed may have spoilt something after the controls passed."""
    detections = [verdict for verdict in verdicts.values() if isinstance(verdict, Detected)]
    tests = only_tests({min(verdict.confirmed) for verdict in detections} - spared)
    if not tests:
        return set()
    quickest = min((verdict.isolation for verdict in detections), key=ISOLATIONS.index)
    failing = set(tests) - execute(Run(quickest, tests)).passed
    return {test for verdict in detections if min(verdict.confirmed) in failing for test in verdict.confirmed}


def _without_flaky_hits(verdict: Verdict, known: Knowledge) -> Verdict:
    if not isinstance(verdict, Detected) or verdict.allows_for_flakiness:
        return verdict
    hits = {test: cause for test, cause in verdict.hits.items() if test not in known.flaky}
    return replace(verdict, hits=hits)


def trial_of(seed: Seed, question: Question, verdict: Verdict) -> Trial:
    """Give a verdict as the run file has it."""
    plan, visible = question.plan, question.visible
    reached_by = to_spans(plan.reached_by)
    trial = Trial(seed, "unmeasured", reached_by=reached_by, at_import=plan.at_import, confirmed=False)
    if isinstance(verdict, Unmeasured):
        return replace(trial, reason=verdict.reason)
    trial = replace(trial, isolation="fresh" if verdict.isolation == "plain" else verdict.isolation)
    if isinstance(verdict, Missed):
        trial = replace(trial, confirmed=verdict.isolation == "plain")
        return replace(trial, status="missed" if plan.reached else "unreached")
    passing = [test for test in visible.tests if test not in visible.failed]
    nearest_test = {COLLECTION: passing[0], SHUTDOWN: passing[-1]}
    hits = sorted({nearest_test.get(test, test) for test in verdict.hits})[: question.cap]
    return replace(trial, status="detected", cause=next(iter(verdict.hits.values())), hits=tuple(hits))


def notes_on(after: AfterReview, survey: Survey, visible: VisibleRun, why_no_swap: str | None) -> list[str]:
    """Tell the user why seeds ran slowly, and which tests are flaky."""
    known, notes = after.known, []
    if survey.why_no_import:
        notes.append(_slower_way("Some seeds", "fresh", survey.why_no_import))
    if known.why_slower:
        notes.append(_slower_way("Seeds", known.isolation, known.why_slower))
    elif why_no_swap:
        notes.append(_slower_way("Seeds", "import", why_no_swap))
    if known.fail_in_forks:
        test, isolation = min(known.fail_in_forks.items())
        why = f"{visible.name(test)} fails in a fork even with no seed"
        notes.append(_slower_way("Some seeds", isolation, why))
    if survey.missing_name:
        notes.append(f"This pytest has no `{survey.missing_name}`, so seeds ran by its public API alone.")
    if flaky := known.flaky - known.broken - known.fail_in_forks.keys():
        others = f" and {len(flaky) - 1} more" if len(flaky) > 1 else ""
        retried = ", and the seeds in doubt were run again one at a time" if after.retried else ""
        notes.append(
            f"{visible.name(min(flaky))}{others} sometimes failed whatever the seed, by chance or "
            f"by colliding with another worker. Only failures that came every time were counted{retried}."
        )
    return notes


def _slower_way(which: str, isolation: Isolation, why: str) -> str:
    way = "a new interpreter" if isolation == "fresh" else "a new import"
    return f"{which} ran the slower way, each with {way}, because {why}."
