"""A last look at the verdicts, with no other worker running and all that is known about the tests."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import ISOLATIONS, Run
from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.knowledge import Knowledge
from pytest_faultseed.trials.verdicts.values import Detected, Question, Unmeasured, Verdict


@dataclass(frozen=True, slots=True)
class Findings:
    verdicts: Mapping[Seed, Verdict]
    known: Knowledge
    retried: Set[Seed]


def review(
    verdicts: Mapping[Seed, Verdict],
    known: Knowledge,
    may_have_collided: Set[int],
    question_for: Callable[[Seed], Question],
    execute: Execute,
    spared: Set[int] = frozenset(),
) -> Findings:
    """`spared` tests are not run again only to see that they still pass."""
    verdicts = dict(verdicts)
    in_doubt = _failing_now(verdicts, spared, execute) | may_have_collided
    retried: set[Seed] = set()
    # Looking at one seed can show a test to be flaky, which calls another into doubt.
    while seeds := [
        seed
        for seed, verdict in verdicts.items()
        if _needs_retry(verdict, known.flaky, frozenset() if seed in retried else in_doubt | known.flaky)
    ]:
        for seed in seeds:
            verdict = verdicts[seed]
            earlier = verdict if isinstance(verdict, Detected) else None
            decision = decide(replace(question_for(seed), known=known, alone=True, recheck=earlier), execute)
            verdicts[seed], known = decision.verdict, decision.known
            retried.add(seed)
    return Findings({seed: _without(known.flaky, each) for seed, each in verdicts.items()}, known, retried)


def waits_to_be_alone(verdict: Verdict) -> bool:
    return isinstance(verdict, Unmeasured) and verdict.retry_alone


def _needs_retry(verdict: Verdict, flaky: Set[int], in_doubt: Set[int]) -> bool:
    if isinstance(verdict, Detected):
        doubted = verdict.confirmed <= flaky or verdict.confirmed <= in_doubt
        return doubted and not verdict.allows_for_flakiness
    return waits_to_be_alone(verdict)


def _failing_now(verdicts: Mapping[Seed, Verdict], spared: Set[int], execute: Execute) -> set[int]:
    """A seed may have spoilt something outside the workspace, after the controls had passed."""
    detections = [verdict for verdict in verdicts.values() if isinstance(verdict, Detected)]
    tests = sorted({first for verdict in detections if (first := min(verdict.confirmed)) >= 0} - spared)
    if not tests:
        return set()
    quickest = min((verdict.isolation for verdict in detections), key=ISOLATIONS.index)
    failing = set(tests) - execute(Run(quickest, tuple(tests))).passed
    return {test for verdict in detections if min(verdict.confirmed) in failing for test in verdict.confirmed}


def _without(flaky: Set[int], verdict: Verdict) -> Verdict:
    if not isinstance(verdict, Detected) or verdict.allows_for_flakiness:
        return verdict
    return replace(verdict, hits={test: cause for test, cause in verdict.hits.items() if test not in flaky})
