"""Choose which columns of a table of failures are read, and as what.

The names propose a choice, and the cells then correct it. A table that is still in doubt is refused, with the
--column option that settles it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import SheetRow, is_date, is_datum, is_serial, listed, quoted
from pytest_faultseed.datafiles.columns import Column, Header

_NOT_COUNTS = {"id", "severity", "priority", "class", "type", "category", "version", "build", "release"}
_OUTCOMES = {"censored", "censor", "censoring", "suspended", "status", "state", "event", "failed"}
_YES_OR_NO = ({"0", "1"}, {"f", "s"}, {"f", "c"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})
_NO_FAILURE = re.compile(
    r"(right.)?censored|suspension|no failure|end( of (the )?(test|testing|observation))?|test(ing)? end(ed)?"
)
_PLAIN_NUMBER = re.compile(r"\d{1,15}([.,]\d+)?")
_WHOLE_NUMBER = re.compile(r"\d+([.,]0+)?|[1-9]\d{0,2}([, ']\d{3})+")


@dataclass(frozen=True, slots=True)
class Choice:
    """The columns to read. Those that say the same thing are all read, and must agree."""

    times: list[Column]
    gaps: list[Column] = field(default_factory=list)
    counts: list[Column] = field(default_factory=list)
    totals: list[Column] = field(default_factory=list)
    numbers: list[Column] = field(default_factory=list)  # that number the failures
    units: Sequence[Sequence[SheetRow]] = ()  # the rows of each unit under test, if several ran side by side

    @property
    def columns(self) -> list[Column]:
        return [*self.times, *self.gaps, *self.counts, *self.totals, *self.numbers]

    @property
    def is_counted(self) -> bool:
        """Whether a column counts the failures. If not, each row is one failure."""
        return bool(self.counts or self.totals)


def choose_by_names(header: Header, without: Sequence[Column] = ()) -> Choice:
    """Propose the columns to read, going by their roles alone."""
    header = Header(header.row, [column for column in header.columns if column not in without])
    counts, totals = header.having("count"), header.having("total")
    if counts or totals:
        times, lengths = _period_columns(header)
        return Choice(times, lengths, counts, totals)
    gaps = header.having("gap", "interval")
    times = _time_columns(header, "time", "to-failure")
    if not times and not gaps:
        times = _time_columns(header, "date", "unit", "period")
    if times and times[0].role == "time":
        gaps += header.having("to-failure")
    return Choice(times, gaps, numbers=header.having("number"))


def _period_columns(header: Header) -> tuple[list[Column], list[Column]]:
    """Return the columns that give the periods' times, and those that give their lengths."""
    coded = [column for column in header.having("time") if column.words & {"t", "ft"}]
    gaps, lengths = header.having("gap"), header.having("length")
    if coded or gaps:
        return coded, gaps
    # Beside `Month`, a `Year` is only a part of the period's name.
    if any(column.unit in ("weeks", "months", "quarters") for column in header.having("period")):
        header = Header(header.row, [column for column in header.columns if column.unit != "years"])
    # Beside `Week`, a column of hours is more often each week's effort than a running time.
    times = _time_columns(header, "period", "interval", "date", "time", "to-failure", "unit", "edge")
    if lengths and ("length" in lengths[0].words or all(column.role == "interval" for column in times)):
        return [], lengths
    return times, []


def _time_columns(header: Header, *roles: str) -> list[Column]:
    """Return the columns of the first of these roles. Ends of periods are preferred to their starts."""
    found = header.having_first(*roles)
    found = [column for column in found if not column.marks_starts] or found
    if len(found) > 1 and found[0].role != "time":
        raise InputError(
            f"row {header.row}: each of {listed([column.name for column in found])} could give the time. "
            f"Say which, as in --column time={quoted(found[-1].name)}"
        )
    return found


def with_dates(header: Header, rows: Sequence[SheetRow]) -> Header:
    """Give the role "date" to a column such as `Reported`, if its first cells are dates."""
    columns = []
    for column in header.columns:
        texts = column.texts(rows[:10])
        if column.may_hold_dates and (any(map(is_date, texts)) or all(map(is_serial, texts))):
            column = column._replace(role="date")
        columns.append(column)
    return Header(header.row, columns)


