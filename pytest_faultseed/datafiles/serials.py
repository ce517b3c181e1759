"""Dates that a program wrote as numbers. As time since 0, they would put decades before the first row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from typing import NamedTuple

from pytest_faultseed.datafiles.cells import Cell
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.times import EPOCH, Notation, days_of
from pytest_faultseed.datafiles.values import Options

_FIRST_DAY, _LAST_DAY = -3652, 18263  # 1990 to 2050, in days from the epoch
_FIRST_NAMED_DAY = -18262  # 1950, in a column whose name says that it holds dates
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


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
    """`notation`, unless every time is such a number. `--start 0` says that they are not dates."""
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
            return Notation(_date, "days", True, (_note("dates", min(days), max(days)),))
    values = [notation.read(text.casefold()) or 0.0 for text in texts]
    earliest = _FIRST_NAMED_DAY if column.role == "date" else _FIRST_DAY
    for serial in _SERIALS:
        first, last = serial.day(min(values)), serial.day(max(values))
        if (
            first >= (earliest if serial.unit == "days" else _FIRST_DAY)
            and last <= _LAST_DAY
            and unit in ("", serial.unit)
        ):
            note = _note(serial.name, first, last)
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


def _note(name: str, first: float, last: float) -> str:
    start, end = ((EPOCH + timedelta(day)).date() for day in (first, last))
    return (
        f"The times are read as {name}, {start} to {end}. If they are time since the start, give --start 0."
    )
