"""Following the visible run: each test's outcome and time, and what its failures look like."""

from __future__ import annotations

import functools
import json
import time
from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from time import process_time
from typing import Any

import pytest

from pytest_faultseed.faults.failures import Failure, Frame, failure_from
from pytest_faultseed.private.pytest_internals import is_subtest
from pytest_faultseed.record.run import Outcome, SuiteTest
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.system.platforms import peak_memory

_FAILURE_TAG = "faultseed_failure"
_DURATION_TAG = "faultseed_duration"

# Libraries that freeze time replace the usual clocks in every module, but do not look inside a partial.
if hasattr(time, "clock_gettime"):
    now = functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    now = functools.partial(time.perf_counter)


class ReportTagger:
    """Adds a test's time and failure to its reports, where the test runs. There they survive xdist.

    The time is by our own clock: a test can freeze pytest's, and a plugin can edit its reports.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._began = now()

    def pytest_runtest_logstart(self) -> None:
        self._began = now()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        duration = now() - self._began
        report = yield
        setattr(report, _DURATION_TAG, max(0.0, duration))
        if report.failed:
            marker = item.get_closest_marker("fault")
            names = [*marker.args, *marker.kwargs.values()] if marker else []
            label = str(names[0]) if names else None
            failure = failure_from(call.excinfo, test=item.nodeid, index=0, root=self._root, label=label)
            setattr(report, _FAILURE_TAG, json.dumps(asdict(failure)))  # ASCII: xdist cannot send all strings
        self._began = now()
        return report


@dataclass(slots=True)
class _Seen:
    outcome: Outcome = "passed"
    duration: float = 0.0
    failures: list[str | None] = field(default_factory=list)


class Observer:
    """The plugin that gathers the reports of the visible run."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._began = now()
        self._start_up: float | None = None
        self._slowest = {"setup": 0.0, "teardown": 0.0}
        self._seen: dict[str, _Seen] = {}
        self._order: Sequence[str] = ()
        self.collected: set[str] = set()
        self.collection_errors = 0
        self.deselected = 0

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self.collection_errors += report.failed

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        self.deselected += len(items)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.collected = {item.nodeid for item in session.items}

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: Sequence[str]) -> None:
        self._order = [self._without_group(test) for test in ids]  # the workers report in any order
        self.collected = set(self._order)

    def pytest_runtest_logstart(self) -> None:
        if self._start_up is None:
            self._start_up = max(now() - self._began, process_time())

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        seen = self._seen.setdefault(self._without_group(report.nodeid), _Seen())
        subtest = is_subtest(report)
        duration = getattr(report, _DURATION_TAG, 0.0)  # one that a plugin made, as for a crash, has none
        seen.duration += duration
        if report.when in self._slowest:
            self._slowest[report.when] = max(self._slowest[report.when], duration)
        if str(report.outcome) == "rerun":
            seen.outcome, seen.failures = "flaky", []
        elif report.failed:
            seen.outcome = "failed"
            seen.failures.append(getattr(report, _FAILURE_TAG, None))
        elif seen.outcome == "passed" and not subtest:
            if hasattr(report, "wasxfail"):
                seen.outcome = "xfailed" if report.skipped else "xpassed"
            elif report.skipped:
                seen.outcome = "skipped"

    @property
    def not_run(self) -> int:
        return len(self.collected - self._seen.keys())

    def tests(self) -> tuple[SuiteTest, ...]:
        return tuple(SuiteTest(test, seen.outcome, seen.duration) for test, seen in self._in_order())

    def failures(self) -> list[Failure]:
        found = []
        for index, (test, seen) in enumerate(self._in_order()):
            # pytest also fails the parent of a failed subtest, with nothing more to say.
            for tag in list(filter(None, seen.failures)) or seen.failures[:1]:
                fields: dict[str, Any] = json.loads(tag) if tag else {"exception": "Failed", "message": ""}
                frames = tuple(Frame(**frame) for frame in fields.get("frames", ()))
                fields.update(test=test, index=index, frames=frames)
                found.append(Failure(**fields))
        return found

    def expected_run(self, items: Sequence[pytest.Item]) -> VisibleRun:
        """Describe the visible run as far as it is known before the first test."""
        return self._run_of(tuple(dict.fromkeys(item.nodeid for item in items)))

    def visible_run(self) -> VisibleRun:
        tests = self.tests()
        return replace(
            self._run_of(tuple(test.id for test in tests)),
            durations=tuple(test.duration for test in tests),
            failed=frozenset(index for index, test in enumerate(tests) if test.outcome == "failed"),
            skipped=frozenset(index for index, test in enumerate(tests) if test.outcome == "skipped"),
            start_up=self._start_up or 0.0,
            fixture_time=sum(self._slowest.values()),
            memory=peak_memory(),
        )

    def _run_of(self, ids: tuple[str, ...]) -> VisibleRun:
        options = self._config.option
        shuffle = getattr(options, "randomly_seed", None)
        return VisibleRun(
            ids,
            durations=(),
            picked=any(getattr(options, name, False) for name in ("lf", "stepwise", "testmon")),
            distributed=bool(self._order),
            options={"randomly_seed": shuffle} if isinstance(shuffle, int) else {},
        )

    def _in_order(self) -> list[tuple[str, _Seen]]:
        tests = dict.fromkeys([*self._order, *self._seen])
        return [(test, self._seen[test]) for test in tests if test in self._seen]

    def _without_group(self, test: str) -> str:
        """Drop what xdist appends to a test's id with --dist=loadgroup."""
        if getattr(self._config.option, "dist", None) == "loadgroup" and test.rfind("@") > test.rfind("]"):
            return test.rpartition("@")[0]
        return test
