"""The pytest plugin that runs the tests of our choice, and writes their outcomes to the journal."""

from __future__ import annotations

import contextlib
import gc
import re
from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from time import perf_counter
from typing import Any
from zlib import crc32

import pytest

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.private import pytest_internals
from pytest_faultseed.trials.inside.plugins import Identity, silence
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.inside.swapping import LiveCode
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import SHARED_FIXTURE, SHUTDOWN, VisibleRun

_MOST_REPEATS = 4  # of a lone failure
_OBJECT_ADDRESS = re.compile(r"0x[0-9a-fA-F.]+")
_QUICK = 0.05  # seconds within which another repeat is worth its time


class Runner:
    """Takes the place of pytest's loop. With `shortcuts`, it skips work that seldom changes an outcome."""

    def __init__(self, process: RunProcess, shortcuts: bool) -> None:
        self._process = process
        self._shortcuts = shortcuts
        self._silent = self._plain_parameters = False
        self._journal = process.journal
        self._on_server = process.layout.habits.on_server
        self.identity = Identity(process)
        self.is_kept = False  # the session's fixtures are still up, for another run
        self._items: dict[int, list[pytest.Item]] = {}
        self._failures: list[int] = []
        self._outcome = Event.PASSED
        self._may_stop: pytest.Item | None = None  # no test that follows its failure counts
        self._interrupted: dict[pytest.FixtureDef[Any], int] = {}

    @pytest.hookimpl(trylast=True)
    def pytest_configure(self, config: pytest.Config) -> None:
        self._silent = self._shortcuts and silence(config, self._process.layout.tree)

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
            self.run_tests(None)
        if self._shortcuts:
            gc.freeze()  # pytest's closing searches for garbage are left to the plain run
        return True

    def prepare(self, session: pytest.Session) -> None:
        """Match the collected tests with the visible run's, and set up the quick ways to run them."""
        if self._shortcuts and (missing := pytest_internals.first_missing_name(session)):
            self._journal.write(Event.MISSING_NAME, missing)
        elif self._shortcuts:
            pytest_internals.remember_hook_proxies(session)
            self._plain_parameters = pytest_internals.sets_up_fixtures_plainly(session.config)
            if self._silent and pytest_internals.allows_plain_runs(session.config):
                session.config.pluginmanager.register(pytest_internals.PlainProtocol(session.config))
        self._items = _by_index(session.items, self._process.visible, self._process.layout.tree)
        if tracer := self._process.tracer:
            # Such as a type check or a linter: it may judge any file, and skip one whose time is unchanged.
            usual = (pytest.Function, pytest.DoctestItem)
            tracer.trace.untraced |= {
                test for test, (item, *_) in self._items.items() if not isinstance(item, usual)
            }

    def run_tests(self, live: LiveCode | None) -> bool:
        """Carry out the run, and say whether it passed. With `live`, a seed can be swapped in and out."""
        run = self._process.run
        if run.plugin:
            self._session.config.pluginmanager.register(run.plugin(self._process))
        # What collection started can fail a replay too. On a server, a new process repeats it anyway.
        if live or self._on_server:
            self._process.has_spawned = False
        last = self._run_up_to_cap(live)
        is_sound = not self._failures
        if run.replay and bool(self._failures) == bool(run.change):
            is_sound = self._replay(live)
        self.is_kept = run.keeps_fixtures and is_sound and not self._is_ending()
        if not self.tear_down(self._session if self.is_kept else None):
            self.is_kept = False
            self.tear_down()
            if not self._failures and self._test_beyond() is None and last is not None:
                self._journal.write(Event.FAILED, last)  # as pytest would have it
        self._process.enter(SHUTDOWN)
        return not self._failures

    def _run_up_to_cap(self, live: LiveCode | None) -> int | None:
        """Run the tests in order, each after its spot checks. Returns the last that ran."""
        run = self._process.run
        tests = [test for test in run.tests if test in self._items]
        spot_checks = defaultdict(list)
        for number, (test, _) in enumerate(run.spot_checks):
            spot_checks[test].append(number)
        last, self._failures = None, []
        for test, following in zip(tests, [*tests[1:], self._test_beyond()], strict=False):
            shown = [number for number in spot_checks.get(test, ()) if live and self._shows(live, number)]
            is_last = test == tests[-1] or len(self._failures) + 1 == run.cap
            may_stop = self._shortcuts and run.change is not None and test not in run.ignored and is_last
            last, outcome = test, self._run(test, following, may_stop)
            self._journal.write(outcome, test)
            if shown and outcome is Event.PASSED:
                self._journal.write(Event.SHOWN, shown)
            if outcome is Event.FAILED and test not in run.ignored:
                self._failures.append(test)
            if len(self._failures) == run.cap:
                break
        return last

    def tear_down(self, but_those_of: object = None) -> bool:
        """Tear down the fixtures that are up, and say whether that went well."""
        with contextlib.suppress(Exception, pytest.fail.Exception), self.identity.shown(self._session.config):
            pytest_internals.tear_down_fixtures(self._session, but_those_of)
            return True
        return False

    def _test_beyond(self) -> int | None:
        """Find the test that follows, in a run of the suite's start. A fixture may check that all ran."""
        tests = self._process.run.tests
        if not isinstance(tests, range):
            return None
        rest = self._process.visible.tests[tests.stop :]
        return next((test for test in rest if test in self._items), None)

    def _shows(self, live: LiveCode, number: int) -> bool:
        """Say whether the test of a spot check fails, here and now, with its seed swapped in."""
        test, change = self._process.run.spot_checks[number]
        assert change.swap
        fits = self._can_run_twice([test]) and live.swap(change.source, change.swap) is None
        failed = fits and self._run(test, test, may_stop=True) is Event.FAILED
        live.undo()
        return failed

    def _replay(self, live: LiveCode | None) -> bool:
        """Run a failed test again in this process, and say whether it then passes with no seed.

        It can only confirm. Any other result, as from a test that cannot run twice, is left to new processes.
        """
        run = self._process.run
        if run.change and self._process.has_spawned:  # a child would find the seed still on disk
            self._journal.write(Event.SPAWNED)
            return False
        self._journal.write(Event.REPLAYING)
        # A control shows only that its first test can run twice, for a seed that cannot be undone.
        tests = self._failures or list(run.tests[:1])
        if live and not self._on_server:
            tests = self._process.visible.quick_ones(tests)  # the others have controls that serve many seeds
        if not (self._can_run_twice(tests) and self.tear_down(self._items[tests[0]][0].parent)):
            return False
        if run.change:
            if not self._fails_again(tests[0]):
                self._journal.write(Event.PASSED_ON_REPLAY)
                return False
            self._journal.write(Event.REPEATED, tests)
            if not live:
                return False
            live.undo()
        pairs = zip(tests, [*tests[1:], tests[-1]], strict=True)
        passed = all(self._run(test, following) is Event.PASSED for test, following in pairs)
        if passed:
            self._journal.write(Event.CONFIRMED, tests)
        return passed

    def _fails_again(self, first: int) -> bool:
        """Repeat a failure: once, or a few times if it is quick and may have come by chance."""
        began = perf_counter()
        once_is_enough = len(self._failures) > 1 or first in self._process.run.reliable
        for _ in range(_MOST_REPEATS):
            if self._run(first, first, may_stop=True) is not Event.FAILED:
                return False
            if once_is_enough or perf_counter() - began > _QUICK:
                break
        return True

    def _can_run_twice(self, tests: Sequence[int]) -> bool:
        for test in tests:
            for item in self._items.get(test, [None]):
                if not isinstance(item, pytest.Function) or getattr(
                    item.function, "is_hypothesis_test", False
                ):
                    return False
        return True

    def _run(self, test: int, following: int | None, may_stop: bool = False) -> Event:
        """Run a test. The fixtures that the `following` one needs stay up; with a replay ahead, all do."""
        self._process.enter(test)
        self._outcome = Event.PASSED
        items, run = self._items[test], self._process.run
        after: Any = None
        if following == test or (following is None and (run.replay or run.keeps_fixtures)):
            after = items[-1].parent  # pytest then tears down only what is the test's own
        elif following is not None:
            after = self._items[following][0]
        for item, next_item in zip(items, [*items[1:], after], strict=True):
            pytest_internals.skip_tracebacks(item, with_message=self._on_server)
            if self._shortcuts:
                pytest_internals.skip_shrinking(item)
            if self._plain_parameters:
                pytest_internals.pass_parameters(item)
            self._may_stop = item if may_stop else None
            was_ending = self._is_ending()
            item.config.hook.pytest_runtest_protocol(item=item, nextitem=next_item)
            pytest_internals.stop_at_failed_subtest(item, False)
            if self._is_ending() and not was_ending:
                self._outcome = Event.FAILED
        return self._outcome

    def _is_ending(self) -> bool:
        """Say whether a test or plugin has asked to end the session, which pytest would then fail."""
        return bool(self._session.shouldfail or self._session.shouldstop)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            if self._on_server and self._outcome is not Event.FAILED:
                text = _OBJECT_ADDRESS.sub("", ascii(report.longrepr))
                self._journal.write(Event.FAILURE_TEXT, crc32(text.encode()))
            self._outcome = Event.FAILED
            if self._may_stop:  # not before: unittest would also stop at a subtest that is skipped
                pytest_internals.stop_at_failed_subtest(self._may_stop, True)
        is_whole_test = not (hasattr(report, "wasxfail") or pytest_internals.is_subtest(report))
        if report.skipped and is_whole_test and self._outcome is Event.PASSED:
            self._outcome = Event.SKIPPED

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[Any], request: pytest.FixtureRequest
    ) -> Generator[None, object, object]:
        """Credit what a shared fixture runs and holds to all its tests, not only the first."""
        if fixturedef.scope == "function" or not self._process.tracer:
            return (yield)
        test, began = self._process.context, perf_counter()
        self._process.switch(SHARED_FIXTURE)
        try:
            value = yield
        finally:
            if fixturedef.scope == "session":
                self._process.tracer.trace.session_fixture_time += perf_counter() - began
            self._process.switch(test)
        # Finalizers run last first, so this comes before the fixture's own tear-down.
        request.addfinalizer(lambda: self._before_teardown(fixturedef))
        return value

    def _before_teardown(self, fixturedef: pytest.FixtureDef[Any]) -> None:
        self._interrupted[fixturedef] = self._process.context
        self._process.switch(SHARED_FIXTURE)

    def pytest_fixture_post_finalizer(self, fixturedef: pytest.FixtureDef[Any]) -> None:
        if fixturedef in self._interrupted:
            self._process.switch(self._interrupted.pop(fixturedef))


