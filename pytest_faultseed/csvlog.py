"""The names under which the first release read a CSV log. `datafiles` does the work."""

from __future__ import annotations

from pytest_faultseed import datafiles
from pytest_faultseed.datafiles import MAX_BYTES
from pytest_faultseed.datafiles import Options as LogOptions
from pytest_faultseed.estimators import EventLog

__all__ = ["MAX_BYTES", "LogOptions", "read"]


def read(content: bytes, name: str, options: LogOptions) -> tuple[EventLog, list[str]]:
    """The log, and sentences on what was assumed. `name` stands for the file in error messages."""
    reading = datafiles.read(content, name, options)
    return reading.log, list(reading.notes)
