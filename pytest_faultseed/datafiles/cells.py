"""The text of a cell, and the number, length of time or date that it stands for.

One notation must fit the whole column. Where two fit and differ, the user's options must say which.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.estimators import Design

EPOCH = datetime(2000, 1, 1)
_FIRST_DAY, _LAST_DAY = -3652, 18263  # 1990 to 2050, in days from the epoch
_FIRST_NAMED_DAY = -18262  # 1950, in a column whose name says that it holds dates
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([ap])\.?m\.?)?")
_DAYS = re.compile(r"(\d{1,6}) days?,? (?=[\d:.]+$)")  # as Python and pandas write a length of time
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(\d{1,2}|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})"
    rf"(?:(?:t|,? )(?P<clock>{_CLOCK.pattern}) ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_PACKED_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_UNIT = re.compile(r"(?<=\d) ?(ms|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?)\.?$")
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, slots=True)
class Options:
    """What the user says about a file. `start` and `duration` are written as its times are."""

    seeded: int | None = None
    start: str | None = None
    duration: str | None = None
    design: Design | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    column: Sequence[tuple[str, str]] | None = None  # a role, and the name of the column that has it


class Cell(NamedTuple):
    """A cell's tidied text, with the number of its row."""

    row: int
    text: str


class SheetRow(NamedTuple):
    """A row's cells as they were written, with the number that a spreadsheet shows for it."""

    number: int
    cells: list[str]

    def cell(self, place: int) -> Cell:
        return Cell(self.number, tidy(self.cells[place]) if place < len(self.cells) else "")


def tidy(text: str) -> str:
    """Return the text with plain digits and signs, single spaces, and no invisible characters."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).replace("\u2212", "-")
    return " ".join(text.split())


def quoted(text: str) -> str:
    """Quote a user's text for a message: short, and with no control characters."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(names: list[str], most: int = 8) -> str:
    """Quote the first names for a message, and count the others."""
    text = ", ".join(map(quoted, names[:most]))
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


@dataclass(frozen=True, slots=True)
class Notation:
    """A way to write times. `read` takes lower case, and gives None for text that is written another way."""

    read: Callable[[str], float | None] = lambda text: None
    unit: str = ""
    dated: bool = False  # then a time has no meaning until a start is taken from it
    notes: tuple[str, ...] = ()
    at_epoch: float = 0.0  # what `read` gives for `EPOCH`

    def values(self, cells: Sequence[Cell]) -> list[float]:
        """Read the cells. An empty one is 0."""
        known = {text: self.read(text.casefold()) or 0.0 for text in {cell.text for cell in cells}}
        return [known[cell.text] for cell in cells]


def notation_of(cells: Sequence[Cell], separator: str, options: Options, noun: str = "time") -> Notation:
    """Find the one notation that fits every cell. `noun` is what an error calls a cell."""
    first_with: dict[str, Cell] = {}
    for cell in cells:
        first_with.setdefault(cell.text.casefold(), cell)
    candidates, doubt = _candidates(list(first_with), separator, options)
    distinct = sorted(first_with.values())  # so that an error names the topmost
    readings = [[candidate.read(cell.text.casefold()) for cell in distinct] for candidate in candidates]
    fitting = [place for place, values in enumerate(readings) if None not in values]
    if not fitting:
        furthest = max(values.index(None) for values in readings)
        raise _unreadable(distinct[furthest], cells[0], noun)
    for cell, *values in zip(distinct, *(readings[place] for place in fitting), strict=True):
        if len(set(values)) > 1:
            raise InputError(f"row {cell.row}: the {noun} {quoted(cell.text)} {doubt}.")
    return candidates[fitting[0]]


def _candidates(texts: list[str], separator: str, options: Options) -> tuple[list[Notation], str]:
    """Return the notations that the first text could have, and what to say if they disagree."""
    first = texts[0] if texts else "0"
    if date := _DATE.fullmatch(first):
        orders = [True, False]
        if options.dates:
            orders = [options.dates == "day-first"]
        elif all(re.match(r"\d+\.", text) for text in texts):  # nobody writes 12.31.2024
            orders = [True]
        readers = [partial(_read_date, day_first=order, zoned=bool(date["zone"])) for order in orders]
        doubt = "could have the day or the month first. Say which with --dates day-first or month-first"
        return [Notation(read, "days", dated=True) for read in readers], doubt
    if clock := _CLOCK.fullmatch(_DAYS.sub("", first)):
        return [Notation(_read_hours, "hours", dated=bool(clock[4]))], ""
    unit = next(filter(None, map(_unit_after, texts)), "")
    marks = _decimal_marks(texts, separator, options)
    doubt = "could hold a decimal or a thousands mark. Say which with --decimal point or comma"
    return [Notation(partial(_read_number, mark=mark, unit=unit)) for mark in marks], doubt


