"""From a table of failure times, of times between failures or of counts per period, to an event log."""

from __future__ import annotations

from bisect import bisect
from dataclasses import replace
from itertools import accumulate, pairwise

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import clock, labels, layout, series, times
from pytest_faultseed.datafiles.cells import Cell, listed, quoted
from pytest_faultseed.datafiles.choice import choose, choose_by_cells, with_dates
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.series import Series
from pytest_faultseed.datafiles.table import Table
from pytest_faultseed.datafiles.times import as_dates
from pytest_faultseed.datafiles.values import Form, Options, Reading
from pytest_faultseed.estimators import EventLog


def read(table: Table, options: Options) -> Reading:
    reader = _Reader(table, options)
    if options.seeded or options.design == "recapture":
        raise InputError(
            f"{'--seeded' if options.seeded else '--design recapture'} needs a log with the columns fault, "
            "kind and time, and this table has only failures. Leave it out."
        )
    return reader.read()


class _Reader:
    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._choice = table, choose(table.header)
        self._notes: list[str] = []
        self._rows, left_out = layout.data_rows(table, self._choice.columns, self._notes)
        if not self._rows:
            raise InputError(f"it has no data below the header in row {table.header.row}. Add some rows.")
        layout.check_units(self._rows, table)
        self._table = table = replace(table, header=with_dates(table.header, self._rows))
        self._choice = choice = choose_by_cells(table.header, self._rows)
        layout.drop_bare_total(self._rows, choice.columns[0], [*choice.counts, *choice.gaps], self._notes)
        for one in choice.counts[:1]:
            layout.compare_totals(self._rows, left_out, one, self._notes)
        self._options = series.with_decimal_mark(options, self._rows, self._choice.columns)
        self._by_name = False  # whether the times only name periods
        self._joined: list[Column] = []  # those that complete the times: their dates, years or starts

    def read(self) -> Reading:
        moments, notation = self._times()
        counts, choice = self._counts(), self._choice
        if moments and choice.gaps and notation.dated:  # the gaps may leave out nights and weekends
            self._choice, moments = replace(choice, times=[]), None
        if moments:
            self._check_against(moments, notation)
        elif choice.gaps:
            moments, notation = self._summed_gaps()
        else:
            moments = self._row_numbers(choice.columns[0])
        uneven = len({round(step, 9) for step in moments.steps[1:]}) > 1 and not self._by_name
        form: Form
        if counts is None or (uneven and set(counts.steps) == {1}):
            log, form = self._from_times(moments, notation), "times"
        else:
            log, form = self._from_periods(moments, notation, counts), "periods"
        unit = notation.unit or moments.column.unit or "periods" * self._by_name
        return Reading(log, [*self._account(form, unit), *self._notes], form, unit)

    def _times(self) -> tuple[Series | None, times.Notation]:
        """The first column of times. Puts the rows in order, where there is no doubt about it."""
        choice, separator = self._choice, self._table.separator
        counted = bool(choice.counts or choice.totals)
        if not choice.times:
            self._by_name = not choice.gaps
            return None, times.Notation(lambda _: None)
        column = choice.times[0]
        cells = series.filled(self._rows, column)
        for other in self._table.header.having("date" if column.role == "time" else "time")[:1]:
            both = cells, [row.cell(other.place) for row in self._rows]
            if dated := times.on_their_days(*(both if column.role == "time" else both[::-1])):
                cells, self._joined = dated, [other]
        if counted:
            cells = self._with_years(cells, column)
        named = labels.ordered(cells, column.unit if column.role == "period" else "") if counted else None
        self._by_name = bool(named) or (counted and column.role in ("period", "interval"))
        if counted and not named and not any(times.is_time(cell.text) for cell in cells):
            self._by_name = True
            return self._row_numbers(column), times.Notation(lambda _: None)
        if named:
            notation, values = named
        else:
            notation = times.notation_of(cells, separator, self._options)
            notation = as_dates(notation, column, cells, self._options)
            values = notation.values(cells)
        if choice.units:
            return self._side_by_side(Series(column, cells, values, running=True), notation), notation
        alone = len(choice.columns) == 1
        if column.role == "to-failure" and not choice.gaps and values != sorted(values):
            self._choice = replace(choice, times=[], gaps=[column])
            return None, notation
        if column.role == "to-failure" and alone:
            name = quoted(column.name)
            self._notes.append(f"{name} never falls. If each is since the last, give --column gap={name}.")
        newest_first = values[0] > values[-1] and all(a >= b for a, b in pairwise(values))
        # Beside counts alone, hours that fall are more likely each period's own than a running time.
        in_sequence = self._by_name or choice.totals or choice.numbers or choice.gaps or "t" in column.words
        if (alone and notation.dated) or (newest_first and not alone and (notation.dated or in_sequence)):
            order = sorted(range(len(values)), key=lambda place: (values[place], -place))
            self._rows = [self._rows[place] for place in order]
            cells, values = [cells[place] for place in order], sorted(values)
        moments = Series(column, cells, values, running=True)
        series.check_rising(moments, self._otherwise(notation))
        return moments, notation

    def _side_by_side(self, own: Series, notation: times.Notation) -> Series:
        """From each unit's own running time to that of all units together."""
        values = own.values
        if not notation.dated:
            time_of = {cell.row: value for cell, value in zip(own.cells, values, strict=True)}
            ends = sorted(max(time_of[row.number] for row in unit) for unit in self._choice.units)
            spent = [0.0, *accumulate(ends)]
            stopped = [bisect(ends, value) for value in values]
            values = [spent[n] + value * (len(ends) - n) for value, n in zip(values, stopped, strict=True)]
            self._notes.append(
                f"The {len(ends)} units are taken to run side by side, each until its last failure. "
                "Times are the sum over all of them."
            )
        in_order = sorted(zip(values, own.cells, strict=True))
        return replace(own, cells=[cell for _, cell in in_order], values=sorted(values))

    def _with_years(self, cells: list[Cell], column: Column) -> list[Cell]:
        years = [one for one in self._table.header.having("period") if one.unit == "years" and one != column]
        beside = [row.cell(one.place) for one in years[:1] for row in self._rows]
        if named := labels.in_years(cells, beside, column.unit if column.role == "period" else ""):
            self._joined += years[:1]
        return named or cells

    def _otherwise(self, notation: times.Notation) -> str:
        """The role that times which do not rise may have instead."""
        return "" if self._by_name or notation.dated else "gap"

    def _starts(self, ends: Series, notation: times.Notation) -> list[float] | None:
        """Where each period begins, if the table says so and no option does."""
        if self._options.start or self._options.duration or ends.column.marks_starts:
            return None
        if ranges := [edges for cell in ends.cells if (edges := labels.range_of(cell.text.casefold()))]:
            return [start for start, _ in ranges] if len(ranges) == len(ends.cells) else None
        for one in self._table.header.having(ends.column.role):
            starts = [notation.read(row.cell(one.place).text.casefold()) for row in self._rows]
            if one.marks_starts and None not in starts:
                self._joined.append(one)
                return [start or 0.0 for start in starts]
        return None

    def _row_numbers(self, column: Column) -> Series:
        cells = [row.cell(column.place) for row in self._rows]
        first: dict[str, Cell] = {}
        for cell in cells if column in self._choice.times else ():
            if (twin := first.setdefault(cell.text.casefold(), cell)) is not cell:
                raise InputError(
                    f"row {cell.row}: the period {quoted(cell.text)} is in row {twin.row} too. "
                    "Give each period one row and a name of its own, or number them."
                )
        self._notes.append("The rows are taken as periods of equal length, in the order given.")
        return Series(column, cells, [float(place) for place in range(1, len(cells) + 1)], running=True)

    def _counts(self) -> Series | None:
        choice, separator = self._choice, self._table.separator
        columns = [*choice.counts, *choice.totals, *choice.numbers]
        found = [series.counts(one, self._rows, separator, self._options) for one in columns]
        for numbers in found if choice.numbers else ():
            first = int(numbers.values[0] != 0)
            for expected, (cell, value) in enumerate(zip(numbers.cells, numbers.values, strict=True), first):
                if value != expected:
                    name, time = quoted(numbers.column.name), choice.columns[0]
                    role = "time" if choice.times else "gap"
                    raise InputError(
                        f"row {cell.row}: {name} is {quoted(cell.text)} where {expected} is next, so a "
                        "failure may be missing or listed twice. If these are only ids, give --column "
                        f"{role}={quoted(time.name)}. If they are a running total, --column total={name}"
                    )
        if not found or choice.numbers:
            return None
        for other in found[1:]:
            series.check_counts(found[0], other)
        if found[0].running:
            series.check_rising(found[0], "count")
        elif len(found) == 1 and len(self._rows) > 3 and found[0].values == sorted(found[0].values):
            name = quoted(found[0].column.name)
            self._notes.append(f"{name} never falls. If it is a running total, give --column total={name}.")
        return found[0]

    def _check_against(self, moments: Series, notation: times.Notation) -> None:
        """The other columns that tell the time. The first row may have no gap."""
        start = clock.given_start(notation, self._options) or 0.0
        for one in (*self._choice.times, *self._choice.gaps):
            if one != moments.column:
                is_gap = one in self._choice.gaps
                cells = [self._rows[0].cell(one.place), *series.filled(self._rows[1:], one)]
                if is_gap and cells[0].text.casefold() in ("-", "na", "n/a", "nan"):
                    cells[0] = cells[0]._replace(text="")
                other, _ = series.amounts(
                    one, cells, self._table.separator, self._options, running=not is_gap
                )
                series.check_times(moments, other, start, self._notes)

    def _summed_gaps(self) -> tuple[Series, times.Notation]:
        if self._options.start:
            raise InputError("--start has no meaning for lengths of time. Leave it out.")
        column = self._choice.gaps[0]
        cells = series.filled(self._rows, column)
        gaps, notation = series.amounts(column, cells, self._table.separator, self._options)
        self._check_against(gaps, notation)
        return Series(column, cells, list(accumulate(gaps.values)), running=True), notation

    def _from_times(self, moments: Series, notation: times.Notation) -> EventLog:
        span = clock.span(moments.cells, moments.values, notation, self._options, "failure")
        self._notes += span.notes
        numbers = [self._rows[0].cell(one.place).text for one in self._choice.numbers]
        origin = "0" in numbers  # a failure numbered 0 marks the start, and is none
        if origin and span.elapsed[0]:
            raise InputError(f"row {self._rows[0].number}: the first failure has the number 0. Count from 1.")
        return EventLog.from_times([], [[time] for time in span.elapsed[origin:]], span.duration, "removal")

    def _from_periods(self, moments: Series, notation: times.Notation, counts: Series) -> EventLog:
        found = counts.steps
        if not self._choice.times:
            for cell, length, count in zip(moments.cells, moments.steps, found, strict=True):
                if count and not length:
                    raise InputError(f"row {cell.row}: a period with failures has no length. Correct it.")
            span = clock.span(moments.cells, moments.values, notation, self._options, "period", 0.0)
            span = span._replace(notes=[])
        elif starts := self._starts(moments, notation):
            span = clock.between(starts, moments, notation)
        else:
            series.check_rising(moments, self._otherwise(notation), strictly=True)
            if len(found) > 1 and not (moments.values[0] or found[0] or self._by_name):  # it marks the start
                moments = replace(moments, cells=moments.cells[1:], values=moments.values[1:])
                found = found[1:]
            span = clock.period_span(moments, notation, self._options, by_name=self._by_name)
        self._notes += span.notes
        quiet = span.duration > span.elapsed[-1] * (1 + 1e-9)
        if quiet:
            self._notes.append(
                "No failure is taken to come between the last period and the end of --duration."
            )
        try:
            return EventLog.from_periods([*found, *[0] * quiet], [*span.elapsed, *[span.duration] * quiet])
        except ValueError:
            raise InputError(
                "its periods are too short to tell apart. Check --start and --duration."
            ) from None

    def _account(self, form: Form, unit: str) -> list[str]:
        choice, by_period = self._choice, form == "periods"
        periods_by = "the periods" if self._by_name else "the periods' times"
        senses = {
            periods_by if by_period else "failure times": choice.times,
            "the periods' lengths" if by_period else "times between failures": choice.gaps,
            "the failures in each": choice.counts,
            "the running total of failures": choice.totals,
        }
        parts = [
            f"{listed([one.name for one in found])} as {sense}" for sense, found in senses.items() if found
        ]
        notes = [f"Read {', '.join(parts)}." + f" Times are in {unit}." * bool(unit)]
        if not by_period and (choice.counts or choice.totals):
            notes.append("Every row has one failure, so its time is taken as exact.")
        return notes + layout.unread_note(self._table, [*choice.columns, *self._joined])
