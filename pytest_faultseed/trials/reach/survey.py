"""The survey: a traced run with no seed. Which tests run which lines, and do they behave in a workspace?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.inside.watched_values import SPOILT
from pytest_faultseed.trials.runs.marks import VALUES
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
    watched: bool = False  # its trace has the uses of seeded values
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
    visible: VisibleRun, sources: Sequence[str], probed: Run | None, fresh: bool, execute: Execute
) -> Survey:
    """By the `probed` run. If the suite notices that, without the watch, and then with coverage.py."""
    run = Run("fresh" if fresh else "import", visible.tests, limits="unseeded", traced=tuple(sources))
    while probed:
        survey = _in_quickest_isolation(visible, replace(probed, isolation=run.isolation), execute)
        if survey.complete and not (survey.failed or _is_spoilt(survey.trace)):
            return replace(survey, probed=probed.probed, watched=probed.watches)
        probed = replace(probed, watches=False) if probed.watches else None
    return _in_quickest_isolation(visible, run, execute)


def watch_of(visible: VisibleRun, outcome: Outcome) -> Trace | None:
    """The trace of a run that watched values, if the tests did not notice."""
    return (
        None
        if not outcome.trace or unexpected(visible, outcome) or _is_spoilt(outcome.trace)
        else outcome.trace
    )


def _is_spoilt(trace: Trace) -> bool:
    return bool(trace.running(VALUES, 1 << SPOILT))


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
        lines=_joined(old.lines, new.lines),
        defaults_read=_joined(old.defaults_read, new.defaults_read),
        readers={
            source: old.readers.get(source, set()) | new.readers.get(source, set()) for source in run.traced
        },
        untraced=old.untraced - passed | new.untraced | new.with_children,
    )
    return replace(survey, trace=trace, set_apart=survey.set_apart | passed)


def _joined(*traces: Mapping[str, Mapping[int, int]]) -> dict[str, dict[int, int]]:
    joined: dict[str, dict[int, int]] = {}
    for source, by_test in (entry for trace in traces for entry in trace.items()):
        into = joined.setdefault(source, {})
        into.update({test: into.get(test, 0) | lines for test, lines in by_test.items()})
    return joined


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
