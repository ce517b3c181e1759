"""From an xlsx workbook to the rows of one sheet, as the text that a CSV file would hold."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from typing import Any

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Row, listed, quoted, tidy
from pytest_faultseed.datafiles.table import HEADER_WITHIN, Header, Table, find_header, no_header
from pytest_faultseed.datafiles.values import Options

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLD_OFFICE)
MAX_UNPACKED = 64 * 2**20
_MOST_PARTS = 10_000
_MOST_CELLS = 5_000_000  # with the empty ones before a filled one, which take no room in the file
_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
# Excel's "Strict Open XML" has the same parts under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_REMEDY = "Save the sheet as CSV, or as .xlsx."


def parse(content: bytes, options: Options) -> Table:
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"it is an old .xls workbook, or one with a password. {_REMEDY}")
    with _any_damage():
        archive = _unpacked(content)
        sheet, header = _chosen(_open(archive, results=True), options)
        mark = "," if options.decimal == "comma" else "."
        rows = list(_rows(sheet, mark))
        if _FORMULA.search(archive):
            rows = _with_formulas(rows, sheet, _open(archive, results=False)[sheet.title])
    return Table("", header, (row for row in rows if row.number > header.row), sheet.title)


@contextmanager
def _any_damage() -> Iterator[None]:
    """openpyxl has no error of its own for a damaged file, and warns of styles that are not needed here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"it is a damaged workbook or archive ({quoted(str(error))}). {_REMEDY}") from None


def _unpacked(content: bytes) -> bytes:
    """Its XML parts, not compressed. The sizes that an archive states are not trusted, only enforced."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = [part for part in source.infolist() if part.filename.lower().endswith((".xml", ".rels"))]
        names = {part.filename.lower() for part in parts}
        if "content.xml" in names:
            raise InputError(f"it is an OpenDocument (.ods) file. {_REMEDY}")
        if "xl/workbook.xml" not in names:
            raise InputError(f"it is an archive, but no .xlsx workbook. {_REMEDY}")
        if sum(part.file_size for part in parts) > MAX_UNPACKED or len(parts) > _MOST_PARTS:
            raise InputError(
                f"it is too large: a workbook unpacks to at most {MAX_UNPACKED >> 20} MiB in "
                f"{_MOST_PARTS:,} parts. Save the sheet as CSV."
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others have no bound
                raise ValueError("no spreadsheet is packed this way")
            with source.open(part) as file:
                data = file.read(part.file_size)
            if b"<!DOCTYPE" in data.replace(b"\0", b""):  # entities could expand it further
                raise ValueError("it has a DOCTYPE")
            data = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", data)
            target.writestr(part.filename, data)
    return copy.getvalue()


def _open(archive: bytes, *, results: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(archive), read_only=True, data_only=results, keep_links=False)
    sheets: list[Any] = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return book


def _chosen(book: Any, options: Options) -> tuple[Any, Header]:
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if options.sheet is not None:
        by_name = {str(place): sheet for place, sheet in enumerate(sheets, 1)}
        by_name |= {tidy(sheet.title).casefold(): sheet for sheet in book.worksheets}
        if (wanted := tidy(options.sheet).casefold()) not in by_name:
            raise InputError(
                f"it has no sheet {quoted(options.sheet)}. Give --sheet one of {_titles(sheets)}."
            )
        sheets = [by_name[wanted]]
    headers = {sheet: find_header(_rows(sheet, ".", HEADER_WITHIN), options) for sheet in sheets}
    found = [(sheet, header) for sheet, header in headers.items() if header]
    if not found:
        raise no_header(options)
    if len(found) > 1:  # a sheet of remarks may have a word such as `Created` too
        found = [one for one in found if _has_data(*one)] or found
    if len(found) > 1:
        titles = _titles([sheet for sheet, _ in found])
        raise InputError(f"{len(found)} of its sheets hold data. Choose one with --sheet: {titles}.")
    return found[0]


def _has_data(sheet: Any, header: Header) -> bool:
    below = (row for row in _rows(sheet, ".", header.row + HEADER_WITHIN) if row.number > header.row)
    places = [one.place for one in header.columns if one.role]
    return any(char.isdigit() for row in below for place in places for char in row.cell(place).text)


def _titles(sheets: list[Any]) -> str:
    return listed([sheet.title for sheet in sheets], most=50)


def _rows(sheet: Any, mark: str, most: int | None = None) -> Iterator[Row]:
    cells = 0
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
        if (cells := cells + len(values) + 1) > _MOST_CELLS:
            raise InputError(
                f"the sheet {quoted(sheet.title)} is too large: a sheet spans at most {_MOST_CELLS:,} cells. "
                "Copy the columns with the data to a new workbook."
            )
        if values.count(None) < len(values):
            yield Row(number, [_text(value, mark) for value in values])


def _with_formulas(rows: list[Row], results: Any, formulas: Any) -> list[Row]:
    """A formula whose result was never saved must not pass for an empty cell."""
    by_number = {row.number: row for row in rows}
    for number, (saved, written) in enumerate(zip(results.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for place, (result, cell) in enumerate(zip(saved, written, strict=True)):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                row = by_number.setdefault(number, Row(number, [""] * len(saved)))
                row.cells[place] = cell.value if isinstance(cell.value, str) else "="
    return sorted(by_number.values())


def _text(value: object, mark: str) -> str:
    if isinstance(value, float):
        return f"{value:.15g}".replace(".", mark)
    if isinstance(value, timedelta) and value >= timedelta():
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)
