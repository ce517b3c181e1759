"""Read a table of failure times, of times between failures or of counts per period into an event log."""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from statistics import median
from typing import Literal

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import clock, tables
from pytest_faultseed.datafiles.cells import (
    Cell,
    Notation,
    Options,
    SheetRow,
    is_time,
    listed,
    notation_of,
    on_their_days,
    quoted,
    time_notation,
)
from pytest_faultseed.datafiles.choice import choose, choose_by_names, with_dates
from pytest_faultseed.datafiles.columns import Column, Series
from pytest_faultseed.estimators import EventLog

_MOST_FAILURES = 10**6
_SECONDS = (1e-3, 1, 60, 3600, 86400, 604800)
_UNIT_RATIOS = sorted({a / b for a in _SECONDS for b in _SECONDS} | {10.0**power for power in range(-6, 7)})
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])(?!000)\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*([.,])(?:\d\d?|\d{4,})|0([.,])\d+|\d{4,}([.,])\d+)")


@dataclass(frozen=True, slots=True)
class Reading:
    """The event log of a file, and how it was read."""

    log: EventLog
    notes: Sequence[str]  # sentences on what was assumed
    form: Literal["log", "times", "periods"] = "log"  # the last two are tables of failures, with no seeds
    unit: str = ""  # of time, in the plural, if the file names one
    sheet: str = ""


def read_failures(table: tables.Table, options: Options) -> Reading:
    reader = _Reader(table, options)
    if options.seeded or options.design == "recapture":
        raise InputError(
            f"{'--seeded' if options.seeded else '--design recapture'} needs a log with the columns fault, "
            "kind and time, and this table has only failures. Leave it out."
        )
    return reader.read()


