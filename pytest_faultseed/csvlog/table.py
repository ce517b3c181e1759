"""From the bytes of a file to its rows: the encoding, the separator and the header."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from pytest_faultseed.common.errors import InputError

MAX_BYTES = 32 * 2**20
_COLUMNS = ("fault", "kind", "time")
_HEADER_WITHIN = 200  # lines
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    fault: str
    kind: str
    time: str


@dataclass(frozen=True, slots=True)
class Table:
    separator: str
    rows: list[Row]


def quoted(cell: str) -> str:
    """Users' text in a message: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def tidy(cell: str) -> str:
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("\u2212", "-")
    return " ".join(cell.split())


def parse(content: bytes) -> Table:
    if len(content) > MAX_BYTES:
        raise InputError(f"a CSV log has at most {MAX_BYTES >> 20} MiB. Give a larger one to the library.")
    lines = io.StringIO(_decode(content), newline=None)
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        for separator in ",;\t|":
            header = [_column(cell) for cell in _cells(line, separator)]
            if set(_COLUMNS) <= set(header):
                return Table(separator, list(_rows(lines, separator, header, number)))
    raise InputError(
        f"no header in the first {_HEADER_WITHIN} lines names the columns fault, kind and time. "
        "Add one, with a row per hit below it, such as: bug-1,real,2.5"
    )


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive. Save the sheet as CSV.")
    encoding = json.detect_encoding(content)  # byte-order marks, and UTF-16 or UTF-32 without one
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"its {encoding} text breaks at byte {error.start}. Save it again.") from None
        # Whichever code page it is, names that differ stay different, and the rest is ASCII.
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "surrogateescape")
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not text. Save it as CSV.")
    return text.rstrip("\0")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _column(cell: str) -> str:
    """`Time (h)` and `Fault ID` are `time` and `fault`."""
    name = re.split(r"[(\[]", tidy(cell).casefold())[0].strip(" #:.*")
    return re.sub(r"^fault[ _-]?(id|name)$", "fault", name)


def _rows(lines: Iterator[str], separator: str, header: list[str], number: int) -> Iterator[Row]:
    if twice := [name for name in _COLUMNS if header.count(name) > 1]:
        raise InputError(f"row {number}: two columns are called {twice[0]}. Rename one.")
    places = [header.index(name) for name in _COLUMNS]
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            number += 1
            row = Row(number, *(tidy(cells[place]) if place < len(cells) else "" for place in places))
            if separator == "," and _split_number(cells, header, places[2]):
                raise InputError(
                    f"row {number}: the time seems to have a comma in it, which splits it over two columns. "
                    "Write 1.5 for 1,5 and 1500 for 1,500, or put it in quotes."
                )
            if not _is_layout(row, cells):
                yield row
    except csv.Error as error:
        raise InputError(f"row {number + 1}: a cell cannot be read ({error}). Check its quotes.") from None


def _split_number(cells: list[str], header: list[str], place: int) -> bool:
    if place + 1 >= len(cells) or (len(cells) <= len(header) and header[place + 1]):
        return False
    return bool(re.fullmatch(r"-?[\d.]+,\d[\d.]*", f"{cells[place].strip()},{cells[place + 1].strip()}"))


def _is_layout(row: Row, cells: list[str]) -> bool:
    """An empty row, a comment, a row of units or totals, or the header again."""
    if row.kind.strip("-"):
        return tuple(map(_column, row[1:])) == _COLUMNS if "kind" in row.kind.casefold() else False
    if not row.fault.strip("-") and not any(char.isdigit() for char in row.time):
        return True
    first = next(filter(None, map(tidy, cells)), "")
    is_comment = first.startswith("#") and not first[1:2].isdigit()  # `#12` is a fault's name
    return is_comment or first.casefold().rstrip(":") in ("total", "totals", "sum", "grand total")
