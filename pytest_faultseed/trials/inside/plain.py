"""The plugin of a plain run. It only listens: pytest and the user's plugins pick and run the tests."""

from __future__ import annotations

from typing import Any

import pytest

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.trials.inside.process import RunProcess
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN


class Listener:
    def __init__(self, process: RunProcess) -> None:
        self._process = process
        visible = process.visible
        self._indexes = {
            without_parameters(test): index
            for index, test in enumerate(visible.ids)
            if index not in visible.failed
        }
        self._indexes |= {test: index for index, test in enumerate(visible.ids)}

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._process.journal.write(Event.FAILED, COLLECTION)

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self._process.enter(self._index(nodeid))

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._process.journal.write(Event.FAILED, self._index(report.nodeid))
        elif report.when == "teardown":
            self._process.journal.write(Event.PASSED, self._index(report.nodeid))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self) -> Any:
        if self._process.context != COLLECTION:
            self._process.enter(SHUTDOWN)
        return (yield)

    def _index(self, node_id: str) -> int:
        """Find a test in the visible run. A seed can add cases to a test, or make a plugin pick others."""
        test = node_id.replace(self._process.layout.tree, "")
        without_group = test.rpartition("@")[0]  # xdist appends it
        for name in (test, without_group, without_parameters(test)):
            if name in self._indexes:
                return self._indexes[name]
        return SHUTDOWN