class _Reader:
    """Reads one table. Its values may yet change the order of the rows, and the choice of columns."""

    def __init__(self, table: tables.Table, options: Options) -> None:
        notes: list[str] = []
        rows, summaries = tables.data_rows(table, choose_by_names(table.header).columns, notes)
        if not rows:
            raise InputError(f"it has no data below the header in row {table.header.row}. Add some rows.")
        tables.check_units(rows, table.header)
        header = with_dates(table.header, rows)
        choice = choose(header, rows)
        tables.drop_bare_total(rows, choice.columns[0], choice.counts + choice.gaps, notes)
        if choice.counts:
            tables.compare_total(rows, summaries, choice.counts[0], notes)
        self._header, self._rows, self._choice, self._notes = header, rows, choice, notes
        self._separator = table.separator
        self._options = _with_decimal_mark(options, rows, choice.columns)
        self._by_name = not (choice.times or choice.gaps)  # whether the times only name periods
        self._joined: list[Column] = []  # those that complete the times: their dates, years or starts

    def read(self) -> Reading:
        times = self._times() if self._choice.times else None
        counts = self._counts()
        if times and self._choice.gaps and times.notation.dated:  # the gaps may leave out nights and weekends
            self._choice, times = replace(self._choice, times=[]), None
        if times:
            self._check_other_times(times)
        elif self._choice.gaps:
            times = self._summed_gaps()
        else:
            times = self._row_numbers(self._choice.columns[0])
        unit = times.notation.unit or times.column.unit
        if self._by_name and not unit:
            unit = "periods"
        uneven = len({round(step, 9) for step in times.steps[1:]}) > 1 and not self._by_name
        if counts is None or (uneven and set(counts.steps) == {1}):
            log = self._log_of_times(times)
            return Reading(log, self._account(unit, by_period=False), "times", unit)
        log = self._log_of_periods(times, counts.steps)
        return Reading(log, self._account(unit, by_period=True), "periods", unit)

    def _times(self) -> Series | None:
        """Read the first column of times. Return None if it turns out to hold gaps."""
        choice, column = self._choice, self._choice.times[0]
        cells = self._with_days(_filled_cells(column, self._rows), column)
        named = None
        if choice.is_counted:
            unit = column.unit if column.role == "period" else ""
            cells = self._with_years(cells, column, unit)
            named = clock.read_period_names(cells, unit)
            if not named and not any(is_time(cell.text) for cell in cells):
                self._by_name = True
                return self._row_numbers(column)
            self._by_name = bool(named) or column.role in ("period", "interval")
        if named:
            notation, values = named
        else:
            notation = time_notation(cells, column.role, column.unit, self._separator, self._options)
            values = notation.values(cells)
        times = Series(column, cells, values, notation)
        if choice.units:
            return self._summed_over_units(times)
        if column.role == "to-failure" and not choice.gaps and values != sorted(values):
            self._choice = replace(choice, times=[], gaps=[column])
            return None
        if column.role == "to-failure" and len(choice.columns) == 1:
            name = quoted(column.name)
            self._notes.append(f"{name} never falls. If each is since the last, give --column gap={name}.")
        if self._may_sort(times):
            order = sorted(range(len(values)), key=lambda place: (values[place], -place))
            self._rows = [self._rows[place] for place in order]
            times = times._replace(cells=[cells[place] for place in order], values=sorted(values))
        self._check_times_rise(times)
        return times

    def _with_days(self, cells: list[Cell], column: Column) -> list[Cell]:
        """Join a column of times of day and one of dates, if the table has both."""
        others = self._header.having("date" if column.role == "time" else "time")
        if not others:
            return cells
        if column.role == "time":
            joined = on_their_days(cells, others[0].cells(self._rows))
        else:
            joined = on_their_days(others[0].cells(self._rows), cells)
        if joined:
            self._joined.append(others[0])
        return joined or cells

    def _with_years(self, cells: list[Cell], column: Column, unit: str) -> list[Cell]:
        """Add the year to the names of weeks, months or quarters, if the table gives it."""
        years = [
            other for other in self._header.having("period") if other.unit == "years" and other != column
        ]
        named = clock.with_years(cells, years[0].cells(self._rows) if years else [], unit)
        if named:
            self._joined += years[:1]
        return named or cells

    def _may_sort(self, times: Series) -> bool:
        """Tell whether the rows can be put in the order of their times, with no doubt about it."""
        choice, values = self._choice, times.values
        if len(choice.columns) == 1:
            return times.notation.dated
        newest_first = values[0] > values[-1] and values == sorted(values, reverse=True)
        # Beside counts alone, hours that fall are more likely each period's own than a running time.
        is_running = times.notation.dated or self._by_name or "t" in times.column.words
        return newest_first and bool(is_running or choice.totals or choice.numbers or choice.gaps)

    def _check_times_rise(self, times: Series, *, strictly: bool = False) -> None:
        _check_rising(times, "" if self._by_name or times.notation.dated else "gap", strictly=strictly)

    def _summed_over_units(self, times: Series) -> Series:
        """Turn each unit's own running time into that of all units together."""
        values = times.values
        if not times.notation.dated:
            time_of = {cell.row: value for cell, value in zip(times.cells, values, strict=True)}
            ends = sorted(max(time_of[row.number] for row in unit) for unit in self._choice.units)
            spent = [0.0, *accumulate(ends)]
            values = []
            for value in times.values:
                stopped = bisect(ends, value)
                values.append(spent[stopped] + value * (len(ends) - stopped))
            self._notes.append(
                f"The {len(ends)} units are taken to run side by side, each until its last failure. "
                "Times are the sum over all of them."
            )
        in_order = sorted(zip(values, times.cells, strict=True))
        return times._replace(cells=[cell for _, cell in in_order], values=sorted(values))

    def _summed_gaps(self) -> Series:
        """Add up the first column of gaps into running times."""
        if self._options.start:
            raise InputError("--start has no meaning for lengths of time. Leave it out.")
        column = self._choice.gaps[0]
        gaps = self._amounts(column, _filled_cells(column, self._rows), self._options, running=False)
        self._check_other_times(gaps)
        return gaps._replace(values=list(accumulate(gaps.values)), running=True)

    def _row_numbers(self, column: Column) -> Series:
        """Number the rows as equal periods. If the column names them, no name may come twice."""
        cells = column.cells(self._rows)
        if column in self._choice.times:
            first_row: dict[str, int] = {}
            for cell in cells:
                row = first_row.setdefault(cell.text.casefold(), cell.row)
                if row != cell.row:
                    raise InputError(
                        f"row {cell.row}: the period {quoted(cell.text)} is in row {row} too. "
                        "Give each period one row and a name of its own, or number them."
                    )
        self._notes.append("The rows are taken as periods of equal length, in the order given.")
        return Series(column, cells, [float(number) for number in range(1, len(cells) + 1)], Notation())

    def _check_other_times(self, main: Series) -> None:
        """Refuse other columns of times or gaps that disagree with `main`. The first row may have no gap."""
        start = clock.given_start(main.notation, self._options) or 0.0
        for column in self._choice.times + self._choice.gaps:
            if column == main.column:
                continue
            is_gap = column in self._choice.gaps
            cells = [self._rows[0].cell(column.place), *_filled_cells(column, self._rows[1:])]
            if is_gap and cells[0].text.casefold() in ("-", "na", "n/a", "nan"):
                cells[0] = cells[0]._replace(text="")
            other = self._amounts(column, cells, self._options, running=not is_gap)
            scale = _unit_ratio(main, other)
            _check_agree(main, other, scale, _rounding_slack(main, other, scale), start)
            if scale != 1:
                self._notes.append(
                    f"{quoted(column.name)} agrees with {quoted(main.column.name)}, in another unit."
                )

    def _counts(self) -> Series | None:
        """Read the counts or running totals of failures. Return None if each row is one failure."""
        choice = self._choice
        found = [self._whole_numbers(column) for column in choice.counts + choice.totals + choice.numbers]
        if not choice.is_counted:
            for numbers in found:
                self._check_numbering(numbers)
            return None
        main, *others = found
        for other in others:
            _check_agree(main, other)
        if main.running:
            _check_rising(main, "count")
        elif not others and len(self._rows) > 3 and main.values == sorted(main.values):
            name = quoted(main.column.name)
            self._notes.append(f"{name} never falls. If it is a running total, give --column total={name}.")
        return main

    def _check_numbering(self, numbers: Series) -> None:
        """Refuse failure numbers that do not count up from 0 or 1."""
        first = 1 if numbers.values[0] else 0
        for expected, (cell, value) in enumerate(zip(numbers.cells, numbers.values, strict=True), first):
            if value != expected:
                name, time = quoted(numbers.column.name), quoted(self._choice.columns[0].name)
                role = "time" if self._choice.times else "gap"
                raise InputError(
                    f"row {cell.row}: {name} is {quoted(cell.text)} where {expected} is next, so a "
                    "failure may be missing or listed twice. If these are only ids, give --column "
                    f"{role}={time}. If they are a running total, --column total={name}"
                )

    def _whole_numbers(self, column: Column) -> Series:
        """Read a column that counts or numbers failures."""
        cells, options = _filled_cells(column, self._rows), self._options
        marks = [match[1] for cell in cells if (match := _THOUSANDS.fullmatch(cell.text))]
        if marks and not options.decimal:  # a count is whole, so the mark in 1,200 is for thousands
            options = replace(options, decimal="point" if marks[0] == "," else "comma")
        series = self._amounts(column, cells, options, running=column.role != "count")
        for cell, step, total in zip(cells, series.steps, accumulate(series.steps), strict=True):
            if step % 1 or series.notation.unit:
                raise InputError(
                    f"row {cell.row}: {quoted(column.name)} is {quoted(cell.text)}, which is no whole "
                    "number of failures. Correct it."
                )
            if total > _MOST_FAILURES:
                raise InputError(
                    f"row {cell.row}: a table has at most {_MOST_FAILURES:,} failures. Correct it."
                )
        return series

    def _amounts(self, column: Column, cells: list[Cell], options: Options, *, running: bool) -> Series:
        """Read lengths of time, or counts. An empty cell is 0."""
        noun = f"{quoted(column.name)} value"
        notation = notation_of([cell for cell in cells if cell.text], self._separator, options, noun)
        values = notation.values(cells)
        for cell, value in zip(cells, values, strict=True):
            if notation.dated or value < 0:
                problem = "is a date" if notation.dated else "is negative"
                message = f"row {cell.row}: the {noun} {quoted(cell.text)} {problem}. Correct it."
                if cell is cells[-1] and value < 0:
                    message += " A last spell with no failure goes in --duration."
                raise InputError(message)
        return Series(column, cells, values, notation, running)

    def _log_of_times(self, times: Series) -> EventLog:
        elapsed, duration, notes = clock.event_span(times, self._options, "failure")
        self._notes += notes
        first = self._rows[0]
        # A failure numbered 0 marks the start, and is none.
        if any(first.cell(column.place).text == "0" for column in self._choice.numbers):
            if elapsed[0]:
                raise InputError(f"row {first.number}: the first failure has the number 0. Count from 1.")
            elapsed = elapsed[1:]
        return EventLog.from_times([], [[time] for time in elapsed], duration, "removal")

    def _log_of_periods(self, times: Series, counts: list[float]) -> EventLog:
        if not self._choice.times:
            for cell, length, count in zip(times.cells, times.steps, counts, strict=True):
                if count and not length:
                    raise InputError(f"row {cell.row}: a period with failures has no length. Correct it.")
            span = clock.span_from(0.0, times, self._options, notes=[])
        elif starts := self._period_starts(times):
            span = clock.span_between(starts, times)
        else:
            self._check_times_rise(times, strictly=True)
            if len(counts) > 1 and not (times.values[0] or counts[0] or self._by_name):  # it marks the start
                times, counts = times._replace(cells=times.cells[1:], values=times.values[1:]), counts[1:]
            span = clock.period_span(times, self._options, by_name=self._by_name)
        self._notes += span.notes
        ends = span.elapsed
        if span.duration > ends[-1] * (1 + 1e-9):
            counts, ends = [*counts, 0], [*ends, span.duration]
            self._notes.append(
                "No failure is taken to come between the last period and the end of --duration."
            )
        try:
            return EventLog.from_periods(counts, ends)
        except ValueError:
            raise InputError(
                "its periods are too short to tell apart. Check --start and --duration."
            ) from None

    def _period_starts(self, ends: Series) -> list[float] | None:
        """Return where each period begins, if the table says so and no option does."""
        if self._options.start or self._options.duration or ends.column.marks_starts:
            return None
        ranges = [clock.read_range(cell.text.casefold()) for cell in ends.cells]
        if any(ranges):
            return [edges[0] for edges in ranges if edges] if all(ranges) else None
        for column in self._header.having(ends.column.role):
            starts = [ends.notation.read(text.casefold()) for text in column.texts(self._rows)]
            if column.marks_starts and None not in starts:
                self._joined.append(column)
                return [start or 0.0 for start in starts]
        return None

    def _account(self, unit: str, *, by_period: bool) -> list[str]:
        """Return all notes, after those that say how each column was read."""
        choice = self._choice
        of_times, of_gaps = "failure times", "times between failures"
        if by_period:
            of_times = "the periods" if self._by_name else "the periods' times"
            of_gaps = "the periods' lengths"
        senses = {
            of_times: choice.times,
            of_gaps: choice.gaps,
            "the failures in each": choice.counts,
            "the running total of failures": choice.totals,
        }
        parts = []
        for sense, columns in senses.items():
            if columns:
                parts.append(f"{listed([column.name for column in columns])} as {sense}")
        notes = [f"Read {', '.join(parts)}."]
        if unit:
            notes[0] += f" Times are in {unit}."
        if choice.is_counted and not by_period:
            notes.append("Every row has one failure, so its time is taken as exact.")
        return notes + self._header.unread_note(choice.columns + self._joined) + self._notes


