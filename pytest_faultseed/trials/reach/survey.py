"""The survey: a traced run with no seed. Which tests run which lines, and do they behave in a workspace?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Run
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.runs.visible_run import VisibleRun


@dataclass(frozen=True, slots=True)
class Survey:
    trace: Trace
    complete: bool  # if not, the trace is empty, and any test may reach any line
    recovered: frozenset[int]  # failed in the visible run and passed here
    failed: frozenset[int]  # passed there and not here
    isolation: Isolation = "swap"  # the quickest that can be trusted
    why_slower: str | None = None
    why_no_import: str | None = None  # swaps work, but a new import needs a new interpreter

    @property
    def runs_at_exit(self) -> bool:
        """Whether some of the code runs after the last test, which a swap never sees."""
        trace = self.trace
        return any(SHUTDOWN in by for by in (trace.untraced, *trace.lines.values(), *trace.readers.values()))

    @property
    def allows_late_fork(self) -> bool:
        return self.trace.late_fork and not (self.runs_at_exit or self.trace.notices_forks)


def take_survey(visible: VisibleRun, sources: Sequence[str], fresh: bool, execute: Execute) -> Survey:
    run = Run("fresh" if fresh else "import", visible.tests, limits="unseeded", traced=tuple(sources))
    outcome = execute(run)
    if fresh:
        return replace(_survey(visible, outcome), isolation="fresh")
    if COLLECTION in outcome.passed:
        survey = _survey(visible, outcome)
    else:
        survey = _survey(visible, execute(replace(run, isolation="fresh")))
        if not outcome.unavailable or execute(Run("swap", ())).unavailable:
            why = outcome.unavailable or "the tests could not be collected in a fork"
            return replace(survey, isolation="fresh", why_slower=why)
        survey = replace(survey, why_no_import=outcome.unavailable)
    if call := survey.trace.notices_forks:
        return replace(
            survey, isolation="import", why_slower=f"the code calls os.{call} before the first test"
        )
    return survey


def unexpected(visible: VisibleRun, outcome: Outcome) -> frozenset[int]:
    """The tests that passed in the visible run and not in this unseeded one."""
    expected = frozenset({COLLECTION, *visible.tests}) - visible.failed - visible.skipped
    return (expected - (outcome.passed - outcome.skipped)) | (outcome.failures.keys() - visible.failed)


def _survey(visible: VisibleRun, outcome: Outcome) -> Survey:
    trace, failed = outcome.trace or Trace(), unexpected(visible, outcome)
    # A test that failed here may have stopped short of lines that it runs otherwise.
    trace = replace(trace, untraced=trace.untraced | {test for test in failed if test >= 0})
    return Survey(trace, bool(outcome.trace), visible.failed & (outcome.passed - outcome.skipped), failed)
