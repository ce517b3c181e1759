"""Read a CSV file or an xlsx workbook as a header and rows of text, and find the rows that hold data."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from typing import Any

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Options, SheetRow, is_time, listed, quoted, tidy
from pytest_faultseed.datafiles.columns import Column, Header, column_named, find_header

MOST_ROWS = 10**6
MAX_UNPACKED = 64 * 2**20
_MOST_PARTS = 10_000
_MOST_CELLS = 5_000_000  # with the empty ones before a filled one, which take no room in the file
_HEADER_WITHIN = 200  # rows
_LONGEST_HEADER = 2**16

_SEPARATORS = ";,\t|"  # a single column has the first, which leaves a decimal comma whole
_CASRE = re.compile(r"\s*([A-Za-z]+)[ \t]*\n\s*(1(?:[ \t]+\d[\d.,eE+-]*){2,3})[ \t]*$", re.MULTILINE)
_CASRE_COLUMNS = {
    3: "Failure number;{unit} since last failure;Severity",
    4: "Interval;Failures;Length ({unit});Severity",
}

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
# Excel's "Strict Open XML" has the same parts under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_SAVE_AGAIN = "Save the sheet as CSV, or as .xlsx."

_COMMENT = re.compile(r"#(?!\d|[A-Z/0]+[!?]$|N/A$|#{2,}$)")  # `#12` is a name, `#REF!` a lost value
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|average|mean|median|overall|summe|gesamt|totale|totaal)\b[^\d]*",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Table:
    """A header, and the rows below it that are not empty."""

    separator: str  # empty in a workbook
    header: Header
    rows: Iterator[SheetRow]
    sheet: str = ""


def read_table(content: bytes, options: Options) -> Table:
    """Read a workbook or a CSV file, going by its first bytes."""
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"it is an old .xls workbook, or one with a password. {_SAVE_AGAIN}")
    if content.startswith(_ZIP):
        return _read_workbook(content, options)
    if options.sheet is not None:
        raise InputError("--sheet is for a workbook, and this file is not one. Leave it out.")
    return _read_csv(content, options)


def _no_header(options: Options) -> InputError:
    start = f"no header in the first {_HEADER_WITHIN} rows"
    if options.column:
        return InputError(f"{start} has {listed([name for _, name in options.column])}. Correct --column.")
    return InputError(
        f"{start} names columns that are known: FT (failure times), IF (times between failures), T and FC "
        "(counts per period), or fault, kind and time (a log with a row per hit). Add such a header, or "
        "name yours, as in --column time=Woche --column count=Fehler"
    )


def _read_csv(content: bytes, options: Options) -> Table:
    """Read text, with the separator that gives the best header."""
    lines = io.StringIO(_from_casre(re.sub("\r\n?", "\n", _decode(content))))
    top = [line[:_LONGEST_HEADER] for line in islice(lines, _HEADER_WITHIN)]
    headers = {}
    for separator in _SEPARATORS:
        rows = (SheetRow(number, _split_line(line, separator)) for number, line in enumerate(top, 1))
        if header := find_header(rows, options):
            headers[separator] = header
    if not headers:
        raise _no_header(options)

    def merit(separator: str) -> tuple[float, ...]:
        header = headers[separator]
        named = [column for column in header.columns if column.name]
        return header.is_log, header.weight, len(named), len(header.columns)

    separator = max(headers, key=merit)
    header = headers[separator]
    lines.seek(0)
    return Table(separator, header, _csv_rows(islice(lines, header.row, None), separator, header.row))


def _decode(content: bytes) -> str:
    encoding = json.detect_encoding(content)  # byte-order marks, and UTF-16 or UTF-32 without one
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"its {encoding} text breaks at byte {error.start}. Save it again.") from None
        # Whichever code page it is, names that differ stay different, and the rest is ASCII.
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "surrogateescape")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("it is not text. Save it as CSV.")
    return text


def _from_casre(text: str) -> str:
    """Name the columns of a file of the tool CASRE, which has only a unit above rows of numbers."""
    match = _CASRE.match(text)
    if not match or column_named(match[1]).role != "unit":
        return text
    width, rows = len(match[2].split()), [line.split() for line in text.split("\n")]
    (_, heading), *filled = [(number, row) for number, row in enumerate(rows, 1) if row]
    for expected, (number, row) in enumerate(filled, 1):
        if len(row) != width or row[0] != str(expected) or not re.fullmatch("[1-9]", row[-1]):
            raise InputError(
                f"row {number}: a CASRE file would have {width} numbers here, first {expected} and last a "
                "severity from 1 to 9. Correct the row, or name the columns in a CSV file."
            )
    heading[0] = _CASRE_COLUMNS[width].format(unit=match[1])
    return "\n".join(map(";".join, rows))


def _split_line(line: str, separator: str) -> list[str]:
    """Split one line by itself, so that a stray quote in a title cannot swallow the header."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _csv_rows(lines: Iterator[str], separator: str, number: int) -> Iterator[SheetRow]:
    """Yield the rows that are not empty. `number` is that of the row above the first."""
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            number += 1
            if any(cells):
                yield SheetRow(number, cells)
    except csv.Error as error:
        raise InputError(f"row {number + 1}: a cell cannot be read ({error}). Check its quotes.") from None