def choose(header: Header, rows: Sequence[SheetRow]) -> Choice:
    """Settle the columns to read, going by their cells too."""
    useless = _useless_columns(choose_by_names(header), rows)
    choice = choose_by_names(header, without=useless)
    if units := _units_side_by_side(header, rows, choice):
        return Choice(choice.times, units=units)
    given = any(column.given for column in choice.columns)
    has_ids = any(_holds_ids(column, header, rows, choice.times) for column in header.columns)
    if given or has_ids:  # numbers that skip are then no sign of a lost row
        choice = replace(choice, numbers=[column for column in choice.numbers if _is_complete(column, rows)])
    unread = [column for column in header.columns if column not in choice.columns + useless]
    if not given and not choice.is_counted:
        _check_all_failed(rows, unread, choice.columns[0])
    elif not (given or choice.times or choice.gaps):
        _check_equal_periods(header, rows, unread, choice.columns[0])
    names_failures = choice.numbers or choice.gaps or any(column.names_failures for column in choice.times)
    may_lack_count = not (choice.is_counted or given or has_ids or names_failures)
    _check_not_a_log(header, rows, unread, is_counted=choice.is_counted, may_lack_count=may_lack_count)
    if may_lack_count:
        return _with_unknown_count(header, rows, unread, choice)
    return choice


def _useless_columns(choice: Choice, rows: Sequence[SheetRow]) -> list[Column]:
    """Return the chosen columns that lack values which another one has, or that only number the rows."""
    useless = [column for column in choice.numbers if _lacks_values(column, rows)]
    for alike in (choice.times + choice.gaps, choice.counts + choice.totals):
        lacking = [column for column in alike if _lacks_values(column, rows)]
        if len(lacking) < len(alike):
            useless += lacking
    # `Failures` or `N` over 1, 2, 3 numbers the rows, unless those are periods with no other count.
    vague = [column for column in choice.counts if not column.given and "fc" not in column.words]
    numbering = [column for column in vague if len(rows) > 1 and is_numbering(column, rows)]
    by_failure = any(column.names_failures for column in choice.times + choice.gaps)
    if len(choice.counts) > 1 or (not choice.totals and (by_failure or not _is_even(choice, rows))):
        useless += numbering[:1]
    return useless


def _units_side_by_side(header: Header, rows: Sequence[SheetRow], choice: Choice) -> list[list[SheetRow]]:
    """Return the rows of each unit under test, if a count starts again with each and the user named the time.

    The sum of such a count would mean nothing, so the table is otherwise refused.
    """
    counts = [column for column in choice.counts + choice.totals + choice.numbers if not column.given]
    if len(counts) != 1 or ((choice.times or choice.gaps) and _is_even(choice, rows)):
        return []
    count, name = counts[0], quoted(counts[0].name)
    units = _rows_by_unit(header, rows, count)
    if not units:
        return []
    seen = f"row {header.row}: {name} only rises, but starts again in row {units[1][0].number}"
    otherwise = f"If each row holds only its own share, give --column count={name}"
    if not choice.gaps and all(is_numbering(count, unit) for unit in units):
        if any(column.given for column in choice.times):
            return units
        others = [column for column in header.columns if column != count]
        clocks = choice.times or [column for column in others if all(_rises(column, unit) for unit in units)]
        time = quoted(clocks[0].name) if clocks else "NAME"
        raise InputError(
            f"{seen}. If it numbers the failures of {len(units)} units that were tested side by side, name "
            f"the time that each had run, as in --column time={time}. {otherwise}"
        )
    if choice.times:
        clock = _numbers(choice.times[0], rows)
        if clock == sorted(clock):
            return []
    raise InputError(f"{seen}. If it is each unit's running total, give each a file of its own. {otherwise}")


def _rows_by_unit(header: Header, rows: Sequence[SheetRow], count: Column) -> list[list[SheetRow]]:
    """Return the rows of each unit under test, if `count` rises within each and not over all."""
    runs = _rising_runs(count, rows)
    for other in header.columns:
        named = _grouped(rows, other.texts(rows))
        if _beyond_chance(named) and all(is_numbering(count, unit) for unit in named):  # they may take turns
            return named
        starts_again_too = other.place < count.place and runs in (named, _rising_runs(other, rows))
        if starts_again_too and _beyond_chance(runs) and not _rises(count, rows):
            return runs
    return []


