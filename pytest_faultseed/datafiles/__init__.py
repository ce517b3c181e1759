"""Failure data as people and spreadsheets write it: a log of hits, failure times, or counts per period."""

from __future__ import annotations

from dataclasses import replace

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import failures, hits, text, workbook
from pytest_faultseed.datafiles.columns import ROLES
from pytest_faultseed.datafiles.values import Options, Reading

__all__ = ["MAX_BYTES", "ROLES", "TOO_LARGE", "Options", "Reading", "read"]

MAX_BYTES = 32 * 2**20
TOO_LARGE = f"a CSV file or a workbook has at most {MAX_BYTES >> 20} MiB. Give larger data to the library."


def read(content: bytes, name: str, options: Options) -> Reading:
    """`name` stands for the file in error messages."""
    try:
        if len(content) > MAX_BYTES:
            raise InputError(TOO_LARGE)
        table = (workbook if content.startswith(workbook.SIGNATURES) else text).parse(content, options)
        name += f", sheet {table.sheet!r}" if table.sheet else ""
        reading = (hits.read if table.header.is_log else failures.read)(table, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return replace(reading, sheet=table.sheet)
