"""From the bytes of a CSV file to its rows: the encoding and the separator."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterator
from itertools import islice

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Row
from pytest_faultseed.datafiles.columns import column
from pytest_faultseed.datafiles.table import HEADER_WITHIN, Table, find_header, no_header
from pytest_faultseed.datafiles.values import Options

_SEPARATORS = ";,\t|"  # a single column has the first, which leaves a decimal comma whole
_LONGEST_HEADER = 2**16
_CASRE = re.compile(r"\s*([A-Za-z]+)[ \t]*\n\s*(1(?:[ \t]+\d[\d.,eE+-]*){2,3})[ \t]*$", re.MULTILINE)
_CASRE_COLUMNS = {
    3: "Failure number;{unit} since last failure;Severity",
    4: "Interval;Failures;Length ({unit});Severity",
}


def parse(content: bytes, options: Options) -> Table:
    if options.sheet is not None:
        raise InputError("--sheet is for a workbook, and this file is not one. Leave it out.")
    lines = io.StringIO(_from_casre(re.sub("\r\n?", "\n", _decode(content))))
    top = [line[:_LONGEST_HEADER] for line in islice(lines, HEADER_WITHIN)]
    headers = {
        separator: header
        for separator in _SEPARATORS
        if (
            header := find_header((Row(n, _cells(line, separator)) for n, line in enumerate(top, 1)), options)
        )
    }
    if not headers:
        raise no_header(options)
    separator = max(headers, key=lambda one: (headers[one].weight, len(headers[one].columns)))
    header = headers[separator]
    lines.seek(0)
    return Table(separator, header, _rows(islice(lines, header.row, None), separator, header.row))


def _decode(content: bytes) -> str:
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


def _from_casre(text: str) -> str:
    """Name the columns of a file of the tool CASRE, which has only a unit above rows of numbers."""
    match = _CASRE.match(text)
    if not match or column(0, match[1]).role != "unit":
        return text
    width, rows = len(match[2].split()), [line.split() for line in text.split("\n")]
    filled = [(number, row) for number, row in enumerate(rows, 1) if row]
    for expected, (number, row) in enumerate(filled[1:], 1):
        if len(row) != width or row[0] != str(expected) or not re.fullmatch("[1-9]", row[-1]):
            raise InputError(
                f"row {number}: a CASRE file would have {width} numbers here, first {expected} and last a "
                "severity from 1 to 9. Correct the row, or name the columns in a CSV file."
            )
    filled[0][1][0] = _CASRE_COLUMNS[width].format(unit=match[1])
    return "\n".join(map(";".join, rows))


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _rows(lines: Iterator[str], separator: str, number: int) -> Iterator[Row]:
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            number += 1
            if any(cells):
                yield Row(number, cells)
    except csv.Error as error:
        raise InputError(f"row {number + 1}: a cell cannot be read ({error}). Check its quotes.") from None
