"""A log of manual testing, as people and spreadsheets write it: a row per hit, with fault, kind and time."""

from pytest_faultseed.csvlog.hits import LogOptions, read
from pytest_faultseed.csvlog.table import MAX_BYTES

__all__ = ["MAX_BYTES", "LogOptions", "read"]