def _decimal_marks(texts: Sequence[str], separator: str, options: Options) -> list[str]:
    """Return the decimal marks that these numbers could have."""
    if options.decimal:
        return [{"point": ".", "comma": ","}[options.decimal]]
    if separator in ("", ",") and not any("," in text for text in texts):
        return ["."]
    # Where every time has the mark, 1.250 2.500 and so on, the two readings differ only in their unit.
    for mark, other in (".,", ",."):
        if all(text.count(mark) == 1 and other not in text for text in texts) and mark != separator:
            return [mark]
    return [".", ","]


def _unreadable(cell: Cell, first: Cell, noun: str) -> InputError:
    if cell.text.startswith("="):
        problem = "is a formula with no saved result. Open the file in a spreadsheet and save it again"
    elif noun != "time":
        problem = "is not a number written like the others. Correct it"
    elif cell is first:
        problem = "is not a finite number or a date. Write it like 2.5 or 2024-03-31 14:30"
    else:
        problem = f"is not a finite number or a date written like {quoted(first.text)} in row {first.row}"
        problem += ". Correct it, and keep to one notation and one unit"
    return InputError(f"row {cell.row}: the {noun} {quoted(cell.text)} {problem}.")


def _read_number(text: str, mark: str, unit: str) -> float | None:
    """Read a finite number with this decimal mark, and with this unit or none."""
    if _unit_after(text) not in ("", unit):
        return None
    text = _UNIT.sub("", text)
    if not _NUMBER_BY_MARK[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\d{mark}e+-]", "", text).replace(mark, "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _unit_after(text: str) -> str:
    """Return the short form of the unit after a number, such as `h` for `3 hours`."""
    match = _UNIT.search(text)
    if not match:
        return ""
    return "ms" if match[1] == "ms" else match[1][0]


def _read_hours(text: str) -> float | None:
    """Read `14:30`, `2:30 pm` or `1 day, 14:30:00` as hours."""
    hours = 0
    if days := _DAYS.match(text):
        hours, text = 24 * int(days[1]), text[days.end() :]
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hours += int(match[1])
    if match[4]:
        hours = hours % 12 + {"a": 0, "p": 12}[match[4]]
    return hours + int(match[2]) / 60 + float((match[3] or "0").replace(",", ".")) / 3600


def _read_date(text: str, day_first: bool, zoned: bool) -> float | None:
    """Read a date, which may have a time of day, as days from `EPOCH`. It has a time zone just if `zoned`."""
    match = _DATE.fullmatch(text)
    if not match or bool(match["zone"]) != zoned:
        return None
    first, second, third = match.group(1, 2, 3)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    hours = _read_hours(match["clock"] or "0:00") or 0.0
    if len(year) not in (2, 4) or hours > 24:
        return None
    century = 2000 if len(year) == 2 else 0
    try:
        moment = datetime(century + int(year), month_number(month) or int(month), int(day)) - EPOCH
    except ValueError:
        return None
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", match["zone"] or ""):
        hours -= int(f"{offset[1]}1") * (int(offset[2]) + int(offset[3] or 0) / 60)
    return (moment + timedelta(hours=hours)) / timedelta(days=1)


def month_number(name: str) -> int:
    """Return the number of the month whose English name starts so, or 0."""
    return next((number for number, month in enumerate(_MONTHS, 1) if month.startswith(name)), 0)


def is_time(text: str) -> bool:
    """Tell whether the text starts like a number, a time of day or a date."""
    return bool(re.match(r"[-+.,]*\d", text) or _DATE.fullmatch(text.casefold()))


def is_date(text: str) -> bool:
    """Tell whether the text is a date, with the day or the month first."""
    text = text.casefold()
    date = _DATE.fullmatch(text)
    if not date:
        return False
    return any(_read_date(text, order, bool(date["zone"])) is not None for order in (True, False))


