"""What goes into the reading of a file, and what comes out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pytest_faultseed.estimators import Design, EventLog

Form = Literal["log", "times", "periods"]  # the last two are tables of failures, which have no seeds


@dataclass(frozen=True, slots=True)
class Options:
    """What the file does not say. `start` and `duration` are written as its times are."""

    seeded: int | None = None
    start: str | None = None
    duration: str | None = None
    design: Design | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    column: Sequence[tuple[str, str]] | None = None  # a role, and the name of the column that has it


@dataclass(frozen=True, slots=True)
class Reading:
    log: EventLog
    notes: Sequence[str]  # sentences on what was assumed
    form: Form = "log"
    unit: str = ""  # of time, in the plural, if the file names one
    sheet: str = ""
