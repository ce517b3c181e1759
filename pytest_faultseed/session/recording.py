"""`--faultseed-record` with no seeds: this run's real faults go to the ledger."""

from __future__ import annotations

from typing import Any

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.faults.grouping import Vocabulary, group_failures
from pytest_faultseed.faults.ledger import record_run
from pytest_faultseed.reports.text import visible
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.session.aftermath import Pristine
from pytest_faultseed.session.observer import Observer
from pytest_faultseed.session.real_faults import passed_tests
from pytest_faultseed.session.request import selection
from pytest_faultseed.settings.loading import Settings


class Recording:
    def __init__(self, settings: Settings, observer: Observer) -> None:
        self._settings = settings
        self._observer = observer
        self._pristine = Pristine()
        self._lines: list[str] = []

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self._pristine.restore()
        settings, failures = self._settings, self._observer.failures()
        try:
            sources = find_sources(selection(session.config, settings)).files if failures else ()
            passed = passed_tests(self._observer.tests())
            faults = group_failures(
                failures, sources, None, Vocabulary(settings.root, lambda: sources), passed
            )
            self._lines = list(record_run(settings.ledger, faults, passed, settings.root))
        except InputError as error:
            self._lines = [f"nothing was recorded: {error}"]
            session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR
        else:
            if faults:
                self._lines.append(f"the faults behind these failures are on record in {settings.ledger}")

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for line in self._lines:
            terminalreporter.write_line(visible(f"faultseed: {line}"))
