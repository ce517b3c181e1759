"""`faultseed history`: the tested fixes that the estimate counts, each with why, and the forecast."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

from pytest_faultseed.commands import Output, argument, page, path_argument
from pytest_faultseed.faults.history.counting import Fix, FoundFixes, Project, project_of, read_on
from pytest_faultseed.faults.history.forecasting import forecast_from
from pytest_faultseed.faults.history.repository import day_of
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book
from pytest_faultseed.faults.ledger.runs import is_dismissed
from pytest_faultseed.record.run import Forecast, History, PastFix
from pytest_faultseed.reports.text import clip, count, number, visible
from pytest_faultseed.seeding.sources import Selection
from pytest_faultseed.settings import loading, values
from pytest_faultseed.settings.loading import Settings, project_settings

_COMMITS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    positive = argument(values.positive)
    parser.add_argument(
        "--at", metavar="YYYY-MM-DD", type=argument(_day), help="use commits up to this day (UTC)"
    )
    parser.add_argument(
        "--horizon", metavar="YEARS", type=positive, help="default: the project's setting, or 3"
    )
    parser.add_argument(
        "--pattern", metavar="REGEX", type=argument(values.pattern), help="what the subject of a fix contains"
    )
    parser.add_argument(
        "--source",
        metavar="PATH",
        type=argument(values.path),
        action="append",
        help="code under test; repeatable",
    )
    parser.add_argument("--seconds", type=positive, help=argparse.SUPPRESS)  # no effect, but scripts pass it
    parser.add_argument("--ledger", metavar="PATH", type=path_argument, help="default: the project's setting")
    parser.add_argument("--all", action="store_true", help=f"list every fix, not the newest {_COMMITS_SHOWN}")


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else "")
    except ValueError:
        raise ValueError(f"expected a date such as 2021-06-30, got {text!r}") from None


def run(args: argparse.Namespace) -> Output:
    settings = project_settings(Path.cwd())
    settings = replace(settings, history_pattern=args.pattern or settings.history_pattern)
    reading = all_fixes(settings, args.source, args.at)
    book = Book(storage.read(args.ledger or settings.ledger).entries)
    dismissed = [fix for fix in reading.history.fixes if is_dismissed(fix, book)]
    history = replace(
        reading.history, fixes=tuple(fix for fix in reading.history.fixes if fix not in dismissed)
    )
    forecast = forecast_from(reading.history, args.horizon or settings.history_horizon)
    standing = [fix for fix in reading.fixes if fix.stands]
    most = None if args.all else _COMMITS_SHOWN
    blocks = [
        _count_lines(history, len(dismissed)),
        _table("commit", list(map(_tested_row, history.fixes)), most),
        _table("dismissed", list(map(_tested_row, dismissed)), most),
        _table("no test", [_untested_row(fix) for fix in standing if not fix.change.tests], most),
    ]
    if not history.unusable:
        blocks.append(_forecast_lines(forecast, args.at))
    data = {
        **asdict(forecast),
        "commits": list(map(_standing_data, standing)),
        "tested_fixes": history.tested_fixes,
        "tested_commits": list(map(_tested_data, history.fixes)),
        "dismissed_commits": list(map(_tested_data, dismissed)),
        **{key: getattr(history, key) for key in ("lines", "untested", "sampled", "unusable")},
    }
    return Output(page(*("\n".join(map(visible, block)) for block in blocks)), data)


def selection(settings: Settings, named: Sequence[str] | None = None) -> Selection:
    """Select the sources as a pytest run in this project would. `named` are from the command line."""
    root, (_, pytest_file) = settings.root, loading.find_root(settings.root)
    return Selection(
        root,
        tuple(named or settings.sources),
        settings.exclude,
        python_files=loading.pytest_words(pytest_file, "python_files") or Selection.python_files,
        testpaths=loading.pytest_words(pytest_file, "testpaths"),
        pythonpath=loading.pytest_words(pytest_file, "pythonpath"),
        cwd=Path.cwd() if named else None,
    )


def project_today(settings: Settings) -> Project:
    """Return the project as it is on disk."""
    return project_of(selection(settings, None))


def all_fixes(settings: Settings, named: Sequence[str] | None = None, at: date | None = None) -> FoundFixes:
    """Read the past fixes, with a test or without, from the commits up to the day `at`."""
    return read_on(at, selection(settings, named), settings.history_pattern)


def _count_lines(history: History, dismissed: int) -> list[str]:
    """Say how many fixes are counted, and how many are not."""
    if history.unusable:
        return [f"No fixes were counted. {history.unusable}"]
    lines = [
        f"Fixes that came with a test and still stand: {history.tested_fixes}, "
        f"in {count(history.lines, 'line')} of code."
    ]
    if history.sampled < 1:
        lines.append(f"That is scaled up from a sample of {history.sampled:.1%} of the pull requests.")
    if history.untested or dismissed:
        lines.append(f"Not counted: {history.untested} with no test, {dismissed} dismissed.")
    if history.fixes:
        lines.append("If one fixed no fault: faultseed ledger dismiss COMMIT")
    return lines


def _forecast_lines(forecast: Forecast, at: date | None) -> list[str]:
    """Put the forecast into words."""
    if forecast.expected is None:
        return [f"No forecast. {forecast.note}"]
    code = f"the code of {at}" if at else "today's code"
    years = "a year" if forecast.horizon == 1 else f"{forecast.horizon:g} years"
    return [
        f"Forecast of faults in {code} that will be fixed within {years}: {number(forecast.expected)}"
        f"  (95% limits {forecast.lower} to {forecast.upper})",
        f"From {count(forecast.fixes, 'past fix')}, with a test or without. "
        "Faults that nobody fixes are not in it.",
    ]


def _table(kind: str, rows: list[str], most: int | None) -> list[str]:
    if not rows:
        return []
    lines = [f"{kind:10}  committed   title (why it is a fix)", *rows[:most]]
    if most and len(rows) > most:
        lines.append(f"and {len(rows) - most} older: see them with --all")
    return lines


def _row(commit: str, time: float, title: str, why: str) -> str:
    return f"{commit[:10]}  {day_of(time)}  {clip(title, 80)}  ({why})"


def _tested_row(fix: PastFix) -> str:
    return _row(fix.commit, fix.time, fix.subject, fix.why)


def _untested_row(fix: Fix) -> str:
    return _row(fix.commit.id, fix.commit.committed, fix.request.title, fix.why)


def _tested_data(fix: PastFix) -> dict[str, object]:
    return {
        "commit": fix.commit,
        "subject": fix.subject,
        "committed": day_of(fix.time),
        "path": fix.path,
        "line": fix.line,
        "tests": fix.tests,
        "why": fix.why,
        "commits": fix.commits,
    }


def _standing_data(fix: Fix) -> dict[str, object]:
    return {
        "commit": fix.commit.id,
        "subject": fix.request.title,
        "fixed": day_of(min(fix.commit.authored, fix.commit.committed)),
        "written": None,  # the format keeps every key
        "why": fix.why,
    }
