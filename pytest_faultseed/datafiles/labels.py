"""Periods that go by a name, such as `Week 3` or `Mar 2024`, and the order of those names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, pairwise
from statistics import median_low

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Cell, quoted
from pytest_faultseed.datafiles.times import MONTHS, Notation

_NUMBERED = re.compile(r"([^\W\d_]+)[ .#_-]*(\d{1,6})(?: ?[(\[].*|(?::| -) .*)?")
_RANGE = re.compile(r"(\d{1,12}) ?(?:-|\u2013|to) ?(\d{1,12})")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})(?:[-/ ]?(?P<mark>[wq])|[-/ ])(?P<part>\d\d?|[a-z]{3,9})")
_YEAR_LAST = re.compile(r"(?P<mark>[wq])?(?P<part>\d\d?|[a-z]{3,9})[-/ ](?P<year>\d{4})")
_PACKED = re.compile(r"((?:19|20)\d\d)[-/]?([0-5]\d)")
_IN_MONTH = re.compile(r"(?:(?P<before>\d\d?)[-/. ]+)?(?P<month>[a-z]{3,9})\.?(?:[-/ ']+(?P<after>\d\d?))?")
_NAMED = re.compile(
    r"(day|week|wk|w|month|quarter|sprint|iteration|period|interval)[ .#_-]*\d+", re.IGNORECASE
)
_MARKS = {"weeks": "W", "quarters": "Q", "months": ""}
_PER_YEAR = {"weeks": 52, "quarters": 4, "months": 12}


def is_named(text: str) -> bool:
    return bool(_NAMED.fullmatch(text))


def in_years(cells: Sequence[Cell], years: Sequence[Cell], unit: str) -> list[Cell] | None:
    """Weeks, months or quarters with their year, from a column of `years` or from names such as 202403."""
    if unit not in _MARKS:
        return None
    if years:
        parts = [(year.text, cell.text) for year, cell in zip(years, cells, strict=True)]
    else:
        parts = [(match[1], match[2]) for cell in cells if (match := _PACKED.fullmatch(cell.text))]
    texts = [f"{year}-{_MARKS[unit] * part.isdigit()}{part}" for year, part in parts]
    if len(texts) < len(cells) or None in (_in_calendar(text.casefold()) for text in texts):
        return None
    return [Cell(cell.row, text) for cell, text in zip(cells, texts, strict=True)]


def ordered(cells: Sequence[Cell], unit: str) -> tuple[Notation, list[float]] | None:
    """A number for each name, if the names have an order of their own. `unit` is that of their column."""
    texts = [cell.text.casefold() for cell in cells]
    if None not in map(_in_calendar, texts):
        mark = re.search(r"(?<![a-z])[wq](?=\d)", texts[0])
        notation = Notation(_in_calendar, {"w": "weeks", "q": "quarters"}[mark[0]] if mark else "months")
        return notation, notation.values(cells)
    if None not in map(range_of, texts):
        notation = Notation(lambda text: (range_of(text) or (None, None))[1])
        return notation, notation.values(cells)
    if found := _by_month_name(cells) or _past_new_year(texts, unit):
        unit, values = found  # counted from the start of the first, which is as long as most
        steps = [abs(later - earlier) for earlier, later in pairwise(values)]
        start = min(values) - median_low(steps or [1])
        return Notation(lambda _: None, unit), [value - start for value in values]
    words = {match[1] if (match := _NUMBERED.fullmatch(text)) else "" for text in texts}
    if len(words) == 1 and "" not in words:
        return Notation(_numbered), Notation(_numbered).values(cells)
    return None


def range_of(text: str) -> tuple[float, float] | None:
    match = _RANGE.fullmatch(text)
    return (float(match[1]), float(match[2])) if match and float(match[1]) <= float(match[2]) else None


def _numbered(text: str) -> float | None:
    return float(match[2]) if (match := _NUMBERED.fullmatch(text)) else None


def _month(name: str) -> int:
    return next((place for place, month in enumerate(MONTHS, 1) if month.startswith(name)), 0)


def _in_calendar(text: str) -> float | None:
    if not (match := _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)):
        return None
    year, part = int(match["year"]), match["part"]
    number = int(part) if part.isdigit() else _month(part)
    if match["mark"] == "w":
        try:
            return date.fromisocalendar(year, number, 1).toordinal() // 7
        except ValueError:
            return None
    per_year = 4 if match["mark"] else 12
    return year * per_year + number if 1 <= number <= per_year else None


def _by_month_name(cells: Sequence[Cell]) -> tuple[str, list[float]] | None:
    """`Mar`; `Mar-24`, as a spreadsheet shows a month; or `1-Mar` and `Mar 1`, as it shows a day."""
    matches = [match for cell in cells if (match := _IN_MONTH.fullmatch(cell.text.casefold()))]
    months = [_month(match["month"]) for match in matches]
    if len(matches) < len(cells) or 0 in months:
        return None
    numbers = [int(match["before"] or match["after"] or 0) for match in matches]
    with_year = [12 * number + month for number, month in zip(numbers, months, strict=True)]
    steps = [later - earlier for earlier, later in pairwise(with_year)]
    if any(numbers) and (all(0 < step < 11 for step in steps) or all(-11 < step < 0 for step in steps)):
        return "months", [*map(float, with_year)]
    unit, places, cycle = "months", months, 12
    if any(numbers):
        days = list(zip(months, numbers, strict=True))
        leap = (2, 29) in days
        unit, cycle = "days", 365 + leap
        places = [date(2003 + leap, month, 1).timetuple().tm_yday + day for month, day in days]
    if values := _unrolled(places, cycle, cycle / 2):
        return unit, values
    pairs = zip(pairwise(cells), pairwise(places), strict=True)
    before, cell = next(two for two, (a, b) in pairs if not 0 < (b - a) % cycle <= cycle / 2)
    raise InputError(
        f"row {cell.row}: {quoted(cell.text)} does not follow the {quoted(before.text)} of row {before.row}. "
        "Put the rows in order, one for each period, or write the year in full."
    )


def _past_new_year(texts: Sequence[str], unit: str) -> tuple[str, list[float]] | None:
    """Weeks 51, 52, 1, 2."""
    matches = [re.fullmatch(r"[^\W\d_]*[ .]?(\d\d?)", text) for text in texts]
    numbers = [int(match[1]) for match in matches if match]
    if unit not in _PER_YEAR or len(numbers) < len(texts):
        return None
    cycle = _PER_YEAR[unit] + (unit == "weeks" and 53 in numbers)
    if min(numbers) < 1 or max(numbers) > cycle:
        return None
    values = _unrolled(numbers, cycle, cycle / 4)
    return (unit, values) if values and abs(values[-1] - values[0]) != abs(numbers[-1] - numbers[0]) else None


def _unrolled(places: Sequence[int], cycle: int, longest: float) -> list[float] | None:
    """Places in a year, counted on past its end, if they all run forwards or all backwards in short steps."""
    for way in (1, -1):
        steps = [(later - earlier) * way % cycle for earlier, later in pairwise(places)]
        if all(0 < step <= longest for step in steps):
            return [*accumulate((step * way for step in steps), initial=0.0)]
    return None
