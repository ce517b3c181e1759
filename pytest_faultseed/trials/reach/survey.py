"""The survey: a traced run with no seed. Which tests run which lines, and do they behave in a workspace?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.inside.watched_values import SPOILT
from pytest_faultseed.trials.runs.marks import VALUES
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, Isolation, Run, VisibleRun
from pytest_faultseed.trials.runs.trace import PROBES_UNFIT, Trace


class Stalled(InputError):
    """The tests passed their time limit in a workspace, with no seed."""

    def __init__(self, place: str, run: Run) -> None:
        super().__init__(
            f"with no seed, the tests stall in a copy of the project, at {place}. Look for what waits there, "
            "such as a lock or a path of the real project, or deselect that test."
        )
        self.place, self.run = place, run


@dataclass(frozen=True, slots=True)
class Survey:
    """What the survey has shown."""

    trace: Trace
    complete: bool  # if not, the trace is empty, and any test may reach any line
    recovered: frozenset[int]  # failed in the visible run and passed here
    failed: frozenset[int]  # passed there and not here
    isolation: Isolation = "swap"  # the quickest that can be trusted
    why_slower: str | None = None
    why_no_import: str | None = None  # swaps work, but a new import needs a new interpreter
    watched: bool = False  # its trace has the uses of seeded values
    missing_name: str | None = None


def take_survey(
    visible: VisibleRun, sources: Sequence[str], probed: Run | None, fresh: bool, execute: Execute
) -> Survey:
    """Take the survey with probes. If the suite notices those, watch no values, and then use coverage.py.

    Raises Stalled if the tests stall even in a new interpreter with no probes.
    """
    run = Run("fresh" if fresh else "import", visible.tests, limits="unseeded", traced=tuple(sources))

    def unless_stalled(attempt: Run) -> Outcome:
        outcome = execute(attempt)
        if outcome.stopped:
            raise Stalled(visible.name(min(outcome.stopped)), attempt)
        return outcome

    try:
        while probed:
            survey = _in_quickest_isolation(visible, replace(probed, isolation=run.isolation), unless_stalled)
            if survey.complete and not (survey.failed or survey.trace.running(VALUES, 1 << SPOILT)):
                return replace(survey, watched=probed.watches)
            probed = replace(probed, watches=False) if probed.watches else None
        return _in_quickest_isolation(visible, run, unless_stalled)
    except Stalled as stall:
        safest = replace(run, isolation="fresh")
        if stall.run == safest:
            raise
        why = None if fresh else f"{stall.place} stalls in a fork, or with probes"
        return replace(_in_quickest_isolation(visible, safest, unless_stalled), why_slower=why)


def _in_quickest_isolation(visible: VisibleRun, run: Run, execute: Execute) -> Survey:
    """Carry out the survey's run, in a new interpreter if a fork will not do."""
    outcome = execute(run)
    if run.isolation == "fresh":
        return replace(_survey(visible, outcome), isolation="fresh")
    if COLLECTION in outcome.passed or outcome.unavailable == PROBES_UNFIT:
        return _survey(visible, outcome)
    survey = _survey(visible, execute(replace(run, isolation="fresh")))
    if not outcome.unavailable or execute(Run("swap", ())).unavailable:
        why = outcome.unavailable or "the tests could not be collected in a fork"
        return replace(survey, isolation="fresh", why_slower=why)
    return replace(survey, why_no_import=outcome.unavailable)


def unexpected(visible: VisibleRun, outcome: Outcome) -> frozenset[int]:
    """List the tests that passed in the visible run and not in this unseeded one."""
    expected = frozenset({COLLECTION, *visible.tests}) - visible.failed - visible.skipped
    return (expected - outcome.succeeded) | (outcome.failures.keys() - visible.failed)


def _survey(visible: VisibleRun, outcome: Outcome) -> Survey:
    trace, failed = outcome.trace or Trace(), unexpected(visible, outcome)
    # A test that failed here may have stopped short of lines that it runs otherwise.
    trace = replace(trace, untraced=trace.untraced | {test for test in failed if test >= 0})
    recovered = visible.failed & outcome.succeeded
    return Survey(trace, bool(outcome.trace), recovered, failed, missing_name=outcome.missing_name)