def _read_workbook(content: bytes, options: Options) -> Table:
    """Read one sheet, as the text that a CSV file would hold."""
    with _reporting_damage():
        archive = _unpack(content)
        sheet, header = _choose_sheet(_open(archive, results=True), options)
        rows = list(_sheet_rows(sheet, decimal_mark="," if options.decimal == "comma" else "."))
        if _FORMULA.search(archive):
            rows = _with_formulas(rows, sheet, _open(archive, results=False)[sheet.title])
    return Table("", header, (row for row in rows if row.number > header.row), sheet.title)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Report any error as damage, for which openpyxl has none of its own. Hide its warnings about styles."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(
            f"it is a damaged workbook or archive ({quoted(str(error))}). {_SAVE_AGAIN}"
        ) from None


def _unpack(content: bytes) -> bytes:
    """Copy the XML parts to an archive that is not compressed. Stated sizes are enforced, not trusted."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = [part for part in source.infolist() if part.filename.lower().endswith((".xml", ".rels"))]
        names = {part.filename.lower() for part in parts}
        if "content.xml" in names:
            raise InputError(f"it is an OpenDocument (.ods) file. {_SAVE_AGAIN}")
        if "xl/workbook.xml" not in names:
            raise InputError(f"it is an archive, but no .xlsx workbook. {_SAVE_AGAIN}")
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
    """Open a workbook, with either its formulas or their saved results."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(archive), read_only=True, data_only=results, keep_links=False)
    sheets: list[Any] = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return book


