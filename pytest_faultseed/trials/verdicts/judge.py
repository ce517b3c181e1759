"""From runs to a verdict: the quickest way first, and a safer one whenever that leaves a doubt."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Cause, Isolation, Trial, to_spans
from pytest_faultseed.trials.reach.plans import Plan, Planner
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.runs.orders import COLLECTION, SHUTDOWN
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.verdicts.confirmation import UNSTEADY_ROUNDS, confirm
from pytest_faultseed.trials.workers.bench import ISOLATIONS, Bench, Case, Experience
from pytest_faultseed.trials.workers.limits import HASTY, PATIENT

_CAUTIOUS_ROUNDS = 4
_MOST_SEARCHES = 6


@dataclass(frozen=True, slots=True)
class Verdict:
    trial: Trial
    witnesses: Set[int] = frozenset()  # the confirmed failures
    sequence: Sequence[int] = ()  # the tests that were run to confirm them
    waiting: bool = False  # can be judged only while no other worker runs
    hardened: bool = False  # confirmed often enough for an unsteady test
    fresh: bool = False  # was asked for in fresh isolation


class _MustBeAlone(Exception):
    def __init__(self, test: int) -> None:
        self.test = test


class Judge:
    """Judges one seed."""

    def __init__(
        self, case: Case, bench: Bench, experience: Experience, survey: Survey, planner: Planner, alone: bool
    ) -> None:
        self._case = case
        self._bench = bench
        self._experience = experience
        self._baseline = experience.baseline
        self._survey = survey
        self._alone = alone
        self._cheap = planner.means.cheap
        self._plan: Plan = planner.plan(case)
        self._patience = HASTY
        self._muddled: Set[int] = frozenset()

    def verdict(self, fresh: bool = False, head_start: Outcome | None = None) -> Verdict:
        """`head_start` is a search of the whole suite after a new import, if one has been made."""
        try:
            return self._climb(fresh, head_start)
        except _MustBeAlone as cause:
            return replace(self._unmeasured(self._unreliable(cause.test)), waiting=True)

    def stands(self, verdict: Verdict) -> bool:
        """Whether a detection holds up now that no other worker runs."""
        first = min(verdict.witnesses)
        tests = verdict.sequence[: None if first == SHUTDOWN else bisect.bisect(verdict.sequence, first)]
        rounds = UNSTEADY_ROUNDS if first in self._experience.unsteady else 1
        isolation = verdict.trial.isolation or "fresh"
        return bool(confirm(self._bench, self._case, isolation, tests, {first}, rounds).upheld)

    def _climb(self, fresh: bool, head_start: Outcome | None) -> Verdict:
        subset = None if fresh else self._plan.subset
        if subset == ():
            return self._undetected(None)
        start = max(map(ISOLATIONS.index, ("fresh" if fresh else self._plan.isolation, self._survey.floor)))
        failed_with: Set[int] = frozenset()
        for isolation in ISOLATIONS[start:]:
            verdict = None
            if subset and isolation != "fresh":
                outcome = self._search(isolation, subset, self._ignored())
                if outcome.refused:
                    continue
                if not (self._hits(outcome) or self._can_miss(isolation)):
                    subset = None
                    continue
                verdict, subset = self._by_subset(isolation, subset, outcome), None
            failed_with, self._muddled = self._muddled or failed_with, frozenset()
            verdict = verdict or self._by_whole(isolation, head_start if isolation == "import" else None)
            if verdict:
                if failed_with:
                    self._survey.distrust_below(isolation, self._baseline.name(min(failed_with)))
                return verdict
        self._survey.broken |= self._muddled
        if self._muddled:
            return self._unmeasured(self._unreliable(min(self._muddled)))
        return self._unmeasured("the tests gave another result each time that they ran")

    def _search(
        self, isolation: Isolation, subset: tuple[int, ...] | None, ignored: frozenset[int]
    ) -> Outcome:
        replay = self._patience is HASTY and not self._cheap  # a cheap suite can afford new processes
        digests = self._can_miss(isolation)
        return self._bench.search(self._case, isolation, subset, ignored, self._patience, replay, digests)

    def _can_miss(self, isolation: Isolation) -> bool:
        return isolation != "swap" or self._plan.swap_can_miss

    def _by_subset(self, isolation: Isolation, subset: tuple[int, ...], outcome: Outcome) -> Verdict | None:
        if hits := self._hits(outcome):
            return self._confirm_quickly(isolation, hits, outcome)
        outside = self._survey.sightings.outside
        if outcome.unfinished or None in outcome.states or not outside.isdisjoint(subset):
            return None
        # The other tests are left out on two proofs: the seed leaves them the same state, and
        # without them these tests still run every line of the file that they ran among them.
        source = self._case.seed.path
        reference = self._bench.reference(self._case, isolation, subset)
        if not (reference.clean and reference.sightings and reference.states == outcome.states):
            return None
        if reference.files_left != outcome.files_left:
            return None
        among, apart = (seen.lines.get(source, {}) for seen in (self._survey.sightings, reference.sightings))
        if any(among.get(test, 0) & ~apart.get(test, 0) for test in subset):
            return None
        return self._undetected(isolation)

    def _by_whole(self, isolation: Isolation, outcome: Outcome | None) -> Verdict | None:
        cleared: set[int] = set()
        for _ in range(_MOST_SEARCHES):
            ignored = self._ignored() | cleared
            outcome = outcome or self._search(isolation, None, ignored)
            if outcome.refused:
                return None
            hits = {test: cause for test, cause in self._hits(outcome).items() if test not in cleared}
            if not hits:
                self._insist_on_skipped(outcome)
                settled = self._can_miss(isolation) and not outcome.unfinished
                return self._undetected(isolation) if settled else None
            hasty = self._patience is HASTY and outcome.stopped
            verdict = self._confirm_quickly(isolation, hits, outcome)
            if not verdict and not hasty:
                verdict = self._confirm_in_context(isolation, hits, cleared)
            if verdict or self._muddled:
                return verdict
            outcome = None
        return None

    def _confirm_quickly(
        self, isolation: Isolation, hits: Mapping[int, Cause], outcome: Outcome
    ) -> Verdict | None:
        """Run only the tests that failed. Most failures need nothing else."""
        self._patience = PATIENT
        steady = {test: cause for test, cause in hits.items() if test not in self._experience.unsteady}
        if not steady and not self._alone:
            raise _MustBeAlone(min(hits))
        if not steady or SHUTDOWN in steady:
            return None
        if steady.keys() == outcome.confirmed or (
            steady.keys() == outcome.repeated
            and self._proven(steady.keys())
            and self._bench.known_control(isolation, tuple(steady)).confirmed
        ):
            return self._detected(isolation, steady, {min(steady)}, tuple(steady))
        stopped = outcome.stopped
        # Waiting out a hang is slow, so one is enough, and none is needed beside a plain failure.
        suspects = steady.keys() - stopped or {min(steady)}
        proven = self._proven(suspects)
        rounds = 1 if suspects <= stopped or (proven and not self._cheap) else _CAUTIOUS_ROUNDS
        if isolation != "swap" and (proven or COLLECTION in suspects):
            rounds = 1
        tests = tuple(sorted(suspects - {COLLECTION}))
        found = confirm(self._bench, self._case, isolation, tests, suspects, rounds, reuse_control=True)
        return self._detected(isolation, steady, suspects, tests) if found.upheld == suspects else None

    def _confirm_in_context(
        self, isolation: Isolation, hits: Mapping[int, Cause], cleared: set[int]
    ) -> Verdict | None:
        """Run the suite up to the last failure, for tests that depend on earlier ones or on chance."""
        unsteady = self._experience.unsteady
        tests = range(len(self._baseline.ids) if SHUTDOWN in hits else max(hits) + 1)
        hardened = hits.keys() <= unsteady
        rounds = UNSTEADY_ROUNDS if hardened else _CAUTIOUS_ROUNDS
        found = confirm(self._bench, self._case, isolation, tests, hits.keys(), rounds)
        cleared |= found.cleared
        upheld = found.upheld if hardened else found.upheld - unsteady
        if upheld:
            unsteady |= found.cleared
            verdict = self._detected(isolation, {test: hits[test] for test in sorted(upheld)}, upheld, tests)
            return replace(verdict, hardened=hardened)
        if found.control_died and isolation == "swap":  # not chance: a fork has lost something
            self._muddled = found.muddled
            return None
        unsteady |= {*found.cleared, *found.muddled}
        if hardened:
            self._muddled = found.muddled
        return None

    def _proven(self, tests: Set[int]) -> bool:
        """Whether one repeat is enough: chance seldom fails two tests, or one that has often passed."""
        return len(tests) > 1 or self._experience.is_proven(min(tests))

    def _insist_on_skipped(self, outcome: Outcome) -> None:
        """A test may skip itself when another worker holds its port or file."""
        shy = (outcome.skipped - self._baseline.skipped) & self._survey.sightings.outside
        if shy and not self._alone:
            raise _MustBeAlone(min(shy))

    def _ignored(self) -> frozenset[int]:
        """Tests whose failures do not count towards the cap."""
        return self._baseline.failed | self._survey.broken | self._experience.unsteady

    def _hits(self, outcome: Outcome) -> dict[int, Cause]:
        blind = self._baseline.failed | self._survey.broken
        return {test: cause for test, cause in outcome.failures.items() if test not in blind}

    def _detected(
        self, isolation: Isolation, hits: Mapping[int, Cause], witnesses: Set[int], sequence: Sequence[int]
    ) -> Verdict:
        watchers = [test for test in range(len(self._baseline.ids)) if test not in self._baseline.failed]
        stand_in = {COLLECTION: watchers[0], SHUTDOWN: watchers[-1]}
        indexes = sorted({stand_in.get(test, test) for test in hits})[: self._experience.cap]
        trial = replace(self._trial(isolation), cause=next(iter(hits.values())), hits=tuple(indexes))
        return Verdict(trial, frozenset(witnesses), sequence)

    def _undetected(self, isolation: Isolation | None) -> Verdict:
        if self._plan.doubt:
            return self._unmeasured(self._plan.doubt)
        return Verdict(
            replace(self._trial(isolation), status="missed" if self._plan.reached else "unreached")
        )

    def _unmeasured(self, reason: str) -> Verdict:
        return Verdict(replace(self._trial(None), status="unmeasured", reason=reason))

    def _unreliable(self, test: int) -> str:
        return f"{self._baseline.name(test)} also fails with no seed"

    def _trial(self, isolation: Isolation | None) -> Trial:
        plan = self._plan
        spans = to_spans(plan.reached_by)
        return Trial(
            self._case.seed, "detected", reached_by=spans, at_import=plan.at_import, isolation=isolation
        )
