"""A last look at the verdicts, with no other worker running and all that is known about the tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.verdicts.judge import Judge, Verdict
from pytest_faultseed.trials.workers.bench import ISOLATIONS, Bench, Experience


def review(
    verdicts: dict[str, Verdict],
    bench: Bench,
    experience: Experience,
    survey: Survey,
    contested: bool,
    judge: Callable[[Seed], Judge],
) -> tuple[list[Trial], list[str]]:
    """The trials that changed, and notes for the user."""
    before = {name: verdict.trial for name, verdict in verdicts.items()}
    unsteady = experience.unsteady
    experience.controls.clear()
    shaky = _failing_now(verdicts, bench) | (survey.sightings.outside if contested else set())
    looked_at: set[str] = set()

    def needs_a_look(name: str, verdict: Verdict) -> bool:
        if verdict.witnesses and verdict.witnesses <= unsteady and not verdict.hardened:
            return True
        doubted = bool(verdict.witnesses) and verdict.witnesses <= shaky | unsteady
        return verdict.waiting or (doubted and name not in looked_at and not verdict.hardened)

    # Looking at one seed can show a test to be unsteady, which calls another into doubt.
    while names := [name for name, verdict in verdicts.items() if needs_a_look(name, verdict)]:
        for name in names:
            verdict = verdicts[name]
            looked_at.add(name)
            hardened = bool(verdict.witnesses) and min(verdict.witnesses) in unsteady
            if verdict.witnesses and judge(verdict.trial.seed).stands(verdict):
                verdicts[name] = replace(verdict, hardened=hardened)
            else:
                verdicts[name] = replace(
                    judge(verdict.trial.seed).verdict(verdict.fresh), fresh=verdict.fresh
                )
    after = {name: _without_unsteady(verdict, unsteady) for name, verdict in verdicts.items()}
    return [trial for name, trial in after.items() if trial != before[name]], _notes(
        experience, survey, looked_at
    )


def _failing_now(verdicts: dict[str, Verdict], bench: Bench) -> set[int]:
    """A seed may have spoilt something outside the workspace, after the controls had passed."""
    detections = [verdict for verdict in verdicts.values() if verdict.witnesses]
    witnesses = sorted({first for verdict in detections if (first := min(verdict.witnesses)) >= 0})
    if not witnesses:
        return set()
    quickest = min(ISOLATIONS.index(verdict.trial.isolation or "fresh") for verdict in detections)
    failing = set(witnesses) - bench.control(ISOLATIONS[quickest], witnesses).passed
    return {test for verdict in detections if min(verdict.witnesses) in failing for test in verdict.witnesses}


def _without_unsteady(verdict: Verdict, unsteady: set[int]) -> Trial:
    steady = tuple(test for test in verdict.trial.hits if test not in unsteady)
    return replace(verdict.trial, hits=steady) if steady and not verdict.hardened else verdict.trial


def _notes(experience: Experience, survey: Survey, looked_at: set[str]) -> list[str]:
    unsteady = experience.unsteady - survey.broken
    if not unsteady:
        return []
    others = f" and {len(unsteady) - 1} more" if len(unsteady) > 1 else ""
    retried = ", and the seeds in doubt were run again one at a time" if looked_at else ""
    return [
        f"{experience.baseline.name(min(unsteady))}{others} sometimes failed whatever the seed, by chance or "
        f"by colliding with another worker. Only failures that came every time were counted{retried}."
    ]