def is_datum(text: str) -> bool:
    """Tell whether the whole text is a number, a time of day or a date, and so is no name."""
    return bool(re.fullmatch(r"[-+]?[.,]?\d[-+\d.,:/ eT]*", text)) or is_date(text)


def on_their_days(clocks: Sequence[Cell], days: Sequence[Cell]) -> list[Cell] | None:
    """Join two columns into one, if the first holds times of day and the second dates."""
    hours = (_read_hours(cell.text.casefold()) for cell in clocks)
    if not any(cell.text for cell in days) or not all(hour is not None and hour <= 24 for hour in hours):
        return None
    dates = [cell.text.removesuffix(" 00:00:00") for cell in days]
    return [Cell(cell.row, f"{date} {cell.text}") for cell, date in zip(clocks, dates, strict=True)]


class _Serial(NamedTuple):
    """A way in which programs write a date as one number."""

    name: str
    unit: str
    per_day: float
    at_epoch: float

    def day(self, value: float) -> float:
        return (value - self.at_epoch) / self.per_day

    def read(self, numbers: Notation, text: str) -> float | None:
        """Read such a number, or a date that an option gives. A small number is a length of time: None."""
        day = _read_sure_date(text)
        if day is not None:
            return day * self.per_day + self.at_epoch
        value = numbers.read(text)
        if value is None or self.day(value) < _FIRST_NAMED_DAY:
            return None
        return value


_SERIALS = (
    _Serial("a spreadsheet's dates", "days", 1, 36526),
    _Serial("Unix times", "seconds", 86400, 946684800),
    _Serial("Unix times", "milliseconds", 86400e3, 946684800e3),
)


def time_notation(cells: Sequence[Cell], role: str, unit: str, separator: str, options: Options) -> Notation:
    """Find the notation of a column of times, whose name gives this role and unit.

    Numbers that all look like dates are read as dates: as time since 0, they would put decades before the
    first row. `--start 0` says that they are not dates.
    """
    notation = notation_of(cells, separator, options)
    texts = {cell.text for cell in cells}
    has_unit = notation.unit or any(text[-1].isalpha() for text in texts)
    if has_unit or not texts or options.start in ("0", "0.0"):
        return notation
    if role == "period":  # 40000 under `Hours` is no date, but under `Week` it is
        unit = ""
    if not unit and all(map(_PACKED_DATE.fullmatch, texts)):
        days = [day for day in map(_read_sure_date, texts) if day is not None]
        if len(days) == len(texts) and min(days) >= _FIRST_DAY and max(days) <= _LAST_DAY:
            return Notation(_read_sure_date, "days", True, (_dates_note("dates", min(days), max(days)),))
    values = notation.values(cells)
    for serial in _SERIALS:
        first, last = serial.day(min(values)), serial.day(max(values))
        earliest = _FIRST_NAMED_DAY if role == "date" and serial.unit == "days" else _FIRST_DAY
        if first >= earliest and last <= _LAST_DAY and unit in ("", serial.unit):
            note = _dates_note(serial.name, first, last)
            return Notation(partial(serial.read, notation), serial.unit, True, (note,), serial.at_epoch)
    return notation


def is_serial(text: str) -> bool:
    """Tell whether the text could be a date that a program wrote as a number."""
    if not re.fullmatch(r"\d{5,13}([.,]\d+)?", text):
        return False
    days = [serial.day(float(text.replace(",", "."))) for serial in _SERIALS] + [_read_sure_date(text)]
    return any(day is not None and _FIRST_DAY <= day <= _LAST_DAY for day in days)


def _read_sure_date(text: str) -> float | None:
    """Read `20240331`, or any date in which the day and the month cannot be confused."""
    if packed := _PACKED_DATE.fullmatch(text):
        text = "-".join(packed.groups())
    day = _read_date(text, day_first=True, zoned=False)
    return day if day == _read_date(text, day_first=False, zoned=False) else None


def _dates_note(name: str, first: float, last: float) -> str:
    start, end = ((EPOCH + timedelta(day)).date() for day in (first, last))
    return (
        f"The times are read as {name}, {start} to {end}. If they are time since the start, give --start 0."
    )
