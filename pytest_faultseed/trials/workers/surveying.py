"""How a pool takes its survey: beside the visible run if that is safe, and with an xdist worker's name."""

from __future__ import annotations

import marshal
import threading
import time
from collections.abc import Mapping, Sequence, Set
from dataclasses import fields, replace
from typing import Any, NamedTuple

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.changes import together
from pytest_faultseed.trials.reach.probes import Probing
from pytest_faultseed.trials.reach.survey import Survey, take_survey
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Run, VisibleRun
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.verdicts.misses import Miss, form_groups
from pytest_faultseed.trials.workers.messages import Begin, Prepare, Stored
from pytest_faultseed.trials.workers.worker import Apart, Worker

_COSTLY_FIXTURES = 0.03  # seconds, from which a process keeps those of the session from one seed to the next
_TESTS_PER_SET_UP = 10  # but only for tests that take this many times as long: it slows as they pile up


class HeadStart:
    """Starts the survey while the visible run is still going. It ends if a test leaves the workspace.

    It needs the draw and the collected tests, which come in either order, or never.
    If an earlier run has left a survey that fits, its misses get their plain run instead.
    """

    def __init__(self) -> None:
        self.probing: Probing | None = None
        self.apart = Apart()
        self.packed: bytes | None = None  # what it found, for a later run
        self.confirmed: frozenset[Seed] = frozenset()  # plain pytest has passed with these on disk
        self._stored: Stored | None = None
        self._expected: VisibleRun | None = None
        self._visible: VisibleRun | None = None  # once it has ended
        self._ended_at = 0.0
        self._changed = threading.Condition()

    def drawn(self, probing: Probing, stored: Stored | None) -> None:
        with self._changed:
            self.probing, self._stored = probing, stored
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
            is_needed = self.probing and self._expected and begin.visible.went_as(self._expected)
            has_enough_probes = not begin.visible.failed or (self.probing and self.probing.has_all_sources)
            self.apart.is_called_off = not (is_needed and has_enough_probes)
            self._visible, self._ended_at = begin.visible, time.monotonic()
            self._changed.notify_all()

    def work(self, worker: Worker) -> dict[Run, Outcome]:
        """Return the survey's run with its outcome, or nothing, once the visible run has ended too."""
        with self._changed:
            self._changed.wait_for(lambda: self._visible or (self.probing and self._expected))
            probing, expected = self.probing, self._expected
        if not (probing and expected and (survey := probing.run(expected.tests))):
            self._wait_for_visible_run()
            return {}
        if self._stored and (earlier := _unpacked(self._stored.survey, probing, expected)):
            group = _first_group(self._stored.misses, expected)
            if group:
                plain = Run("plain", expected.tests, together(group, probing.read))
                if self._run_beside(worker, plain, expected, tests_may_fail=bool(earlier.failed)):
                    self.confirmed = frozenset(group)
            visible = self._wait_for_visible_run()
            went_alike = (earlier.failed, earlier.skipped) == (visible.failed, visible.skipped)
            return {survey: earlier.outcome} if went_alike and not self.apart.is_called_off else {}
        outcome = self._run_beside(worker, survey, expected, probing.has_all_sources)
        if not outcome:
            return {}
        self.packed = _packed(probing, self._wait_for_visible_run(), outcome)
        return {survey: replace(outcome, seconds=time.monotonic() - self._ended_at)}

    def _run_beside(
        self, worker: Worker, run: Run, expected: VisibleRun, tests_may_fail: bool
    ) -> Outcome | None:
        """Carry out a run unless the visible run has ended. Returns its outcome if both went the same way."""
        outcome = None
        if not self._visible:
            self.apart.tests_may_fail = tests_may_fail
            outcome = worker.run_apart(run, expected, self.apart)
        failures = dict.fromkeys(self._wait_for_visible_run().failed, "failure")
        if outcome and outcome.failures == failures and not self.apart.is_called_off:
            return outcome
        return None

    def _wait_for_visible_run(self) -> VisibleRun:
        with self._changed:
            while not self._visible:
                self._changed.wait()
            return self._visible


def _first_group(confirmed: Sequence[Seed], expected: VisibleRun) -> list[Seed]:
    """Pick those that can go on disk together. Plain pytest has passed with each, so none hides another."""
    misses = [Miss(seed, (seed.path, seed.start[0]), may_hide=False) for seed in confirmed]
    return next(iter(form_groups(misses, expected)), [])


class _Earlier(NamedTuple):
    """The survey of an earlier run, and how its visible run went."""

    outcome: Outcome
    failed: frozenset[int]
    skipped: frozenset[int]


def _packed(probing: Probing, visible: VisibleRun, outcome: Outcome) -> bytes | None:
    if not outcome.trace:
        return None
    parts = _by_field(replace(outcome, trace=None)), _by_field(outcome.trace)
    return marshal.dumps((_subject(probing, visible), visible.failed, visible.skipped, *parts))


def _unpacked(packed: bytes, probing: Probing, expected: VisibleRun) -> _Earlier | None:
    """Give the earlier survey, if it was of the same tests and had the same probes."""
    subject, failed, skipped, outcome, trace = marshal.loads(packed)
    if subject != _subject(probing, expected):
        return None
    return _Earlier(replace(Outcome(**outcome), trace=Trace(**trace)), failed, skipped)


def _subject(probing: Probing, visible: VisibleRun) -> str:
    names = [*_by_field(Outcome()), *_by_field(Trace())]  # which another release may have changed
    return ascii([names, probing.probed, probing.values.slots, visible.ids, visible.picked, visible.options])


def _by_field(value: Outcome | Trace) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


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