def _by_index(items: Sequence[pytest.Item], visible: VisibleRun, tree: str) -> dict[int, list[pytest.Item]]:
    """Find the test of the visible run that each collected item stands for."""
    known = {test_id: index for index, test_id in enumerate(visible.ids)}
    indexes = [known.get(item.nodeid.replace(tree, "")) for item in items]
    if None in indexes:
        _place_new(items, indexes, visible)
    matched = defaultdict(list)
    for item, index in zip(items, indexes, strict=True):
        if index is not None:
            matched[index].append(item)
    return matched


def _place_new(items: Sequence[pytest.Item], indexes: list[int | None], visible: VisibleRun) -> None:
    """Fill the gaps in `indexes`. A seed can rename or add the cases of a parametrized test."""
    taken = set(indexes)
    free: dict[str, deque[int]] = defaultdict(deque)
    last_case = {}
    for index, test_id in enumerate(visible.ids):
        if index not in visible.failed:
            last_case[without_parameters(test_id)] = index
        if index not in taken:
            free[without_parameters(test_id)].append(index)
    previous = min(last_case.values(), default=None)
    for position, item in enumerate(items):
        name = without_parameters(item.nodeid)
        if indexes[position] is None:
            if free[name]:
                indexes[position] = free[name].popleft()
            elif not visible.picked:
                indexes[position] = last_case.get(name, previous)
        if indexes[position] is not None and indexes[position] not in visible.failed:
            previous = indexes[position]
