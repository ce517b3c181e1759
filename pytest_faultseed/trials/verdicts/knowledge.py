"""What the runs so far have shown about the tests, whatever the seed."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from pytest_faultseed.trials.reach.survey import Survey, unexpected
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import SHUTDOWN, Isolation, Run, safest
from pytest_faultseed.trials.runs.visible_run import VisibleRun

_SECOND_CHANCES = 3


@dataclass(frozen=True, slots=True)
class Knowledge:
    flaky: frozenset[int] = frozenset()  # seen to both pass and fail on the same code
    broken: frozenset[int] = frozenset()  # passed in the visible run, and fail in a workspace with no seed
    collection_error: str | None = None  # if COLLECTION is broken
    fail_in_forks: Mapping[int, Isolation] = field(default_factory=dict)  # with one in which each passes
    isolation: Isolation = "swap"  # the quickest that can be trusted for any test
    why_slower: str | None = None  # if that is not the quickest that was allowed

    def __or__(self, other: Knowledge) -> Knowledge:
        isolation, ours, theirs = (
            safest(self.isolation, other.isolation),
            self.fail_in_forks,
            other.fail_in_forks,
        )
        return Knowledge(
            self.flaky | other.flaky,
            self.broken | other.broken,
            self.collection_error or other.collection_error,
            {test: safest(ours.get(test, "swap"), theirs.get(test, "swap")) for test in (*ours, *theirs)},
            isolation,
            self.why_slower if isolation == self.isolation else other.why_slower,
        )

    def isolation_for(self, tests: Container[int] | None) -> Isolation:
        """The quickest that can be trusted for these tests. None is the whole suite."""
        concerned = (test for test in self.fail_in_forks if tests is None or test < 0 or test in tests)
        return safest(self.isolation, *(self.fail_in_forks[test] for test in concerned))


def fail_in_forks(tests: Iterable[int], isolation: Isolation) -> Knowledge:
    """`isolation` is one in which they pass."""
    return Knowledge(fail_in_forks=dict.fromkeys(tests, isolation))


def from_survey(survey: Survey) -> Knowledge:
    return Knowledge(flaky=survey.failed, isolation=survey.isolation, why_slower=survey.why_slower)


def from_second_chances(survey: Survey, visible: VisibleRun, execute: Execute) -> Knowledge:
    """Run the tests that failed in the survey again, untraced. No other worker may run meanwhile."""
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
                learned |= fail_in_forks(recovered, isolation)
            failing, error = failing - recovered, outcome.error
    return learned | Knowledge(broken=failing, collection_error=error)