def _choose_sheet(book: Any, options: Options) -> tuple[Any, Header]:
    """Return the sheet that --sheet names, or else the only visible one with data, and its header."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if options.sheet is not None:
        by_name = {str(place): sheet for place, sheet in enumerate(sheets, 1)}
        by_name |= {tidy(sheet.title).casefold(): sheet for sheet in book.worksheets}
        wanted = tidy(options.sheet).casefold()
        if wanted not in by_name:
            titles = listed([sheet.title for sheet in sheets], most=50)
            raise InputError(f"it has no sheet {quoted(options.sheet)}. Give --sheet one of {titles}.")
        sheets = [by_name[wanted]]
    headers = {sheet: find_header(_sheet_rows(sheet, _HEADER_WITHIN), options) for sheet in sheets}
    found = [(sheet, header) for sheet, header in headers.items() if header]
    if not found:
        raise _no_header(options)
    if len(found) > 1:  # a sheet of remarks may have a word such as `Created` too
        found = [(sheet, header) for sheet, header in found if _has_data(sheet, header)] or found
    if len(found) > 1:
        titles = listed([sheet.title for sheet, _ in found], most=50)
        raise InputError(f"{len(found)} of its sheets hold data. Choose one with --sheet: {titles}.")
    return found[0]


def _has_data(sheet: Any, header: Header) -> bool:
    """Tell whether a known column has a digit soon below the header."""
    for row in _sheet_rows(sheet, header.row + _HEADER_WITHIN):
        known = "".join(row.cell(column.place).text for column in header.columns if column.role)
        if row.number > header.row and any(map(str.isdigit, known)):
            return True
    return False


def _sheet_rows(sheet: Any, most: int | None = None, decimal_mark: str = ".") -> Iterator[SheetRow]:
    """Yield the rows that are not empty, among the first `most`."""
    cells = 0
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
        cells += len(values) + 1
        if cells > _MOST_CELLS:
            raise InputError(
                f"the sheet {quoted(sheet.title)} is too large: a sheet spans at most {_MOST_CELLS:,} cells. "
                "Copy the columns with the data to a new workbook."
            )
        if values.count(None) < len(values):
            yield SheetRow(number, [_as_text(value, decimal_mark) for value in values])


def _as_text(value: object, decimal_mark: str) -> str:
    if isinstance(value, float):
        return f"{value:.15g}".replace(".", decimal_mark)
    if isinstance(value, timedelta) and value >= timedelta():
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)


def _with_formulas(rows: list[SheetRow], results: Any, formulas: Any) -> list[SheetRow]:
    """Put in each formula whose result was never saved, so that it cannot pass for an empty cell."""
    by_number = {row.number: row for row in rows}
    for number, (saved, written) in enumerate(zip(results.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for place, (result, cell) in enumerate(zip(saved, written, strict=True)):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                row = by_number.setdefault(number, SheetRow(number, [""] * len(saved)))
                row.cells[place] = cell.value if isinstance(cell.value, str) else "="
    return sorted(by_number.values())


def data_rows(
    table: Table, columns: Sequence[Column], notes: list[str]
) -> tuple[list[SheetRow], list[SheetRow]]:
    """Return the rows that hold data in `columns`, and those that sum it up. A row in doubt is data."""
    found = list(islice(table.rows, MOST_ROWS + 1))
    if len(found) > MOST_ROWS:
        raise InputError(f"a table has at most {MOST_ROWS:,} rows. Give a larger one to the library.")
    names = [column.name for column in columns]
    rows: list[SheetRow] = []
    summaries: list[SheetRow] = []
    for row in found:
        texts = [row.cell(column.place).text for column in columns]
        if not texts[0][:1].isdigit() or not row.cells[0][:1].isdigit():
            is_rule = not any(tidy(cell).strip("-=_`") for cell in row.cells)
            if is_rule or is_comment(row) or texts == names or (not rows and all(map(_is_unit, texts))):
                continue
            if is_summary(row) and (not is_time(texts[0]) or row is found[-1] or len(columns) == 1):
                notes.append(_left_out(row))
                summaries.append(row)
                continue
        rows.append(row)
    while rows and _is_remark(rows[-1]):
        notes.append(_left_out(rows.pop()))
    _check_not_shifted(rows, table, columns)
    if len(table.header.columns) == 1:
        filled = {table.header.row, *(row.number for row in found)}
        if empty := [row.number - 1 for row in rows if row.number - 1 not in filled]:
            notes.append(
                f"Empty rows, such as row {empty[0]}, are left out. Fill in a value that is missing."
            )
    return rows, summaries


def is_comment(row: SheetRow) -> bool:
    return bool(_COMMENT.match(_first_text(row)))


def is_summary(row: SheetRow) -> bool:
    return bool(_SUMMARY.fullmatch(_first_text(row)))


def _is_unit(text: str) -> bool:
    """Tell whether the text could stand in a row of units below the header."""
    if text.isdigit():
        return False
    return bool(re.fullmatch(r"[-#]?|[(\[]\D*[)\]]|\w?", text) or column_named(text).role)


def _is_remark(row: SheetRow) -> bool:
    """Tell whether the row is only some words, such as the table's source."""
    filled = [text for text in map(tidy, row.cells) if text]
    return len(filled) == 1 and not is_time(filled[0]) and bool(re.search(r"[^\W\d]: |\S \S+ \S", filled[0]))


