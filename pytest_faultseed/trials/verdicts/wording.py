"""Verdicts as the run file has them, and the notes that go with them."""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial, to_spans
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Isolation
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.verdicts.review import Findings
from pytest_faultseed.trials.verdicts.values import Missed, Question, Unmeasured, Verdict


def trial_of(seed: Seed, question: Question, verdict: Verdict) -> Trial:
    plan, visible = question.plan, question.visible
    reached_by = to_spans(plan.reached_by)
    trial = Trial(seed, "unmeasured", reached_by=reached_by, at_import=plan.at_import, confirmed=False)
    if isinstance(verdict, Unmeasured):
        return replace(trial, reason=verdict.reason)
    trial = replace(trial, isolation="fresh" if verdict.isolation == "plain" else verdict.isolation)
    if isinstance(verdict, Missed):
        return replace(
            trial, status="missed" if plan.reached else "unreached", confirmed=verdict.isolation == "plain"
        )
    passing = [test for test in visible.tests if test not in visible.failed]
    stand_in = {COLLECTION: passing[0], SHUTDOWN: passing[-1]}
    hits = sorted({stand_in.get(test, test) for test in verdict.hits})[: question.cap]
    return replace(trial, status="detected", cause=next(iter(verdict.hits.values())), hits=tuple(hits))


def _slower_way(isolation: Isolation, why: str, which: str = "Seeds") -> str:
    way = "a new interpreter" if isolation == "fresh" else "a new import"
    return f"{which} ran the slower way, each with {way}, because {why}."


def notes_on(
    review: Findings, survey: Survey, visible: VisibleRun, why_no_swap: str | None
) -> tuple[str, ...]:
    known, notes = review.known, []
    if survey.why_no_import:
        notes.append(_slower_way("fresh", survey.why_no_import, "Some seeds"))
    if known.why_slower:
        notes.append(_slower_way(known.isolation, known.why_slower))
    elif why_no_swap:
        notes.append(_slower_way("import", why_no_swap))
    if known.fail_in_forks:
        test, isolation = min(known.fail_in_forks.items())
        why = f"{visible.name(test)} fails in a fork even with no seed"
        notes.append(_slower_way(isolation, why, "Some seeds"))
    if survey.missing_name:
        notes.append(f"This pytest has no `{survey.missing_name}`, so seeds ran by its public API alone.")
    if flaky := known.flaky - known.broken - known.fail_in_forks.keys():
        others = f" and {len(flaky) - 1} more" if len(flaky) > 1 else ""
        retried = ", and the seeds in doubt were run again one at a time" if review.retried else ""
        notes.append(
            f"{visible.name(min(flaky))}{others} sometimes failed whatever the seed, by chance or "
            f"by colliding with another worker. Only failures that came every time were counted{retried}."
        )
    return tuple(notes)
