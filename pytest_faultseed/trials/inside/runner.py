"""The pytest plugin that carries out a run and writes the tests' outcomes to the journal."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Generator, Iterator, Sequence
from os import sep
from typing import Any

import pytest

from pytest_faultseed.private import names, nodes, protocol
from pytest_faultseed.settings.options import TRIAL_PLUGIN
from pytest_faultseed.trials.inside import matching, quiet, replay, state
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.runs.exchange import BASE_TEMP
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import SHARED_FIXTURE, SHUTDOWN


class Runner:
    def __init__(self, process: RunProcess, shortcuts: bool) -> None:
        self.__name__ = TRIAL_PLUGIN
        self.failures: list[int] = []
        self.reported_failure = False
        self._process = process
        self._shortcuts = shortcuts
        self._silent = self._plain_parameters = False
        self._journal = process.journal
        self.items: dict[int, list[pytest.Item]] = {}
        self._outcome = Event.PASSED
        self._may_stop: pytest.Item | None = None  # no test that follows its failure counts
        self._interrupted: dict[pytest.FixtureDef[Any], int] = {}

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        quiet.override(early_config.known_args_namespace, self._options())
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, object, object]:
        quiet.override(config.option, self._options())
        return (yield)

    def _options(self) -> dict[str, object]:
        """`tmp_path` must be no longer than in the visible run: the path of a Unix socket has a limit."""
        return {**self._process.visible.options, "basetemp": self._process.layout.temp + sep + BASE_TEMP}

    @pytest.hookimpl(trylast=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        self._silent = self._shortcuts and not quiet.is_heard(config, self._process.layout.tree)
        if self._silent:
            quiet.silence(config.pluginmanager)

    @pytest.hookimpl(trylast=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        self._session = session

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._session.shouldfail = "one error settles it"
            last_line = report.longreprtext.strip()[-300:].rpartition("\n")[2]
            self._journal.write(Event.ERROR, last_line.removeprefix("E ").strip())

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if not session.testsfailed and session.items:
            self.prepare(session)
            self.run_tests(session)
            if self.reported_failure and not (self.failures or self._process.visible.failed):
                session.testsfailed = 0  # a flaky test must not hide a hook that fails the session
                self._journal.write(Event.EXCUSED)
            self.replay(None)
        if session.testsfailed and self._shortcuts:
            gc.freeze()  # the verdict is in, so pytest's closing searches for garbage can find nothing new
        return True

    def prepare(self, session: pytest.Session) -> None:
        if self._shortcuts and (missing := names.first_missing(session)):
            self._journal.write(Event.MISSING_NAME, missing)
        elif self._shortcuts:
            nodes.remember_hook_proxies(session)
            self._plain_parameters = protocol.sets_up_fixtures_plainly(session.config)
            if self._silent and protocol.allows_plain_runs(session.config):
                session.config.pluginmanager.register(protocol.PlainProtocol(session.config))
        self.items = matching.by_index(session.items, self._process.visible, self._process.layout.tree)
        if tracer := self._process.tracer:
            # Such as a type check or a linter: it may judge any file, and skip one whose time is unchanged.
            usual = (pytest.Function, pytest.DoctestItem)
            tracer.trace.untraced |= {
                test for test, (item, *_) in self.items.items() if not isinstance(item, usual)
            }

    def run_tests(self, session: pytest.Session) -> None:
        run = self._process.run
        # The start of the suite ends as if the rest followed. A fixture may check that every test has run.
        rest = range(run.tests.stop, len(self._process.visible.ids)) if isinstance(run.tests, range) else ()
        beyond = next((self.items[index][0] for index in rest if index in self.items), None)
        for index, outcome in self._outcomes([index for index in run.tests if index in self.items], beyond):
            self._journal.write(outcome, index)
            if outcome is Event.FAILED and index not in run.ignored:
                self.failures.append(index)
            if len(self.failures) == run.cap:
                break
            if index in run.checkpoints and not self.failures:
                self._journal.write(Event.STATE, state.shared_state(self._process.layout, run.seeded_value))
        with contextlib.suppress(Exception, pytest.fail.Exception):  # what is left is no part of the verdict
            nodes.tear_down_fixtures(session)
        self._process.enter(SHUTDOWN)

    def replay(self, undo_seed: Callable[[], None] | None) -> None:
        run = self._process.run
        if not run.replay or bool(self.failures) != bool(run.change):
            return
        if run.change and self._process.effects.spawned:  # a child would find the seed still on disk
            self._journal.write(Event.SPAWNED)
            return
        self._journal.write(Event.REPLAYING)
        if run.change:
            if not replay.can_run_twice(self, self.failures):
                return
            if not replay.repeats(self, self.failures, run.reliable):
                self._journal.write(Event.PASSED_ON_REPLAY)
                return
            self._journal.write(Event.REPEATED, self.failures)
            if not undo_seed:
                return
            undo_seed()
        # A control shows only that its first test can run twice, for a seed that cannot be undone.
        tests = self.failures or list(run.tests[:1])
        if replay.passes(self, tests):
            self._journal.write(Event.CONFIRMED, tests)

    def rerun(self, tests: Sequence[int]) -> list[Event]:
        return [outcome for _, outcome in self._outcomes(tests)]

    def _outcomes(
        self, tests: Sequence[int], beyond: pytest.Item | None = None
    ) -> Iterator[tuple[int, Event]]:
        for position, index in enumerate(tests, 1):
            self._process.enter(index)
            self._outcome = Event.PASSED
            items = self.items[index]
            following = self.items[tests[position]][0] if position < len(tests) else beyond
            for item, next_item in zip(items, [*items[1:], following], strict=True):
                nodes.skip_tracebacks(item)
                if self._plain_parameters:
                    nodes.pass_parameters(item)
                self._may_stop = item if self._would_be_last(index, position == len(tests)) else None
                was_ending = self._is_ending()
                item.config.hook.pytest_runtest_protocol(item=item, nextitem=next_item)
                nodes.stop_at_failed_subtest(item, False)
                if self._is_ending() and not was_ending:
                    self._outcome = Event.FAILED
            yield index, self._outcome

    def _would_be_last(self, test: int, is_last: bool) -> bool:
        run = self._process.run
        counts = self._shortcuts and run.change is not None and test not in run.ignored
        return counts and (is_last or len(self.failures) + 1 == run.cap)

    def _is_ending(self) -> bool:
        """A test or a plugin can ask for that, and pytest's own loop then fails the session."""
        return bool(self._session.shouldfail or self._session.shouldstop)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._outcome = Event.FAILED
            self.reported_failure = True
            if self._may_stop:  # not before: unittest would also stop at a subtest that is skipped
                nodes.stop_at_failed_subtest(self._may_stop, True)
        elif report.skipped and self._outcome is Event.PASSED:
            whole_test = not (hasattr(report, "wasxfail") or nodes.is_subtest(report))
            self._outcome = Event.SKIPPED if whole_test else Event.PASSED

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        """What a shared fixture runs and holds belongs to all its tests, not only the first."""
        if fixturedef.scope == "function":
            return (yield)
        test = self._process.context
        self._process.switch(SHARED_FIXTURE)
        try:
            value = yield
        finally:
            self._process.switch(test)
        # Finalizers run last first, so this sees the value before the fixture's own tear-down.
        request.addfinalizer(lambda: self._before_teardown(fixturedef, value))
        return value

    def _before_teardown(self, fixturedef: pytest.FixtureDef[Any], value: object) -> None:
        process = self._process
        if process.run.checkpoints and not self.failures and value is not None:
            self._journal.write(Event.STATE, state.value_state(process.layout, value))
            if not fixturedef.func.__module__.startswith("_pytest."):
                self._journal.write(Event.SHARED)
        self._interrupted[fixturedef] = process.context
        process.switch(SHARED_FIXTURE)

    def pytest_fixture_post_finalizer(self, fixturedef: pytest.FixtureDef[Any]) -> None:
        if fixturedef in self._interrupted:
            self._process.switch(self._interrupted.pop(fixturedef))