def _first_text(row: SheetRow) -> str:
    return next(filter(None, map(tidy, row.cells)), "")


def _left_out(row: SheetRow) -> str:
    return f"Row {row.number}, {quoted(_first_text(row))}, is left out."


def _check_not_shifted(rows: Sequence[SheetRow], table: Table, columns: Sequence[Column]) -> None:
    """Refuse rows whose cells may not stand below their names."""
    # A split number moves the cells after it, so where the last column holds numbers it shows there.
    last = [column for column in table.header.columns if column.name][-1]
    if last in columns:
        columns = [last]
    for row in rows:
        for column in columns:
            check_commas(row, table, column)
    width = len(table.header.columns)
    if table.separator and rows and all(row.cell(width).text[:1].isdigit() for row in rows):
        raise InputError(
            f"row {rows[0].number}: it has more cells than the header has names, so the columns may be "
            "shifted. Name every column."
        )


def check_commas(row: SheetRow, table: Table, column: Column) -> None:
    """Refuse a number in this column whose comma was taken for the separator."""
    after, columns = column.place + 1, table.header.columns
    if table.separator != "," or after >= len(row.cells):
        return
    if len(row.cells) <= len(columns) and columns[after].name:
        return
    if re.fullmatch(r"-?[\d.]+,\d[\d.]*", f"{row.cells[column.place].strip()},{row.cells[after].strip()}"):
        raise InputError(
            f"row {row.number}: the {'time' if table.header.is_log else 'number'} seems to have "
            "a comma in it, which splits it over two columns. Write 1.5 for 1,5 and 1500 for 1,500, or put "
            "it in quotes."
        )


def check_units(rows: Sequence[SheetRow], header: Header) -> None:
    """Refuse a column of units that changes the meaning of a time from row to row."""
    for column in header.columns:
        if column.words - {"time"} not in ({"unit"}, {"units"}):
            continue
        cells = [cell for cell in column.cells(rows) if cell.text]
        texts = {cell.text for cell in cells}
        units = {text: column_named(text).unit or column_named(f"{text}s").unit for text in texts}
        timed = [cell for cell in cells if units[cell.text]]
        for cell in timed:
            if units[cell.text] != units[timed[0].text]:
                raise InputError(
                    f"row {cell.row}: the unit is {quoted(cell.text)}, but {quoted(timed[0].text)} in row "
                    f"{timed[0].row}. Give all times in one unit."
                )


def drop_bare_total(rows: list[SheetRow], key: Column, amounts: Sequence[Column], notes: list[str]) -> None:
    """Remove a last row that is the sum of the others. If it has a `key` it may be data, and gets a note."""
    if len(rows) < 3 or not amounts:
        return
    *parts, last = (text.replace(",", ".") for text in amounts[0].texts(rows))
    try:
        is_sum = last.upper().startswith("=SUM(") or math.isclose(sum(map(float, parts)), float(last) or -1)
    except ValueError:
        return
    label = rows[-1].cell(key.place).text
    if is_sum and not label:
        notes.append(f"Row {rows.pop().number} is taken for a total, and left out.")
    elif is_sum and len(rows) > 3 and (key in amounts or not label[-1].isdigit()):
        notes.append(f"Row {rows[-1].number} equals the sum above it. If it is a total, delete it.")


def compare_total(
    rows: Sequence[SheetRow], summaries: Sequence[SheetRow], counts: Column, notes: list[str]
) -> None:
    """Note a total that differs from the counts above it, which hints at a row that is lost or mistyped."""
    if len(summaries) != 1 or not re.match(r"(grand )?total|sum", _first_text(summaries[0]), re.IGNORECASE):
        return
    stated, texts = summaries[0].cell(counts.place), counts.texts(rows)
    if all(re.fullmatch(r"\d{1,9}", text) for text in (stated.text, *texts)):
        found = sum(map(int, texts))
        if found != int(stated.text):
            notes.append(f"Row {stated.row} gives a total of {stated.text}, but the rows add up to {found}.")
