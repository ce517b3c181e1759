"""When testing and each of its periods began and ended, and so how long after the start each row is.

Periods may also go by names that have an order, such as `Week 3` or `Mar 2024`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import accumulate, pairwise
from statistics import median_low
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import EPOCH, Cell, Notation, Options, month_number, quoted, tidy
from pytest_faultseed.datafiles.columns import Series

_SHORTEST, _LONGEST = 1e-100, 1e100  # so that rates and forecasts stay finite
_CALENDAR_CYCLE = 146_097  # days, after which the Gregorian calendar repeats

_NUMBERED = re.compile(r"([^\W\d_]+)[ .#_-]*(\d{1,6})(?: ?[(\[].*|(?::| -) .*)?")
_RANGE = re.compile(r"(\d{1,12}) ?(?:-|\u2013|to) ?(\d{1,12})")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})(?:[-/ ]?(?P<mark>[wq])|[-/ ])(?P<part>\d\d?|[a-z]{3,9})")
_YEAR_LAST = re.compile(r"(?P<mark>[wq])?(?P<part>\d\d?|[a-z]{3,9})[-/ ](?P<year>\d{4})")
_YEAR_PACKED = re.compile(r"((?:19|20)\d\d)[-/]?([0-5]\d)")
_IN_MONTH = re.compile(r"(?:(?P<before>\d\d?)[-/. ]+)?(?P<month>[a-z]{3,9})\.?(?:[-/ ']+(?P<after>\d\d?))?")
_MARKS = {"weeks": "W", "quarters": "Q", "months": ""}
_PER_YEAR = {"weeks": 52, "quarters": 4, "months": 12}


class Span(NamedTuple):
    """The time from the start of testing to each row and to the end, with notes on what was assumed."""

    elapsed: list[float]
    duration: float
    notes: list[str]


def event_span(times: Series, options: Options, event: str) -> Span:
    """Measure rows that are each a failure or a hit, as `event` says."""
    _check_range(times)
    notes = list(times.notation.notes)
    first, last = min(times.values, default=0.0), max(times.values, default=0.0)
    start = given_start(times.notation, options)
    if start is None and times.notation.dated:
        start = first
        notes.append(f"Testing is taken to start at the first {event} (see --start).")
    elif start is None:
        start = 0.0
        if last > first and first > 5 * (last - first):
            notes.append(f"Testing is taken to start at time 0, long before the first {event} (see --start).")
    if options.duration is None:
        notes.append(f"Testing is taken to end at the last {event} (see --duration).")
    return span_from(start, times, options, notes, event)


def period_span(times: Series, options: Options, *, by_name: bool) -> Span:
    """Measure the end of each period. With `by_name` the values only name periods, and 0 means nothing."""
    ends, dated = times.values, times.notation.dated
    steps = [later - earlier for earlier, later in pairwise(ends)]
    usual = median_low(steps or [1.0])
    notes = list(times.notation.notes)
    start = given_start(times.notation, options)
    from_zero = start is None and not (by_name or dated)
    if from_zero:
        start = 0.0
    if times.column.marks_starts or _are_first_days_of_months(times) or ends[0] == start:
        if start is None or from_zero:
            start = ends[0]
        ends = [*ends[1:], ends[-1] + usual]
        name = quoted(times.column.name)
        notes.append(f"{name} is read as the start of each period, and the last is as long as most.")
    elif start is None:
        start = ends[0] - usual
        if not dated and ends[0] > 0:
            start = max(start, 0.0)
        if start:
            notes.append("The first period is taken to be as long as most (see --start).")
    elif from_zero and steps and ends[0] > 1.5 * max(steps):
        notes.append(f"The first period is taken to run from 0 to {ends[0]:g} (see --start).")
    if (by_name or dated) and steps and max(steps) > 1.5 * usual:
        row = times.cells[steps.index(max(steps)) + 1].row
        notes.append(
            f"Some periods, as in row {row}, are longer than others: each covers the time between two rows. "
            "A period with no failure needs a row with 0."
        )
    return span_from(start, times._replace(values=ends), options, notes)


def span_between(starts: Sequence[float], ends: Series) -> Span:
    """Measure periods that give both of their edges. What lies between two of them is no testing."""
    pauses = [start - end for start, end in zip(starts[1:], ends.values, strict=False)]
    shortest = min(pauses, default=0.0)
    are_whole = not any(edge % 1 for edge in (*starts, *ends.values))
    are_days = ends.notation.dated and ends.notation.unit == "days"
    # 1 to 7 and then 8 to 14 include their last day; 0 to 7 and then 7 to 14 do not.
    last_day = 1 if are_whole and (shortest == 1 or (shortest > 1 and are_days)) else 0
    lengths = [end - start + last_day for start, end in zip(starts, ends.values, strict=True)]
    for cell, length, pause in zip(ends.cells, lengths, [0.0, *pauses], strict=True):
        if pause < 0:
            raise InputError(f"row {cell.row}: the period begins before the one above it ends. Correct it.")
        if length <= 0:
            raise InputError(f"row {cell.row}: the period does not end after it begins. Correct it.")
    notes = list(ends.notation.notes)
    if max(pauses, default=0.0) > last_day:
        notes.append("The time between one period and the next is not counted as testing.")
    elapsed = list(accumulate(lengths))
    return Span(elapsed, elapsed[-1], notes)


def span_from(start: float, times: Series, options: Options, notes: list[str], event: str = "period") -> Span:
    """Measure from a known start to --duration, or else to the last row. Refuse a row outside that span."""
    _check_range(times)
    notation, last = times.notation, max(times.values, default=0.0)
    if options.duration is None:
        duration = last - start if last > start else 1.0
    else:
        duration = _read_option("--duration", options.duration, notation)
        if notation.dated and notation.read(tidy(options.duration).casefold()) is not None:
            duration -= start  # it gave the date of the end
    if not _SHORTEST**2 < duration < _LONGEST**2:
        raise InputError(
            f"--duration {quoted(options.duration or '')} must be above 0, or end after the start."
        )
    for cell, value in zip(times.cells, times.values, strict=True):
        if value < start:
            problem = "is before --start" if options.start else "is negative"
            raise InputError(f"row {cell.row}: the time {quoted(cell.text)} {problem}. Correct it.")
        if value - start > duration * (1 + 1e-9):
            raise InputError(
                f"row {cell.row}: the {event} at {quoted(cell.text)} is after the end of testing. "
                "Correct it, or --duration."
            )
    return Span([min(value - start, duration) for value in times.values], duration, notes)


def given_start(notation: Notation, options: Options) -> float | None:
    """Read --start, if it was given."""
    return _read_option("--start", options.start, notation) if options.start else None


def _read_option(name: str, text: str, notation: Notation) -> float:
    """Read a time that is written as in the file, or as a plain number."""
    value = notation.read(tidy(text).casefold())
    if not notation.dated or (value is None and name == "--duration"):
        with suppress(ValueError):
            value = float(text)
    if value is None or not abs(value) < _LONGEST:
        raise InputError(f"{name} {quoted(text)} cannot be read. Write it like the times in the file.")
    return value


def _check_range(times: Series) -> None:
    for cell, value in zip(times.cells, times.values, strict=True):
        if value and not _SHORTEST < abs(value) < _LONGEST:
            raise InputError(
                f"row {cell.row}: {quoted(cell.text)} is out of range. Use another unit of time."
            )


def _are_first_days_of_months(times: Series) -> bool:
    """Tell whether the dates stand for months. A spreadsheet keeps `Mar 2024` as the first of March."""
    notation = times.notation
    if not notation.dated or notation.unit != "days" or len(times.values) < 2:
        return False
    days = (value - notation.at_epoch for value in times.values)
    return all(not day % 1 and (EPOCH + timedelta(day % _CALENDAR_CYCLE)).day == 1 for day in days)


def with_years(cells: Sequence[Cell], years: Sequence[Cell], unit: str) -> list[Cell] | None:
    """Name weeks, months or quarters with their year, from a column of `years` or names such as 202403."""
    if unit not in _MARKS:
        return None
    named = []
    for place, cell in enumerate(cells):
        if years:
            year, part = years[place].text, cell.text
        elif packed := _YEAR_PACKED.fullmatch(cell.text):
            year, part = packed.groups()
        else:
            return None
        text = f"{year}-{_MARKS[unit]}{part}" if part.isdigit() else f"{year}-{part}"
        if _read_part_of_year(text.casefold()) is None:
            return None
        named.append(Cell(cell.row, text))
    return named


def read_period_names(cells: Sequence[Cell], unit: str) -> tuple[Notation, list[float]] | None:
    """Give each name a number, if the names have an order of their own. `unit` is that of their column."""
    texts = [cell.text.casefold() for cell in cells]
    if None not in map(_read_part_of_year, texts):
        mark = re.search(r"(?<![a-z])[wq](?=\d)", texts[0])
        notation = Notation(
            _read_part_of_year, {"w": "weeks", "q": "quarters"}[mark[0]] if mark else "months"
        )
    elif None not in map(read_range, texts):
        notation = Notation(_read_range_end)
    elif found := _by_month_name(cells) or _past_new_year(texts, unit):
        unit, values = found  # counted from the start of the first, which is as long as most
        steps = [abs(later - earlier) for earlier, later in pairwise(values)]
        start = min(values) - median_low(steps or [1])
        return Notation(unit=unit), [value - start for value in values]
    else:
        matches = [match for match in map(_NUMBERED.fullmatch, texts) if match]
        if len(matches) < len(texts) or len({match[1] for match in matches}) > 1:
            return None
        notation = Notation(_read_numbered)
    return notation, notation.values(cells)


def read_range(text: str) -> tuple[float, float] | None:
    """Read the start and the end of a period such as `1-7`."""
    match = _RANGE.fullmatch(text)
    if not match or float(match[1]) > float(match[2]):
        return None
    return float(match[1]), float(match[2])


def _read_range_end(text: str) -> float | None:
    edges = read_range(text)
    return edges[1] if edges else None


def _read_numbered(text: str) -> float | None:
    """Read the number in a name such as `sprint 3`."""
    match = _NUMBERED.fullmatch(text)
    return float(match[2]) if match else None


def _read_part_of_year(text: str) -> float | None:
    """Read `2024-w09`, `q1 2024` or `mar 2024` as a running number of weeks, quarters or months."""
    match = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
    if not match:
        return None
    year, part = int(match["year"]), match["part"]
    number = int(part) if part.isdigit() else month_number(part)
    if match["mark"] == "w":
        try:
            return date.fromisocalendar(year, number, 1).toordinal() // 7
        except ValueError:
            return None
    per_year = 4 if match["mark"] else 12
    return year * per_year + number if 1 <= number <= per_year else None


def _by_month_name(cells: Sequence[Cell]) -> tuple[str, list[float]] | None:
    """Return the unit and values of `Mar`, or of a spreadsheet's month `Mar-24` or day `1-Mar` or `Mar 1`."""
    matches = [match for cell in cells if (match := _IN_MONTH.fullmatch(cell.text.casefold()))]
    months = [month_number(match["month"]) for match in matches]
    if len(matches) < len(cells) or 0 in months:
        return None
    numbers = [int(match["before"] or match["after"] or 0) for match in matches]
    unit, places, cycle = "months", months, 12
    if any(numbers):  # they are years if the months then run one way, and otherwise days
        pairs = list(zip(months, numbers, strict=True))
        with_year = [12.0 * year + month for month, year in pairs]
        steps = [later - earlier for earlier, later in pairwise(with_year)]
        if all(0 < step < 11 for step in steps) or all(-11 < step < 0 for step in steps):
            return "months", with_year
        year, cycle = (2004, 366) if (2, 29) in pairs else (2003, 365)
        unit, places = "days", [date(year, month, 1).timetuple().tm_yday + day for month, day in pairs]
    if values := _unrolled(places, cycle, cycle / 2):
        return unit, values
    follows = [0 < (later - earlier) % cycle <= cycle / 2 for earlier, later in pairwise(places)]
    before, cell = list(pairwise(cells))[follows.index(False)]
    raise InputError(
        f"row {cell.row}: {quoted(cell.text)} does not follow the {quoted(before.text)} of row {before.row}. "
        "Put the rows in order, one for each period, or write the year in full."
    )


def _past_new_year(texts: Sequence[str], unit: str) -> tuple[str, list[float]] | None:
    """Return the unit and values of numbers that start again with a new year, such as weeks 51, 52, 1, 2."""
    matches = [re.fullmatch(r"[^\W\d_]*[ .]?(\d\d?)", text) for text in texts]
    numbers = [int(match[1]) for match in matches if match]
    if unit not in _PER_YEAR or len(numbers) < len(texts):
        return None
    cycle = 53 if unit == "weeks" and 53 in numbers else _PER_YEAR[unit]
    if min(numbers) < 1 or max(numbers) > cycle:
        return None
    values = _unrolled(numbers, cycle, cycle / 4)
    if not values or abs(values[-1] - values[0]) == abs(numbers[-1] - numbers[0]):
        return None
    return unit, values


def _unrolled(places: Sequence[int], cycle: int, longest: float) -> list[float] | None:
    """Count places in a year on past its end, if they all run forwards or all backwards in short steps."""
    for direction in (1, -1):
        steps = [(later - earlier) * direction % cycle for earlier, later in pairwise(places)]
        if all(0 < step <= longest for step in steps):
            return list(accumulate((step * direction for step in steps), initial=0.0))
    return None
