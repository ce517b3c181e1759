"""When testing began and ended, and so how long after the start each row is."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.datafiles.cells import Cell, quoted, tidy
from pytest_faultseed.datafiles.times import Notation
from pytest_faultseed.datafiles.values import Options

_SHORTEST, _LONGEST = 1e-100, 1e100  # so that rates and forecasts stay finite


class Span(NamedTuple):
    elapsed: list[float]
    duration: float
    notes: list[str]


def given_start(notation: Notation, options: Options) -> float | None:
    return _option("--start", options.start, notation) if options.start else None


def span(
    cells: Sequence[Cell],
    values: Sequence[float],
    notation: Notation,
    options: Options,
    event: str,
    start: float | None = None,
) -> Span:
    """`event` is what a row stands for. A `start` is taken as it is."""
    for cell, value in zip(cells, values, strict=True):
        if value and not _SHORTEST < abs(value) < _LONGEST:
            raise InputError(
                f"row {cell.row}: {quoted(cell.text)} is out of range. Use another unit of time."
            )
    first, last = min(values, default=0.0), max(values, default=0.0)
    notes = [*notation.notes]
    if start is None and (start := given_start(notation, options)) is None:
        start = first * notation.dated
        if notation.dated:
            notes.append(f"Testing is taken to start at the first {event} (see --start).")
        elif first > 5 * (last - first) > 0:
            notes.append(f"Testing is taken to start at time 0, long before the first {event} (see --start).")
    if options.duration is None:
        duration = last - start if last > start else 1.0
        notes.append(f"Testing is taken to end at the last {event} (see --duration).")
    else:
        is_end = notation.dated and notation.read(tidy(options.duration).casefold()) is not None
        duration = _option("--duration", options.duration, notation) - start * is_end
    if not _SHORTEST**2 < duration < _LONGEST**2:
        raise InputError(
            f"--duration {quoted(options.duration or '')} must be above 0, or end after the start."
        )
    for cell, value in zip(cells, values, strict=True):
        if value < start:
            problem = "is before --start" if options.start else "is negative"
            raise InputError(f"row {cell.row}: the time {quoted(cell.text)} {problem}. Correct it.")
        if value - start > duration * (1 + 1e-9):
            raise InputError(
                f"row {cell.row}: the {event} at {quoted(cell.text)} is after the end of testing. "
                "Correct it, or --duration."
            )
    return Span([min(value - start, duration) for value in values], duration, notes)


def _option(name: str, text: str, notation: Notation) -> float:
    """A time written as in the file, or a plain number."""
    value = notation.read(tidy(text).casefold())
    if not notation.dated or (value is None and name == "--duration"):
        with suppress(ValueError):
            value = float(text)
    if value is None or not abs(value) < _LONGEST:
        raise InputError(f"{name} {quoted(text)} cannot be read. Write it like the times in the file.")
    return value
