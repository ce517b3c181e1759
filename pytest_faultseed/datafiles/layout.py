"""The rows that hold no data: remarks, units, totals, and the header again."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import islice

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Row, listed, quoted, tidy
from pytest_faultseed.datafiles.columns import Column, column
from pytest_faultseed.datafiles.table import Table
from pytest_faultseed.datafiles.times import is_time

MOST_ROWS = 10**6
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|average|mean|median|overall|summe|gesamt|totale|totaal)\b[^\d]*",
    re.IGNORECASE,
)


def _first(row: Row) -> str:
    return next(filter(None, map(tidy, row.cells)), "")


def is_comment(row: Row) -> bool:
    first = _first(row)
    return bool(
        re.match(r"#(?!\d|[A-Z/0]+[!?]$|N/A$|#{2,}$)", first)
    )  # `#12` is a name, `#REF!` a lost value


def is_summary(row: Row) -> bool:
    return bool(_SUMMARY.fullmatch(_first(row)))


def check_commas(row: Row, table: Table, number: Column) -> None:
    """Refuse a number whose comma was taken for the separator."""
    place, names = number.place + 1, table.header.columns
    if table.separator != "," or place >= len(row.cells):
        return
    if len(row.cells) <= len(names) and names[place].name:
        return
    if re.fullmatch(r"-?[\d.]+,\d[\d.]*", f"{row.cells[place - 1].strip()},{row.cells[place].strip()}"):
        raise InputError(
            f"row {row.number}: the {'time' if table.header.is_log else 'number'} seems to have "
            "a comma in it, which splits it over two columns. Write 1.5 for 1,5 and 1500 for 1,500, or put "
            "it in quotes."
        )


def data_rows(table: Table, columns: Sequence[Column], notes: list[str]) -> tuple[list[Row], list[Row]]:
    """Of a table of failures, whose data is in `columns`, and its summaries. A row in doubt is data."""
    found = list(islice(table.rows, MOST_ROWS + 1))
    if len(found) > MOST_ROWS:
        raise InputError(f"a table has at most {MOST_ROWS:,} rows. Give a larger one to the library.")
    rows: list[Row] = []
    summaries: list[Row] = []
    for row in found:
        texts = [row.cell(one.place).text for one in columns]
        if not texts[0][:1].isdigit() or not row.cells[0][:1].isdigit():
            if not any(tidy(cell).strip("-=_`") for cell in row.cells) or is_comment(row):
                continue
            if texts == [one.name for one in columns] or (not rows and all(map(_is_unit, texts))):
                continue
            if is_summary(row) and (not is_time(texts[0]) or row is found[-1] or len(columns) == 1):
                notes.append(f"Row {row.number}, {quoted(_first(row))}, is left out.")
                summaries.append(row)
                continue
        rows.append(row)
    while rows and _is_remark(rows[-1]):
        notes.append(f"Row {rows[-1].number}, {quoted(_first(rows.pop()))}, is left out.")
    # A split number moves the cells after it, so where the last column holds numbers it shows there.
    last = [one for one in table.header.columns if one.name][-1]
    telling = [last] if last.place in {one.place for one in columns} else columns
    for row in rows:
        for one in telling:
            check_commas(row, table, one)
    width = len(table.header.columns)
    if table.separator and rows and all(row.cell(width).text[:1].isdigit() for row in rows):
        raise InputError(
            f"row {rows[0].number}: it has more cells than the header has names, so the columns may be "
            "shifted. Name every column."
        )
    filled = {table.header.row, *(row.number for row in found)}
    if width == 1 and (gap := next((row for row in rows if row.number - 1 not in filled), None)):
        notes.append(
            f"Empty rows, such as row {gap.number - 1}, are left out. Fill in a value that is missing."
        )
    return rows, summaries


def compare_totals(rows: Sequence[Row], summaries: Sequence[Row], counts: Column, notes: list[str]) -> None:
    """A total that differs from the counts above it hints at a row that is lost or mistyped."""
    if len(summaries) != 1 or not re.match(r"(grand )?total|sum", _first(summaries[0]), re.IGNORECASE):
        return
    stated, texts = summaries[0].cell(counts.place), counts.texts(rows)
    if all(re.fullmatch(r"\d{1,9}", text) for text in (stated.text, *texts)):
        found = sum(map(int, texts))
        if found != int(stated.text):
            notes.append(f"Row {stated.row} gives a total of {stated.text}, but the rows add up to {found}.")


def drop_bare_total(rows: list[Row], key: Column, amounts: Sequence[Column], notes: list[str]) -> None:
    """A last row with no label that is the sum of the others. If it has a `key`, it may be data."""
    if len(rows) < 3 or not amounts:
        return
    *parts, last = (row.cell(amounts[0].place).text.replace(",", ".") for row in rows)
    try:
        is_sum = last.upper().startswith("=SUM(") or math.isclose(sum(map(float, parts)), float(last) or -1)
    except ValueError:
        return
    label = rows[-1].cell(key.place).text
    if is_sum and not label:
        notes.append(f"Row {rows.pop().number} is taken for a total, and left out.")
    elif is_sum and len(rows) > 3 and (key in amounts or not label[-1].isdigit()):
        notes.append(f"Row {rows[-1].number} equals the sum above it. If it is a total, delete it.")


def check_units(rows: Sequence[Row], table: Table) -> None:
    """A column of units may not change the meaning of a time from row to row."""
    for one in table.header.columns:
        if one.words - {"time"} in ({"unit"}, {"units"}):
            cells = [cell for row in rows if (cell := row.cell(one.place)).text]
            units = {
                text: column(0, text).unit or column(0, f"{text}s").unit for text in {c.text for c in cells}
            }
            timed = [cell for cell in cells if units[cell.text]]
            if other := next((cell for cell in timed if units[cell.text] != units[timed[0].text]), None):
                raise InputError(
                    f"row {other.row}: the unit is {quoted(other.text)}, but {quoted(timed[0].text)} in row "
                    f"{timed[0].row}. Give all times in one unit."
                )


def unread_note(table: Table, read: Sequence[Column]) -> list[str]:
    places = {one.place for one in read}
    names = [one.name for one in table.header.columns if one.name and one.place not in places]
    return [f"Not used in the estimate: {listed(names)} (see --column)."] if names else []


def _is_unit(text: str) -> bool:
    return bool(re.fullmatch(r"[-#]?|[(\[]\D*[)\]]|\w?", text) or column(0, text).role) and not text.isdigit()


def _is_remark(row: Row) -> bool:
    """Words below the table, such as its source."""
    filled = [text for text in map(tidy, row.cells) if text]
    return len(filled) == 1 and not is_time(filled[0]) and bool(re.search(r"[^\W\d]: |\S \S+ \S", filled[0]))