def _rising_runs(column: Column, rows: Sequence[SheetRow]) -> list[list[SheetRow]]:
    """Split the rows wherever the column fails to rise."""
    falls = (value <= before for before, value in pairwise(_numbers(column, rows)))
    return _grouped(rows, accumulate(falls, initial=0))


def _grouped(rows: Sequence[SheetRow], labels: Iterable[object]) -> list[list[SheetRow]]:
    groups: dict[object, list[SheetRow]] = {}
    for label, row in zip(labels, rows, strict=False):
        groups.setdefault(label, []).append(row)
    return list(groups.values())


def _beyond_chance(units: Sequence[Sequence[SheetRow]]) -> bool:
    """Tell whether there are enough rises to mean units. Any count may rise once or twice in a row."""
    rises = sum(map(len, units)) - len(units)
    return len(units) > 1 and rises >= max(3, len(units))


def _holds_ids(column: Column, header: Header, rows: Sequence[SheetRow], times: Sequence[Column]) -> bool:
    """Tell whether the column is like a tracker's numbers: each row has its own, and a title."""
    if not (times and column.names_a_number) or len(set(_numbers(column, rows))) < len(rows):
        return False
    if _is_complete(column, rows):  # it may number periods
        return False
    # A count would stand after its period, and a period has no time of day.
    times_of_day = {text.partition(":")[2] for text in times[0].texts(rows)}
    if column.place > times[0].place and len(times_of_day) < 2:
        return False
    others = (other.texts(rows) for other in header.columns if other not in times)
    return any(len(set(texts)) > len(rows) / 2 and not any(map(is_datum, texts)) for texts in others)


def _check_all_failed(rows: Sequence[SheetRow], unread: Sequence[Column], time: Column) -> None:
    """Refuse a row that may be no failure, such as a last one that says when testing ended."""
    for column in unread:
        texts = [text.casefold() for text in column.texts(rows)]
        odd = next(filter(_NO_FAILURE.fullmatch, texts), None)
        if odd is None and column.words & _OUTCOMES and set(texts) in _YES_OR_NO:
            odd = min(dict.fromkeys(reversed(texts)), key=texts.count)  # the rarer, or else the last
        if odd is not None:
            cell = rows[texts.index(odd)].cell(column.place)
            role = "gap" if time.role in ("gap", "interval") else "time"
            raise InputError(
                f"row {cell.row}: {quoted(column.name)} is {quoted(cell.text)}, so this row may be no "
                "failure. Keep only the failures, and give the end of testing with --duration. If every row "
                f"is one, give --column {role}={quoted(time.name)}"
            )


def _check_equal_periods(
    header: Header, rows: Sequence[SheetRow], unread: Sequence[Column], count: Column
) -> None:
    """Refuse counts with no time, if a column before them hints that they are not equal periods in order."""
    for column in unread:
        if column.place > count.place or len(rows) < 2:
            continue
        if values := _numbers(column, rows):
            steps = {round(later - earlier, 9) for earlier, later in pairwise(values)}
            rises_unevenly = min(steps) >= 0 and len(steps) > 1
            may_be_time = max(steps) < 0 or (rises_unevenly and not column.words & _NOT_COUNTS)
        else:
            may_be_time = all(map(is_date, column.texts(rows)))
        if may_be_time:
            raise InputError(
                f"row {header.row}: the column {quoted(column.name)} may give the time. If so, give --column "
                f"time={quoted(column.name)}. If the rows are equal periods in order, give --column "
                f"{count.role}={quoted(count.name)}"
            )


def _check_not_a_log(
    header: Header,
    rows: Sequence[SheetRow],
    unread: Sequence[Column],
    *,
    is_counted: bool,
    may_lack_count: bool,
) -> None:
    """Refuse what looks like a log of hits whose header lacks one of the three names."""
    for column in unread:
        texts = [text.casefold() for text in column.texts(rows)]
        names_faults = may_lack_count and column.role in ("fault", "kind") and not texts[0].isdigit()
        has_real = not is_counted and column.role == "kind" and "real" in texts
        if names_faults or has_real or "seeded" in texts or "seed" in texts:
            raise InputError(
                f"row {header.row}: with {quoted(column.name)} this looks like a log of hits, but no "
                "header names the columns fault, kind and time. Name them so, or delete that column."
            )


