"""From the visible run's failures and the ledger to the real faults that are counted and recorded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from pytest_faultseed.analysis.places import statement_at
from pytest_faultseed.common import InputError
from pytest_faultseed.faults.failures import Failure
from pytest_faultseed.faults.grouping import Vocabulary, group_failures, masking_note
from pytest_faultseed.faults.ledger import count_faults, record_run
from pytest_faultseed.faults.ledger.book import why_missing
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import Fault, History, RunRecord, SuiteTest
from pytest_faultseed.reports.text import visible
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.session.observer import Observer
from pytest_faultseed.session.request import selection
from pytest_faultseed.session.restore_imports import Pristine
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.workers.messages import Surveyed


def _passed_tests(tests: Iterable[SuiteTest]) -> set[str]:
    return {test.id for test in tests if test.outcome in ("passed", "xpassed")}


def with_real_faults(
    record: RunRecord,
    failures: Sequence[Failure],
    sources: Sequence[str],
    surveyed: Surveyed | None,
    settings: Settings,
    since: tuple[str, float] | None,
) -> tuple[RunRecord, str | None]:
    """Add the real faults to the record. Also returns why they could not go to the ledger, if so."""
    flaky = surveyed.recovered if surveyed else frozenset()
    tests = tuple(
        replace(test, outcome="flaky") if i in flaky else test for i, test in enumerate(record.tests)
    )
    lines = _by_test(surveyed.lines, tests) if surveyed and surveyed.lines is not None else None
    passed = _passed_tests(tests)
    steady = [failure for failure in failures if failure.index not in flaky]
    faults = group_failures(steady, sources, lines, Vocabulary(settings.root, lambda: sources), passed)
    notes = (*record.notes, *filter(None, [masking_note(faults, len(tests))]))
    record = replace(record, tests=tests, faults=faults, notes=notes)
    try:
        missing = why_missing(settings.ledger, settings.root, settings.ledger_named and not settings.record)
        counted = count_faults(settings.ledger, faults, passed, settings.root, since, record.history)
    except InputError as error:
        return replace(record, stopped=record.stopped or f"The ledger was not read: {error}"), None
    scope = replace(
        record.scope, ledger_since=counted.since, ledger_incomplete=counted.incomplete, ledger_missing=missing
    )
    notes += (*counted.notes, *filter(None, [missing]))
    history = _without_dismissed_repairs(record.history, counted.history)
    described = tuple(_with_assertion(fault, steady, sources, settings.root) for fault in counted.faults)
    record = replace(record, faults=described, history=history, notes=notes, scope=scope)
    try:
        if settings.record:
            record_run(settings.ledger, faults, passed, settings.root)
    except InputError as error:
        return record, f"nothing was recorded: {error}"
    return record, None


def _with_assertion(fault: Fault, failures: Sequence[Failure], sources: Sequence[str], root: Path) -> Fault:
    """Add the statement at which the fault's first test fails, and what Python said there."""
    failure = next((failure for failure in failures if failure.index in fault.hits), None)
    if failure is None:
        return fault
    message = failure.message.strip().partition("\n")[0]
    if not message.startswith("assert "):
        message = f"{failure.exception}: {message}".removesuffix(": ")
    frames = [frame for frame in failure.frames if frame.path not in sources] or failure.frames
    if not frames:
        return replace(fault, error=message)
    path, line = frames[-1].path, frames[-1].line
    return replace(
        fault, assertion=statement_at(read_sources(root, [path]).get(path, ""), line), error=message
    )


def _without_dismissed_repairs(read: History | None, counted: History | None) -> History | None:
    if not (read and counted):
        return counted
    dismissed = {fix.commit for fix in read.fixes} - {fix.commit for fix in counted.fixes}
    return replace(counted, repairs=tuple(one for one in counted.repairs if one.commit not in dismissed))


def _by_test(
    lines: Mapping[str, Mapping[int, int]], tests: Sequence[SuiteTest]
) -> dict[int, dict[str, tuple[int, ...]]]:
    """Turn the survey's bits into line numbers, by test and source."""
    unpacked: dict[int, tuple[int, ...]] = {}  # most tests run the same lines of most files
    found: dict[int, dict[str, tuple[int, ...]]] = defaultdict(dict)
    for source, by_test in lines.items():
        for test, bits in by_test.items():
            if test >= 0 and tests[test].outcome in ("passed", "xpassed", "failed"):
                if bits not in unpacked:
                    unpacked[bits] = tuple(line for line, bit in enumerate(bin(bits)[::-1]) if bit == "1")
                found[test][source] = unpacked[bits]
    return found


class Recording:
    """The plugin of `--faultseed-record` with no seeds: this run's real faults go to the ledger."""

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
            passed = _passed_tests(self._observer.tests())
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
