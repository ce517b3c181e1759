"""When testing and each of its periods began and ended, and so how long after the start each row is."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import accumulate, pairwise
from statistics import median_low
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Cell, quoted, tidy
from pytest_faultseed.datafiles.series import Series
from pytest_faultseed.datafiles.times import EPOCH, Notation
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


def between(starts: Sequence[float], ends: Series, notation: Notation) -> Span:
    """For periods that give both of their edges. What lies between two of them is no testing."""
    pauses = [start - end for start, end in zip(starts[1:], ends.values, strict=False)]
    # 1 to 7 and then 8 to 14 include their last day; 0 to 7 and then 7 to 14 do not.
    shortest, whole = min(pauses, default=0.0), not any(edge % 1 for edge in (*starts, *ends.values))
    inclusive = whole and (shortest == 1 or (shortest > 1 and notation.dated and notation.unit == "days"))
    lengths = [end - start + inclusive for start, end in zip(starts, ends.values, strict=True)]
    for cell, length, pause in zip(ends.cells, lengths, [0.0, *pauses], strict=True):
        if length <= 0 or pause < 0:
            problem = "begins before the one above it ends" if pause < 0 else "does not end after it begins"
            raise InputError(f"row {cell.row}: the period {problem}. Correct it.")
    elapsed = list(accumulate(lengths))
    paused = max(pauses, default=0.0) > inclusive
    notes = ["The time between one period and the next is not counted as testing."] * paused
    return Span(elapsed, elapsed[-1], [*notation.notes, *notes])


def period_span(times: Series, notation: Notation, options: Options, *, by_name: bool) -> Span:
    """The end of each period. With `by_name` the values only name the periods, and 0 means nothing."""
    ends, start = times.values, given_start(notation, options)
    steps = [later - earlier for earlier, later in pairwise(ends)]
    usual = median_low(steps) if steps else 1.0
    name, notes = quoted(times.column.name), []
    from_zero = start is None and not (by_name or notation.dated)
    if times.column.marks_starts or _are_months(ends, notation) or ends[0] == (0 if from_zero else start):
        start, ends = ends[0] if start is None else start, [*ends[1:], ends[-1] + usual]
        notes.append(f"{name} is read as the start of each period, and the last is as long as most.")
    elif from_zero:
        start = 0.0
        if steps and ends[0] > 1.5 * max(steps):
            notes.append(f"The first period is taken to run from 0 to {ends[0]:g} (see --start).")
    elif start is None:
        start = ends[0] - usual if notation.dated or ends[0] <= 0 else max(ends[0] - usual, 0.0)
        if start:
            notes.append("The first period is taken to be as long as most (see --start).")
    if (by_name or notation.dated) and steps and max(steps) > 1.5 * usual:
        row = times.cells[steps.index(max(steps)) + 1].row
        notes.append(
            f"Some periods, as in row {row}, are longer than others: each covers the time between two rows. "
            "A period with no failure needs a row with 0."
        )
    result = span(times.cells, ends, notation, options, "period", start)
    return result._replace(notes=[*notation.notes, *notes])


def _are_months(days: Sequence[float], notation: Notation) -> bool:
    """A spreadsheet keeps `Mar 2024` as the first of March."""
    if not notation.dated or notation.unit != "days" or len(days) < 2:
        return False
    # The Gregorian calendar repeats after 146,097 days.
    return all(
        not day % 1 and (EPOCH + timedelta((day - notation.at_epoch) % 146097)).day == 1 for day in days
    )
