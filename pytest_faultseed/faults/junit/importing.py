"""Adding past runs to the ledger."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pytest_faultseed.faults.junit.report import Report, read_report
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, comparable
from pytest_faultseed.faults.ledger.entries import Contents, Entry
from pytest_faultseed.faults.ledger.matching import Matching, Run
from pytest_faultseed.faults.mentions import Vocabulary

_STEP = 1e-5  # keeps reports with one timestamp in the order given


@dataclass(slots=True)
class Imported:
    reports: int = 0  # those that were new
    faults: int = 0  # those that were new
    notes: list[str] = field(default_factory=list)


def import_reports(
    ledger: Path, paths: Sequence[Path], root: Path, sources: Callable[[], Sequence[str]]
) -> Imported:
    """All reports are read before anything is written, so a bad one changes nothing."""
    vocabulary = Vocabulary(root, sources)
    reports = sorted((read_report(path, root, vocabulary) for path in paths), key=lambda report: report.time)
    result = Imported()
    contents = storage.update(ledger, partial(_entries_for, reports, result))
    result.notes += contents.notes(storage.shown_path(ledger, root))
    return result


def _entries_for(reports: list[Report], result: Imported, contents: Contents) -> list[Entry]:
    book = Book(contents.entries)
    before = len(book.faults())
    fresh: dict[str, tuple[float, Report]] = {}
    taken = {round(time / _STEP) for time in book.reports.values()}
    for report in reports:
        if report.digest not in book.reports and report.digest not in fresh:
            tick = round(report.time / _STEP)
            while tick in taken:
                tick += 1
            taken.add(tick)
            fresh[report.digest] = (tick * _STEP, report)
    runs = sorted(fresh.values(), key=lambda run: run[0])
    if runs and runs[0][0] < max(book.reports.values(), default=0):
        result.notes.append(
            "Some reports are older than ones imported before, so a test that broke twice may count once. "
            "Import oldest first, or all in one command."
        )

    failing = {comparable(test) for _, report in runs for fault in report.faults for test in fault.tests}
    passes: dict[str, list[float]] = {test: [] for test in failing}
    for time, report in runs:
        for test in failing.intersection(map(comparable, report.passed)):
            passes[test].append(time)

    entries = []
    for time, report in runs:
        run = Run(time, report.faults, report.passed, next_pass=partial(_next_pass, passes, time))
        entries += [*Matching(book, run).apply().entries, Entry("imported", time, report=report.digest)]
        result.notes += report.notes
    result.reports, result.faults = len(runs), len(book.faults()) - before
    return entries


def _next_pass(passes: dict[str, list[float]], time: float, test: str) -> float:
    position = bisect.bisect(passes[test], time)
    return passes[test][position] if position < len(passes[test]) else math.inf
