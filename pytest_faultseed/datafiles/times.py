"""The ways in which a time is written. One way must fit the whole column, and a doubt is never guessed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Cell, quoted
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.values import Options

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([ap])\.?m\.?)?")
_DAYS = re.compile(r"(\d{1,6}) days?,? (?=[\d:.]+$)")  # as Python and pandas write a length of time
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})[-/. ]{1,2}(\d{1,2}|[a-z]{3,9})[-/., ]{1,2}(\d{1,4})"
    rf"(?:(?:t|,? )(?P<clock>{_CLOCK.pattern}) ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_UNIT = re.compile(r"(?<=\d) ?(ms|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?)\.?$")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
EPOCH = datetime(2000, 1, 1)
_FIRST_DAY, _LAST_DAY = -3652, 18263  # 1990 to 2050, in days from the epoch
_FIRST_NAMED_DAY = -18262  # 1950, in a column whose name says that it holds dates
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


@dataclass(frozen=True, slots=True)
class Notation:
    """`read` gives None for text that is written another way."""

    read: Callable[[str], float | None]
    unit: str = ""
    dated: bool = False  # then a time has no meaning until a start is taken from it
    notes: tuple[str, ...] = ()
    at_epoch: float = 0.0  # what `read` gives for `EPOCH`

    def values(self, cells: Sequence[Cell]) -> list[float]:
        known = {text: self.read(text.casefold()) or 0.0 for text in {cell.text for cell in cells}}
        return [known[cell.text] for cell in cells]


def _number(text: str, mark: str, unit: str) -> float | None:
    if _unit_of(text) not in ("", unit):
        return None
    text = _UNIT.sub("", text)
    if not _NUMBERS[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\d{mark}e+-]", "", text).replace(mark, "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _unit_of(text: str) -> str:
    match = _UNIT.search(text)
    return "" if not match else "ms" if match[1] == "ms" else match[1][0]


def _hours(text: str) -> float | None:
    days = _DAYS.match(text)
    if not (match := _CLOCK.fullmatch(text, days.end() if days else 0)):
        return None
    hours = int(match[1]) + 24 * int(days[1] if days else 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "p")
    return hours + int(match[2]) / 60 + float((match[3] or "0").replace(",", ".")) / 3600


def days_of(text: str, day_first: bool, zoned: bool) -> float | None:
    match = _STAMP.fullmatch(text)
    if not match or bool(match["zone"]) != zoned:
        return None
    first, second, year = match.group(1, 2, 3)
    day, month = (first, second) if second.isalpha() or (day_first and first.isdigit()) else (second, first)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, year
    month = next((str(place) for place, name in enumerate(MONTHS, 1) if name.startswith(month)), month)
    hours = _hours(match["clock"] or "0:00") or 0.0
    try:
        moment = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day)) - EPOCH
    except ValueError:
        return None
    if len(year) not in (2, 4) or hours > 24:
        return None
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", match["zone"] or ""):
        hours -= int(f"{offset[1]}1") * (int(offset[2]) + int(offset[3] or 0) / 60)
    return (moment + timedelta(hours=hours)) / timedelta(days=1)


def notation_of(cells: Sequence[Cell], separator: str, options: Options, noun: str = "time") -> Notation:
    """The one way of reading that fits every cell. `noun` is what an error calls one."""
    decimal, dates = options.decimal, options.dates
    texts = {cell.text.casefold(): cell for cell in reversed(cells)}  # each with its first row
    first = cells[0].text.casefold() if cells else "0"
    if stamp := _STAMP.fullmatch(first):
        dotted = dates is None and all(re.match(r"\d+\.", text) for text in texts)  # nobody writes 12.31.2024
        orders = [True] if dotted else [dates == "day-first"] if dates else [True, False]
        zoned = bool(stamp["zone"])
        candidates = [Notation(partial(days_of, day_first=one, zoned=zoned), "days", True) for one in orders]
        doubt = "could have the day or the month first. Say which with --dates day-first or month-first"
    elif clock := _CLOCK.fullmatch(_DAYS.sub("", first)):
        candidates, doubt = [Notation(_hours, "hours", dated=bool(clock[4]))], ""
    else:
        unit = next(filter(None, (_unit_of(cell.text.casefold()) for cell in cells)), "")
        marks = [{"point": ".", "comma": ","}[decimal]] if decimal else _likely_marks([*texts], separator)
        candidates = [Notation(partial(_number, mark=mark, unit=unit)) for mark in marks]
        doubt = "could hold a decimal or a thousands mark. Say which with --decimal point or comma"
    in_order = sorted(texts, key=lambda text: texts[text].row)
    readings = [list(map(candidate.read, in_order)) for candidate in candidates]
    fitting = [place for place, values in enumerate(readings) if None not in values]
    if not fitting:
        raise _unreadable(texts[in_order[max(values.index(None) for values in readings)]], cells[0], noun)
    for text, *values in zip(in_order, *(readings[place] for place in fitting), strict=True):
        if len(set(values)) > 1:
            raise InputError(f"row {texts[text].row}: the {noun} {quoted(texts[text].text)} {doubt}.")
    return candidates[fitting[0]]


def is_time(text: str) -> bool:
    """Whether it starts like a number, a time of day or a date."""
    return bool(re.match(r"[-+.,]*\d", text) or _STAMP.fullmatch(text.casefold()))


def is_date(text: str) -> bool:
    text = text.casefold()
    stamp = _STAMP.fullmatch(text)
    return bool(stamp and any(days_of(text, one, bool(stamp["zone"])) is not None for one in (True, False)))


def on_their_days(clocks: Sequence[Cell], days: Sequence[Cell]) -> list[Cell] | None:
    """The two columns as one, if the first holds times of day and the second dates."""
    hours = (_hours(cell.text.casefold()) for cell in clocks)
    if not any(cell.text for cell in days) or not all(hour is not None and hour <= 24 for hour in hours):
        return None
    dates = [cell.text.removesuffix(" 00:00:00") for cell in days]
    return [Cell(cell.row, f"{date} {cell.text}") for cell, date in zip(clocks, dates, strict=True)]


def _likely_marks(texts: Sequence[str], separator: str) -> list[str]:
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


class _Serial(NamedTuple):
    name: str
    unit: str
    per_day: float
    at_epoch: float

    def day(self, value: float) -> float:
        return (value - self.at_epoch) / self.per_day


_SERIALS = (
    _Serial("a spreadsheet's dates", "days", 1, 36526),
    _Serial("Unix times", "seconds", 86400, 946684800),
    _Serial("Unix times", "milliseconds", 86400e3, 946684800e3),
)


def as_dates(notation: Notation, column: Column, cells: Sequence[Cell], options: Options) -> Notation:
    """`notation`, unless every time is a date that a program wrote as a number.

    As time since 0, those would put decades before the first row. `--start 0` says that they are not dates.
    """
    texts = {cell.text for cell in cells}
    if (
        notation.unit
        or not texts
        or any(text[-1].isalpha() for text in texts)
        or options.start in ("0", "0.0")
    ):
        return notation
    unit = "" if column.role == "period" else column.unit  # 40000 under `Hours` is no date
    if not unit and all(_PACKED.fullmatch(text) and _date(text) is not None for text in texts):
        days = [_date(text) or 0.0 for text in texts]
        if min(days) >= _FIRST_DAY and max(days) <= _LAST_DAY:
            return Notation(_date, "days", True, (_serial_note("dates", min(days), max(days)),))
    values = [notation.read(text.casefold()) or 0.0 for text in texts]
    earliest = _FIRST_NAMED_DAY if column.role == "date" else _FIRST_DAY
    for serial in _SERIALS:
        first, last = serial.day(min(values)), serial.day(max(values))
        if (
            first >= (earliest if serial.unit == "days" else _FIRST_DAY)
            and last <= _LAST_DAY
            and unit in ("", serial.unit)
        ):
            note = _serial_note(serial.name, first, last)
            return Notation(partial(_serial, serial, notation), serial.unit, True, (note,), serial.at_epoch)
    return notation


def is_serial(text: str) -> bool:
    """Whether it could be a date written as a number."""
    if not re.fullmatch(r"\d{5,13}([.,]\d+)?", text):
        return False
    days = [serial.day(float(text.replace(",", "."))) for serial in _SERIALS] + [_date(text)]
    return any(day is not None and _FIRST_DAY <= day <= _LAST_DAY for day in days)


def _date(text: str) -> float | None:
    text = "-".join(packed.groups()) if (packed := _PACKED.fullmatch(text)) else text
    day = days_of(text, day_first=True, zoned=False)
    return day if day == days_of(text, day_first=False, zoned=False) else None


def _serial(serial: _Serial, numbers: Notation, text: str) -> float | None:
    """An option may give a date instead. A small number is a length of time, and no date."""
    if (day := _date(text)) is not None:
        return day * serial.per_day + serial.at_epoch
    value = numbers.read(text)
    return value if value is not None and serial.day(value) >= _FIRST_NAMED_DAY else None


def _serial_note(name: str, first: float, last: float) -> str:
    start, end = ((EPOCH + timedelta(day)).date() for day in (first, last))
    return (
        f"The times are read as {name}, {start} to {end}. If they are time since the start, give --start 0."
    )