def _with_decimal_mark(options: Options, rows: Sequence[SheetRow], columns: Sequence[Column]) -> Options:
    """Fill in --decimal if the table shows it: a 2,5 in one column tells what the 1,250 in another is."""
    marks: set[str] = set()
    for column in columns:
        for match in filter(None, map(_DECIMAL.fullmatch, column.texts(rows[:1000]))):
            marks.add(match[1] or match[2] or match[3])
    if options.decimal or len(marks) != 1:
        return options
    return replace(options, decimal="comma" if "," in marks else "point")


def _filled_cells(column: Column, rows: Sequence[SheetRow]) -> list[Cell]:
    """Return the column's cells, and refuse an empty one."""
    cells = column.cells(rows)
    for cell in cells:
        if not cell.text:
            remedy = "Write 0 if there was no failure" if column.role == "count" else "Fill it in"
            raise InputError(f"row {cell.row}: {quoted(column.name)} is empty. {remedy}, or delete the row.")
    return cells


def _check_rising(series: Series, other_role: str, *, strictly: bool = False) -> None:
    """Refuse values that fall. `other_role` is one that the column may have instead, if any."""
    name = quoted(series.column.name)
    for (before, low), (cell, high) in pairwise(zip(series.cells, series.values, strict=True)):
        if high < low or (strictly and high == low):
            message = (
                f"row {cell.row}: {name} is {quoted(cell.text)}, {'below' if high < low else 'the same as'} "
                f"the {quoted(before.text)} of row {before.row}. Correct it or put the rows in order."
            )
            if other_role:
                message += f" If each row holds only its own share, give --column {other_role}={name}"
            raise InputError(message)


