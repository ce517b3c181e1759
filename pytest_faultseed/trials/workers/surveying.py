"""How a pool takes its survey: beside the visible run if that is safe, and with an xdist worker's name."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping, Set
from dataclasses import replace

from pytest_faultseed.trials.reach.probes import Probing
from pytest_faultseed.trials.reach.survey import Survey, take_survey
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Run, VisibleRun
from pytest_faultseed.trials.workers.messages import Begin, Prepare
from pytest_faultseed.trials.workers.worker import Apart, Worker

_COSTLY_FIXTURES = 0.03  # seconds, from which a process keeps those of the session from one seed to the next
_TESTS_PER_SET_UP = 10  # but only for tests that take this many times as long: it slows as they pile up


class HeadStart:
    """Starts the survey while the visible run is still going. It ends if a test leaves the workspace.

    It needs the draw and the collected tests, which come in either order, or never.
    """

    def __init__(self) -> None:
        self.probing: Probing | None = None
        self.apart = Apart()
        self._expected: VisibleRun | None = None
        self._failed: frozenset[int] = frozenset()  # in the visible run
        self._ended_at: float | None = None  # the visible run
        self._changed = threading.Condition()

    def drawn(self, probing: Probing) -> None:
        with self._changed:
            self.probing = probing
            self._changed.notify_all()

    def collected(self, expected: VisibleRun) -> None:
        with self._changed:
            self._expected = expected
            self._changed.notify_all()

    def end(self, begin: Begin) -> None:
        """Note that the visible run has ended. A survey under way goes on, if it is the one needed."""
        with self._changed:
            if self.probing and not self.probing.covers(begin.seeds):
                self.probing = None
            self._failed = begin.visible.failed
            is_needed = self.probing and self._expected and begin.visible.went_as(self._expected)
            has_enough_probes = not self._failed or (self.probing and self.probing.has_all_sources)
            self.apart.is_called_off = not (is_needed and has_enough_probes)
            self._ended_at = time.monotonic()
            self._changed.notify_all()

    def work(self, worker: Worker) -> dict[Run, Outcome]:
        """Return the survey's run with its outcome, or nothing, once the visible run has ended too."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended_at or (self.probing and self._expected))
            probing, expected, is_late = self.probing, self._expected, bool(self._ended_at)
        run = outcome = None
        if probing and expected and not is_late and (run := probing.run(expected.tests)):
            self.apart.tests_may_fail = probing.has_all_sources
            outcome = worker.run_apart(run, expected, self.apart)
        with self._changed:
            ended_at = self._changed.wait_for(lambda: self._ended_at)
        if not (run and outcome and ended_at) or self.apart.is_called_off:
            return {}
        if outcome.failures != dict.fromkeys(self._failed, "failure"):
            return {}
        return {run: replace(outcome, seconds=time.monotonic() - ended_at)}


def fail_again(visible: VisibleRun, execute: Execute) -> bool:
    """Say whether the failed tests also fail on their own, and not only beside the survey."""
    if not visible.failed:
        return True
    return execute(Run("swap", tuple(sorted(visible.failed)))).failures.keys() == visible.failed


def survey_in(
    worker: Worker,
    execute: Execute,
    prepare: Prepare,
    visible: VisibleRun,
    probing: Probing,
    done_ahead: Mapping[Run, Outcome],
) -> Survey:
    """Take the survey. If tests fail with a worker's name, take it without, and keep the better one."""
    # Telling real faults apart takes the lines of every file; the seeds need only their own.
    traced = sorted(prepare.original.sources) if visible.failed else probing.sources
    probed = None
    if probing.has_all_sources or not visible.failed:
        probed = probing.run(visible.tests)
    if probed and not prepare.forks:
        probed = replace(probed, watches=False)
    fresh = not prepare.forks
    survey = take_survey(visible, traced, probed, fresh, lambda run: done_ahead.get(run) or execute(run))
    if survey.failed and (survey.trace.identity_readers or prepare.names_xdist):
        worker.adopt(Habits(takes_identity=False))  # perhaps they may not make a database
        second = take_survey(visible, traced, probed, fresh, execute)
        if second.failed < survey.failed:
            return second
        worker.adopt(Habits())
    return survey


def habits_from(survey: Survey, prepare: Prepare, takes_identity: bool, servers: Set[str]) -> Habits:
    """Work out what the runs of this suite need."""
    trace = survey.trace
    is_reset = bool(servers) and prepare.settings.resets  # which would undo what the fixtures have set up
    time_to_keep_fixtures = 0.0
    if trace.session_fixture_time > _COSTLY_FIXTURES and not is_reset:
        time_to_keep_fixtures = _TESTS_PER_SET_UP * trace.session_fixture_time
    return Habits(
        takes_identity,
        reads_identity=takes_identity and bool(trace.identity_readers or prepare.names_xdist),
        django_names_databases="pytest_django" in trace.identity_readers,
        on_server=bool(servers),
        time_to_keep_fixtures=time_to_keep_fixtures,
    )
