"""The survey: a traced run with no seed. Which tests run which lines, and do they behave in a workspace?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Probed, Run
from pytest_faultseed.trials.runs.trace import PROBES_UNFIT, Trace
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
    probed: tuple[Probed, ...] = ()  # nothing, if coverage.py took it
    missing_name: str | None = None
    set_apart: frozenset[int] = frozenset()  # failed here, and were traced where they pass

    @property
    def runs_at_exit(self) -> bool:
        """Whether some of the code runs after the last test, which a swap never sees."""
        trace = self.trace
        everyone = (trace.untraced, trace.with_children, *trace.lines.values(), *trace.readers.values())
        return any(SHUTDOWN in by for by in everyone)

    @property
    def allows_late_fork(self) -> bool:
        return self.trace.late_fork and not self.runs_at_exit


def take_survey(
    visible: VisibleRun, sources: Sequence[str], probed: tuple[Probed, ...], fresh: bool, execute: Execute
) -> Survey:
    """With probes, unless the suite notices them."""
    run = Run("fresh" if fresh else "import", visible.tests, limits="unseeded", traced=tuple(sources))
    if probed:
        survey = _in_quickest_isolation(visible, replace(run, probed=probed), execute)
        if survey.complete and not survey.failed:
            return replace(survey, probed=probed)
    return _in_quickest_isolation(visible, run, execute)


def _in_quickest_isolation(visible: VisibleRun, run: Run, execute: Execute) -> Survey:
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


def retraced(survey: Survey, run: Run, execute: Execute) -> Survey:
    """Trace tests that failed in the survey where they do pass, so that they bear only on what they reach."""
    outcome = execute(run) if run.tests and survey.complete else None
    if not (outcome and outcome.trace):
        return survey
    passed, old, new = set(run.tests) & (outcome.passed - outcome.skipped), survey.trace, outcome.trace
    trace = replace(
        old,
        lines={
            source: _joined(old.lines.get(source, {}), new.lines.get(source, {})) for source in run.traced
        },
        readers={
            source: old.readers.get(source, set()) | new.readers.get(source, set()) for source in run.traced
        },
        untraced=old.untraced - passed | new.untraced | new.with_children,
    )
    return replace(survey, trace=trace, set_apart=survey.set_apart | passed)


def _joined(old: Mapping[int, int], new: Mapping[int, int]) -> dict[int, int]:
    return {test: old.get(test, 0) | new.get(test, 0) for test in old.keys() | new.keys()}


def unexpected(visible: VisibleRun, outcome: Outcome) -> frozenset[int]:
    """The tests that passed in the visible run and not in this unseeded one."""
    expected = frozenset({COLLECTION, *visible.tests}) - visible.failed - visible.skipped
    return (expected - (outcome.passed - outcome.skipped)) | (outcome.failures.keys() - visible.failed)


def _survey(visible: VisibleRun, outcome: Outcome) -> Survey:
    trace, failed = outcome.trace or Trace(), unexpected(visible, outcome)
    # A test that failed here may have stopped short of lines that it runs otherwise.
    trace = replace(trace, untraced=trace.untraced | {test for test in failed if test >= 0})
    recovered = visible.failed & (outcome.passed - outcome.skipped)
    return Survey(trace, bool(outcome.trace), recovered, failed, missing_name=outcome.missing_name)
