"""`faultseed history`: the forecast from fix commits, and the commits that it counted."""

from __future__ import annotations

import argparse
import re
from dataclasses import asdict
from datetime import date
from pathlib import Path

from pytest_faultseed.commands.base import Output, argument
from pytest_faultseed.faults.history.forecasting import day_of, forecast_with_fixes
from pytest_faultseed.faults.history.mining import Fix
from pytest_faultseed.record.run import Forecast
from pytest_faultseed.reports.text import clip, count, number, visible
from pytest_faultseed.seeding.sources import Selection, find_sources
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
    parser.add_argument("--seconds", type=positive, default=60.0, help="bound on the work (default: 60)")
    parser.add_argument("--all", action="store_true", help=f"list every fix, not the newest {_COMMITS_SHOWN}")


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else "")
    except ValueError:
        raise ValueError(f"expected a date such as 2021-06-30, got {text!r}") from None


def run(args: argparse.Namespace) -> Output:
    settings = project_settings(Path.cwd())
    forecast, fixes = forecast_with_fixes(
        settings.root,
        _sources(settings, args.source, args.at),
        args.horizon or settings.history_horizon,
        args.pattern or settings.history_pattern,
        args.at,
        args.seconds,
    )
    shown = fixes if args.all else fixes[:_COMMITS_SHOWN]
    lines = _headline(forecast, args.at)
    if fixes:
        lines += ["", "commit      fixed       written     subject", *map(_row, shown)]
    if len(shown) < len(fixes):
        lines.append(f"and {len(fixes) - len(shown)} older: see them with --all")
    commits = [
        {"commit": fix.commit, "subject": fix.subject, "fixed": day_of(fix.fixed), "written": _written(fix)}
        for fix in fixes
    ]
    return Output("\n".join(map(visible, lines)), {**asdict(forecast), "commits": commits})


def _sources(settings: Settings, named: list[str] | None, at: date | None) -> tuple[str, ...] | None:
    """The code that the plugin would seed. For a past date, today's layout is no guide."""
    names = tuple(named or settings.sources)
    if at is not None and not names:
        return None
    selection = Selection(settings.root, names, settings.exclude, cwd=Path.cwd() if named else None)
    return find_sources(selection).tops or None


def _headline(forecast: Forecast, at: date | None) -> list[str]:
    if forecast.expected is None:
        return [f"No forecast. {forecast.note}"]
    code = f"the code of {at}" if at else "today's code"
    years = "a year" if forecast.horizon == 1 else f"{forecast.horizon:g} years"
    return [
        f"Faults in {code} that will be fixed within {years}: {number(forecast.expected)}"
        f"  (95% limits {forecast.lower} to {forecast.upper})",
        f"From {count(forecast.fixes, 'fix commit')}. Faults that no such commit will fix are not in it.",
        *filter(None, [forecast.note]),
    ]


def _written(fix: Fix) -> str | None:
    return None if fix.written is None else day_of(fix.written)


def _row(fix: Fix) -> str:
    return f"{fix.commit[:10]}  {day_of(fix.fixed)}  {_written(fix) or '-':10}  {clip(fix.subject, 100)}"
