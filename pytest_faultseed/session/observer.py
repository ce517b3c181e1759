"""Watching the visible run: each test's outcome and time, and what its failures look like."""

from __future__ import annotations

import json
from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from time import process_time
from typing import Any

import pytest

from pytest_faultseed.faults.failures import Failure, Frame, failure_from
from pytest_faultseed.private.pytest_internals import is_subtest
from pytest_faultseed.record.run import Outcome, SuiteTest
from pytest_faultseed.session.stopwatch import duration_of, now
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.system.platforms import peak_memory

_TAG = "faultseed_failure"


class FailureTagger:
    """The exception exists only where the test ran. On the report, its description survives xdist."""

    def __init__(self, root: Path) -> None:
        self._root = root

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if report.failed:
            marker = item.get_closest_marker("fault")
            names = [*marker.args, *marker.kwargs.values()] if marker else []
            label = str(names[0]) if names else None
            failure = failure_from(call.excinfo, test=item.nodeid, index=0, root=self._root, label=label)
            setattr(report, _TAG, json.dumps(asdict(failure)))  # ASCII: xdist cannot send every string
        return report


@dataclass(slots=True)
class _Seen:
    outcome: Outcome = "passed"
    duration: float = 0.0
    failures: list[str | None] = field(default_factory=list)


class Observer:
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
        self._order = [self._plain(test) for test in ids]  # the workers report in any order
        self.collected = set(self._order)

    def pytest_runtest_logstart(self) -> None:
        if self._start_up is None:
            self._start_up = max(now() - self._began, process_time())

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        seen = self._seen.setdefault(self._plain(report.nodeid), _Seen())
        subtest = is_subtest(report)
        seen.duration += duration_of(report)
        if report.when in self._slowest:
            self._slowest[report.when] = max(self._slowest[report.when], duration_of(report))
        if str(report.outcome) == "rerun":
            seen.outcome, seen.failures = "flaky", []
        elif report.failed:
            seen.outcome = "failed"
            seen.failures.append(getattr(report, _TAG, None))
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
        """As far as it is known before the first test."""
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
        return [
            (test, self._seen[test])
            for test in dict.fromkeys([*self._order, *self._seen])
            if test in self._seen
        ]

    def _plain(self, test: str) -> str:
        grouped = getattr(self._config.option, "dist", None) == "loadgroup" and test.rfind("@") > test.rfind(
            "]"
        )
        return test.rpartition("@")[0] if grouped else test
