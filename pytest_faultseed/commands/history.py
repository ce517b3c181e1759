"""`faultseed history`: the tested fixes that the estimate counts, and the forecast from all fixes."""

from __future__ import annotations

import argparse
import re
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

from pytest_faultseed.commands import project
from pytest_faultseed.commands.base import Output, argument
from pytest_faultseed.commands.layout import page
from pytest_faultseed.faults.history.days import day_of
from pytest_faultseed.faults.history.forecasting import forecast_with_fixes
from pytest_faultseed.faults.history.mining import Fix
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book
from pytest_faultseed.record.run import Forecast, History, PastFix
from pytest_faultseed.reports.text import clip, count, number, visible
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.settings import values
from pytest_faultseed.settings.checking import Settings, project_settings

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
    parser.add_argument("--source", metavar="PATH", action="append", help="code under test; repeatable")
    parser.add_argument(
        "--seconds", type=positive, default=60.0, help="bound on the forecast's work (default: 60)"
    )
    parser.add_argument("--ledger", metavar="PATH", type=Path, help="default: the project's setting")
    parser.add_argument("--all", action="store_true", help=f"list every fix, not the newest {_COMMITS_SHOWN}")


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else "")
    except ValueError:
        raise ValueError(f"expected a date such as 2021-06-30, got {text!r}") from None


def run(args: argparse.Namespace) -> Output:
    settings = project_settings(Path.cwd())
    settings = replace(settings, history_pattern=args.pattern or settings.history_pattern)
    sources = _sources(settings, args.source, args.at)
    standing = project.tested_fixes(settings, args.source, args.at)
    book = Book(storage.read(args.ledger or settings.ledger).entries)
    history = replace(
        standing, fixes=tuple(fix for fix in standing.fixes if not book.is_dismissed(fix.commit))
    )
    dismissed = [fix for fix in standing.fixes if book.is_dismissed(fix.commit)]
    horizon = args.horizon or settings.history_horizon
    forecast, fixes = forecast_with_fixes(
        settings.root, sources, horizon, settings.history_pattern, args.at, args.seconds
    )
    most = None if args.all else _COMMITS_SHOWN
    blocks = [
        _count(history, len(dismissed)),
        _table("commit      committed   subject", list(map(_tested_row, history.fixes)), most),
        _table("dismissed   committed   subject", list(map(_tested_row, dismissed)), most),
        _headline(forecast, args.at) if forecast.note != history.unusable else [],
        _table("commit      fixed       written     subject", list(map(_row, fixes)), most),
    ]
    commits = [
        {"commit": fix.commit, "subject": fix.subject, "fixed": day_of(fix.fixed), "written": _written(fix)}
        for fix in fixes
    ]
    data = {
        **asdict(forecast),
        "commits": commits,
        "tested_fixes": history.tested_fixes,
        "tested_commits": list(map(_tested_data, history.fixes)),
        "dismissed_commits": list(map(_tested_data, dismissed)),
        **{key: getattr(history, key) for key in ("lines", "untested", "sampled", "unusable")},
    }
    return Output(page(*("\n".join(map(visible, block)) for block in blocks)), data)


def _sources(settings: Settings, named: list[str] | None, at: date | None) -> tuple[str, ...] | None:
    """The forecast's. For a past date, today's layout is no guide."""
    if at is not None and not (named or settings.sources):
        return None
    return find_sources(project.selection(settings, named)).tops or None


def _count(history: History, dismissed: int) -> list[str]:
    if history.unusable:
        return [f"No fixes were counted. {history.unusable}"]
    lines = [
        f"Fixes that came with a test and still stand: {history.tested_fixes}, "
        f"in {count(history.lines, 'line')} of code."
    ]
    if history.sampled < 1:
        lines.append(f"That is scaled up from a sample of {history.sampled:.1%} of the fix commits.")
    if history.untested or dismissed:
        lines.append(f"Not counted: {history.untested} with no test, {dismissed} dismissed.")
    if history.fixes:
        lines.append("If one fixed no fault: faultseed ledger dismiss COMMIT")
    return lines


def _table(header: str, rows: list[str], most: int | None) -> list[str]:
    shown = rows[:most]
    older = [f"and {len(rows) - len(shown)} older: see them with --all"] * (len(shown) < len(rows))
    return [header, *shown, *older] if rows else []


def _tested_row(fix: PastFix) -> str:
    return f"{fix.commit[:10]}  {day_of(fix.time)}  {clip(fix.subject, 100)}"


def _tested_data(fix: PastFix) -> dict[str, object]:
    place = {"path": fix.path, "line": fix.line, "tests": fix.tests}
    return {"commit": fix.commit, "subject": fix.subject, "committed": day_of(fix.time), **place}


def _headline(forecast: Forecast, at: date | None) -> list[str]:
    if forecast.expected is None:
        return [f"No forecast. {forecast.note}"]
    code = f"the code of {at}" if at else "today's code"
    years = "a year" if forecast.horizon == 1 else f"{forecast.horizon:g} years"
    return [
        f"Forecast of faults in {code} that will be fixed within {years}: {number(forecast.expected)}"
        f"  (95% limits {forecast.lower} to {forecast.upper})",
        f"From {count(forecast.fixes, 'fix commit')}. Faults that no such commit will fix are not in it.",
        *filter(None, [forecast.note]),
    ]


def _written(fix: Fix) -> str | None:
    return None if fix.written is None else day_of(fix.written)


def _row(fix: Fix) -> str:
    return f"{fix.commit[:10]}  {day_of(fix.fixed)}  {_written(fix) or '-':10}  {clip(fix.subject, 100)}"