def _unit_ratio(main: Series, other: Series) -> float:
    """Return how many of the other's units make one of the main's, or 1 if no known ratio is near."""
    ratios = [b / a for a, b in zip(main.steps, other.steps, strict=True) if a > 0 and b > 0]
    ratio = median(ratios or [1.0])
    nearest = min(_UNIT_RATIOS, key=lambda known: abs(known - ratio) / known)
    return nearest if math.isclose(nearest, ratio, rel_tol=0.2) else 1.0


def _rounding_slack(main: Series, other: Series, scale: float) -> float:
    """Return how far rounding can set two steps apart. Whole numbers in one unit are taken as exact."""
    ours, theirs = _last_place(main.values), _last_place(other.values)
    if scale == 1 and ours == 1 and theirs == 1:
        return 0.0
    # A value is off by up to half its last place, and a running column's step comes from two values.
    if not main.running:
        ours /= 2
    if not other.running:
        theirs /= 2
    return ours * scale + theirs


def _last_place(values: list[float]) -> float:
    """Return the unit of the last decimal that the values show, such as 0.01."""
    for decimals in range(12):
        if all(round(value, decimals) == value for value in values):
            return 10.0**-decimals
    return 1e-12


def _check_agree(main: Series, other: Series, scale: float = 1, slack: float = 0, start: float = 0) -> None:
    """Refuse a row whose step differs between two columns. `start` is where a running `main` begins."""
    for place, (ours, theirs) in enumerate(zip(main.steps, other.steps, strict=True)):
        if place == 0 and main.running and not other.running:
            ours -= start
        noise = 1e-9 * max(main.values[place] * scale, other.values[place])
        if abs(ours * scale - theirs) > slack + noise and other.cells[place].text:
            raise InputError(
                f"row {main.cells[place].row}: {_claim(main, place)}, but {_claim(other, place)}. "
                "Correct the row, or choose with --column which one to read."
            )


def _claim(series: Series, place: int) -> str:
    """Put into words what a column says about one row."""
    name, text = quoted(series.column.name), series.cells[place].text
    if series.running and place:
        return f"{name} goes from {series.cells[place - 1].text} to {text}, by {series.steps[place]:.10g}"
    return f"{name} is {text}"
