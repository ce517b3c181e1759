"""The numbers in one column of a table of failures."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.datafiles import times
from pytest_faultseed.datafiles.agreement import Series
from pytest_faultseed.datafiles.cells import Cell, Row, quoted
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.values import Options

MOST_FAILURES = 10**6
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])(?!000)\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*([.,])(?:\d\d?|\d{4,})|0([.,])\d+|\d{4,}([.,])\d+)")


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