def _with_unknown_count(
    header: Header, rows: Sequence[SheetRow], unread: Sequence[Column], choice: Choice
) -> Choice:
    """Look for a count among the unread columns. Each row is one failure only if none could be one."""
    time = choice.times[0]
    otherwise = f"If each row is one failure, give --column time={quoted(time.name)}"
    counts = [column for column in unread if _may_count(column, rows, choice)]
    totals = [column for column in counts if column.names_a_total]
    if len(counts) == 1 and totals:  # it is refused later unless it only rises
        return Choice([time], totals=[totals[0]._replace(role="total")])
    if counts:
        count = (totals or counts)[0]
        name = quoted(count.name)
        remedy = f"If so, give --column count={name}"
        if totals or _rises(count, rows):
            remedy = (
                f"If it is their running total, give --column total={name}. If not, --column count={name}"
            )
        raise InputError(f"row {header.row}: the column {name} may count failures. {remedy}. {otherwise}")
    if time.role == "period" and len(rows) > 2 and is_numbering(time, rows, first=None):
        raise InputError(
            f"row {header.row}: {quoted(time.name)} lists each period once, but no column is known to count "
            f"its failures. Name that one with --column count=NAME. {otherwise}"
        )
    return choice


def _may_count(column: Column, rows: Sequence[SheetRow], choice: Choice) -> bool:
    """Tell whether the cells could be counts of failures."""
    texts = [text for text in column.texts(rows) if text]
    if column.words & _NOT_COUNTS or set(texts) <= {"1"}:
        return False
    numbers_rows = is_numbering(column, rows) or is_numbering(column, rows, first=0)
    if numbers_rows and (column.place == 0 or not _is_even(choice, rows)):
        return False
    whole = [text for text in texts if _WHOLE_NUMBER.fullmatch(text)]
    return len(whole) > len(texts) / 2  # a slip in one cell must not hide it


def _is_even(choice: Choice, rows: Sequence[SheetRow]) -> bool:
    """Tell whether the rows are equal periods, as far as their text shows."""
    if choice.gaps:
        return len(set(choice.gaps[0].texts(rows))) == 1
    if not choice.times or choice.times[0].role in ("period", "interval"):
        return True
    texts = choice.times[0].texts(rows)
    if not all(re.fullmatch(r"\d{1,15}", text) for text in texts):
        return False
    return len({int(later) - int(earlier) for earlier, later in pairwise(texts)}) <= 1


def _lacks_values(column: Column, rows: Sequence[SheetRow]) -> bool:
    """Tell whether the column is empty, or has a formula with no result."""
    texts = column.texts(rows)
    return not any(texts) or any(text.startswith("=") for text in texts)


def _numbers(column: Column, rows: Sequence[SheetRow]) -> list[float]:
    """Return the column's values, or none unless every cell is a plain number."""
    texts = column.texts(rows)
    if not all(map(_PLAIN_NUMBER.fullmatch, texts)):
        return []
    return [float(text.replace(",", ".")) for text in texts]


def _rises(column: Column, rows: Sequence[SheetRow]) -> bool:
    """Tell whether the column holds numbers that never fall."""
    values = _numbers(column, rows)
    return bool(values) and values == sorted(values)


def is_numbering(column: Column, rows: Sequence[SheetRow], first: int | None = 1) -> bool:
    """Tell whether the column counts the rows from `first`, or with None from any number."""
    texts = [text.removesuffix(".0").removesuffix(",0") for text in column.texts(rows)]
    if first is None:
        first = int(texts[0]) if re.fullmatch(r"\d{1,9}", texts[0]) else 1
    return all(text == str(number) for number, text in enumerate(texts, first))


def _is_complete(column: Column, rows: Sequence[SheetRow]) -> bool:
    """Tell whether the column counts the rows from 0 or 1, in any order."""
    return sorted(_numbers(column, rows)) in ([*range(len(rows))], [*range(1, len(rows) + 1)])
