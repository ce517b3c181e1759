"""Where each period begins and ends."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from itertools import accumulate, pairwise
from statistics import median_low

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.datafiles import clock
from pytest_faultseed.datafiles.agreement import Series
from pytest_faultseed.datafiles.cells import quoted
from pytest_faultseed.datafiles.times import EPOCH, Notation
from pytest_faultseed.datafiles.values import Options


def between(starts: Sequence[float], ends: Series, notation: Notation) -> clock.Span:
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
    return clock.Span(elapsed, elapsed[-1], [*notation.notes, *notes])


def span(times: Series, notation: Notation, options: Options, *, by_name: bool) -> clock.Span:
    """The end of each period. With `by_name` the values only name the periods, and 0 means nothing."""
    ends, start = times.values, clock.given_start(notation, options)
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
    result = clock.span(times.cells, ends, notation, options, "period", start)
    return result._replace(notes=[*notation.notes, *notes])


def _are_months(days: Sequence[float], notation: Notation) -> bool:
    """A spreadsheet keeps `Mar 2024` as the first of March."""
    if not notation.dated or notation.unit != "days" or len(days) < 2:
        return False
    # The Gregorian calendar repeats after 146,097 days.
    return all(
        not day % 1 and (EPOCH + timedelta((day - notation.at_epoch) % 146097)).day == 1 for day in days
    )
