"""The numbers in a column of a table of failures, and whether columns that say the same thing agree."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import times
from pytest_faultseed.datafiles.cells import Cell, Row, quoted
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.values import Options

_SECONDS = (1e-3, 1, 60, 3600, 86400, 604800)
_UNIT_RATIOS = sorted({a / b for a in _SECONDS for b in _SECONDS} | {10.0**power for power in range(-6, 7)})
MOST_FAILURES = 10**6
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])(?!000)\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*([.,])(?:\d\d?|\d{4,})|0([.,])\d+|\d{4,}([.,])\d+)")


@dataclass(frozen=True, slots=True)
class Series:
    column: Column
    cells: list[Cell]
    values: list[float]
    running: bool  # each value includes those above it

    @property
    def steps(self) -> list[float]:
        if not self.running:
            return self.values
        return [value - before for before, value in zip([0.0, *self.values], self.values, strict=False)]

    @property
    def last_place(self) -> float:
        """The unit of the last decimal that the column shows."""
        places = (n for n in range(12) if all(round(value, n) == value for value in self.values))
        return 10.0 ** -next(places, 12)


def check_times(main: Series, other: Series, start: float, notes: list[str]) -> None:
    """They may be in different units. `start` is where a running one begins."""
    ratios = [b / a for a, b in zip(main.steps, other.steps, strict=True) if a > 0 and b > 0]
    ratio = median(ratios) if ratios else 1.0
    scale = min(_UNIT_RATIOS, key=lambda known: abs(known - ratio) / known)
    if not math.isclose(scale, ratio, rel_tol=0.2):
        scale = 1.0
    slack = main.last_place * scale * (1 + main.running) / 2 + other.last_place * (1 + other.running) / 2
    if scale == main.last_place == other.last_place == 1:  # whole numbers are taken as exact
        slack = 0.0
    _check(main, other, scale, slack, start)
    if scale != 1:
        notes.append(f"{quoted(other.column.name)} agrees with {quoted(main.column.name)}, in another unit.")


def check_counts(main: Series, other: Series) -> None:
    _check(main, other, 1.0, 0.0, 0.0)


def _check(main: Series, other: Series, scale: float, slack: float, start: float) -> None:
    for place, (ours, theirs) in enumerate(zip(main.steps, other.steps, strict=True)):
        if not place and main.running and not other.running:
            ours -= start
        noise = 1e-9 * max(main.values[place] * scale, other.values[place])
        if abs(ours * scale - theirs) > slack + noise and other.cells[place].text:
            raise InputError(
                f"row {main.cells[place].row}: {_claim(main, place)}, but {_claim(other, place)}. "
                "Correct the row, or choose with --column which one to read."
            )


def _claim(series: Series, place: int) -> str:
    name, step = quoted(series.column.name), series.steps[place]
    if series.running and place:
        return (
            f"{name} goes from {series.cells[place - 1].text} to {series.cells[place].text}, by {step:.10g}"
        )
    return f"{name} is {series.cells[place].text}"


def with_decimal_mark(options: Options, rows: Sequence[Row], columns: Sequence[Column]) -> Options:
    """A 2,5 in one column tells what the 1,250 in another is."""
    matches = (_DECIMAL.fullmatch(row.cell(one.place).text) for row in rows[:1000] for one in columns)
    marks = {next(filter(None, match.groups())) for match in matches if match}
    if options.decimal or len(marks) != 1:
        return options
    return replace(options, decimal="comma" if "," in marks else "point")


def filled(rows: Sequence[Row], column: Column) -> list[Cell]:
    cells = [row.cell(column.place) for row in rows]
    if empty := next((cell for cell in cells if not cell.text), None):
        remedy = "Write 0 if there was no failure" if column.role == "count" else "Fill it in"
        raise InputError(f"row {empty.row}: {quoted(column.name)} is empty. {remedy}, or delete the row.")
    return cells


def amounts(
    column: Column, cells: list[Cell], separator: str, options: Options, *, running: bool = False
) -> tuple[Series, times.Notation]:
    """Lengths of time, or counts. An empty cell is 0."""
    noun = f"{quoted(column.name)} value"
    notation = times.notation_of([cell for cell in cells if cell.text], separator, options, noun)
    series = Series(column, cells, notation.values(cells), running)
    for cell, value in zip(cells, series.values, strict=True):
        if notation.dated or value < 0:
            problem = "is a date" if notation.dated else "is negative"
            hint = " A last spell with no failure goes in --duration." * (cell is cells[-1] and value < 0)
            raise InputError(f"row {cell.row}: the {noun} {quoted(cell.text)} {problem}. Correct it.{hint}")
    return series, notation


def counts(column: Column, rows: Sequence[Row], separator: str, options: Options) -> Series:
    running = column.role != "count"
    cells = filled(rows, column)
    # A count is whole, so the mark in 1,200 is for thousands.
    if not options.decimal and (
        marked := next(filter(None, (_THOUSANDS.fullmatch(c.text) for c in cells)), None)
    ):
        options = replace(options, decimal="point" if marked[1] == "," else "comma")
    series, notation = amounts(column, cells, separator, options, running=running)
    total = 0.0
    for cell, step in zip(series.cells, series.steps, strict=True):
        if step % 1 or notation.unit:
            raise InputError(
                f"row {cell.row}: {quoted(column.name)} is {quoted(cell.text)}, which is no whole "
                "number of failures. Correct it."
            )
        if (total := total + step) > MOST_FAILURES:
            raise InputError(f"row {cell.row}: a table has at most {MOST_FAILURES:,} failures. Correct it.")
    return series


def check_rising(series: Series, otherwise: str, *, strictly: bool = False) -> None:
    """`otherwise` is the role that the column may have instead, if any."""
    name = quoted(series.column.name)
    hint = f" If each row holds only its own share, give --column {otherwise}={name}" * bool(otherwise)
    for (before, low), (cell, high) in pairwise(zip(series.cells, series.values, strict=True)):
        if high < low or (strictly and high == low):
            raise InputError(
                f"row {cell.row}: {name} is {quoted(cell.text)}, {'below' if high < low else 'the same as'} "
                f"the {quoted(before.text)} of row {before.row}. Correct it or put the rows in order.{hint}"
            )
