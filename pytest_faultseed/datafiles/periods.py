"""Periods that go by a name, such as `Week 3` or `Mar 2024`, and where each period begins and ends."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from statistics import median_low

from pytest_faultseed.datafiles import clock
from pytest_faultseed.datafiles.agreement import Series
from pytest_faultseed.datafiles.cells import Cell, quoted
from pytest_faultseed.datafiles.times import MONTHS, Notation
from pytest_faultseed.datafiles.values import Options

_NUMBERED = re.compile(r"([^\W\d_]+)[ .#_-]*(\d{1,6})")
_RANGE = re.compile(r"(\d{1,12}) ?(?:-|\u2013|to) ?(\d{1,12})")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})(?:[-/ ]?(?P<mark>[wq])|[-/ ])(?P<part>\d\d?|[a-z]{3,9})")
_YEAR_LAST = re.compile(r"(?P<mark>[wq])?(?P<part>\d\d?|[a-z]{3,9})[-/ ](?P<year>\d{4})")
_NAMED = re.compile(r"(day|week|wk|month|quarter|sprint|iteration|period|interval)[ .#_-]*\d+", re.IGNORECASE)


def is_named(text: str) -> bool:
    return bool(_NAMED.fullmatch(text))


def notation_of(cells: Sequence[Cell]) -> Notation | None:
    """For names that have an order of their own."""
    texts = [cell.text.casefold() for cell in cells]
    if None not in map(_in_calendar, texts):
        mark = re.search(r"(?<![a-z])[wq](?=\d)", texts[0])
        return Notation(_in_calendar, {"w": "weeks", "q": "quarters", "": "months"}[mark[0] if mark else ""])
    if None not in map(_range_end, texts):
        return Notation(_range_end)
    words = {match[1] if (match := _NUMBERED.fullmatch(text)) else "" for text in texts}
    return Notation(_numbered) if len(words) == 1 and "" not in words else None


def _range_end(text: str) -> float | None:
    match = _RANGE.fullmatch(text)
    return float(match[2]) if match and float(match[1]) <= float(match[2]) else None


def _numbered(text: str) -> float | None:
    return float(match[2]) if (match := _NUMBERED.fullmatch(text)) else None


def _in_calendar(text: str) -> float | None:
    if not (match := _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)):
        return None
    year, part = int(match["year"]), match["part"]
    named = (place for place, name in enumerate(MONTHS, 1) if name.startswith(part))
    number = int(part) if part.isdigit() else next(named, 0)
    if match["mark"] == "w":
        try:
            return date.fromisocalendar(year, number, 1).toordinal() // 7
        except ValueError:
            return None
    per_year = 4 if match["mark"] else 12
    return year * per_year + number if 1 <= number <= per_year else None


def span(times: Series, notation: Notation, options: Options, *, by_name: bool) -> clock.Span:
    """The end of each period. With `by_name` the values only name the periods, and 0 means nothing."""
    ends, start = times.values, clock.given_start(notation, options)
    steps = [later - earlier for earlier, later in pairwise(ends)]
    usual = median_low(steps) if steps else 1.0
    name, notes = quoted(times.column.name), []
    from_zero = start is None and not (by_name or notation.dated)
    if times.column.marks_starts or ends[0] == (0 if from_zero else start):
        start, ends = ends[0] if start is None else start, [*ends[1:], ends[-1] + usual]
        notes.append(f"{name} is read as the start of each period, and the last is as long as most.")
    elif from_zero:
        start = 0.0
        if steps and ends[0] > 1.5 * max(steps):
            notes.append(f"The first period is taken to run from 0 to {ends[0]:g} (see --start).")
    elif start is None:
        start = ends[0] - usual if notation.dated or ends[0] <= 0 else max(ends[0] - usual, 0.0)
        if start:
            notes.append("The first period is taken to be as long as most (see --start).")
    if (by_name or notation.dated) and steps and max(steps) > 1.5 * usual:
        row = times.cells[steps.index(max(steps)) + 1].row
        notes.append(
            f"Some periods, as in row {row}, are longer than others: each covers the time between two rows. "
            "A period with no failure needs a row with 0."
        )
    result = clock.span(times.cells, ends, notation, options, "period", start)
    return result._replace(notes=[*notation.notes, *notes])
