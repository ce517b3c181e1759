"""Failure data as people and spreadsheets write it: a log of hits, failure times, or counts per period.

`tables` turns a file into a header and rows. `hits` reads a log from them, and `failures` any other table.
`columns` guesses what a column holds from its name, and `choice` settles which columns are read.
`cells` reads numbers and dates, and `clock` turns them into time since the start of testing.
"""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Options
from pytest_faultseed.datafiles.columns import ROLES
from pytest_faultseed.datafiles.failures import Reading, read_failures
from pytest_faultseed.datafiles.hits import read_log
from pytest_faultseed.datafiles.tables import read_table

__all__ = ["MAX_BYTES", "ROLES", "TOO_LARGE", "Options", "Reading", "read"]

MAX_BYTES = 32 * 2**20
TOO_LARGE = f"a CSV file or a workbook has at most {MAX_BYTES >> 20} MiB. Give larger data to the library."


def read(content: bytes, name: str, options: Options) -> Reading:
    """Read a CSV file or a workbook into an event log. `name` stands for the file in error messages."""
    try:
        if len(content) > MAX_BYTES:
            raise InputError(TOO_LARGE)
        table = read_table(content, options)
        if table.sheet:
            name += f", sheet {table.sheet!r}"
        reading = read_log(table, options) if table.header.is_log else read_failures(table, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return replace(reading, sheet=table.sheet)
