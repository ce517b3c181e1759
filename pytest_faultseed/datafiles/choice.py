"""Which columns of a table of failures are read, and as what."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import numbering
from pytest_faultseed.datafiles.cells import Row, listed, quoted
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.numbering import is_numbering
from pytest_faultseed.datafiles.table import Header
from pytest_faultseed.datafiles.times import is_date, is_serial

_NO_COUNTS = {"id", "severity", "priority", "class", "type", "category", "version", "build", "release"}
_WHOLE = re.compile(r"\d+([.,]0+)?|[1-9]\d{0,2}([, ']\d{3})+")
_OUTCOMES = {"censored", "censor", "censoring", "suspended", "status", "state", "event", "failed"}
_YES_OR_NO = ({"0", "1"}, {"f", "s"}, {"f", "c"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})
_NO_FAILURE = re.compile(
    r"(right.)?censored|suspension|no failure|end( of (the )?(test|testing|observation))?|test(ing)? end(ed)?"
)


@dataclass(frozen=True, slots=True)
class Choice:
    """Columns that say the same thing are all read, and must agree."""

    times: list[Column]
    gaps: list[Column]
    counts: list[Column]
    totals: list[Column]
    numbers: list[Column]
    units: Sequence[Sequence[Row]] = ()  # the rows of each, if several were tested side by side

    @property
    def columns(self) -> list[Column]:
        return [*self.times, *self.gaps, *self.counts, *self.totals, *self.numbers]


def choose(header: Header, without: Sequence[Column] = ()) -> Choice:
    header = Header(header.row, [one for one in header.columns if one not in without])
    counts, totals = header.having("count"), header.having("total")
    if counts or totals:
        # Beside `Week`, a column of hours is more often each week's effort than a running time.
        coded = [one for one in header.having("time") if one.words & {"t", "ft"}]
        gaps = header.having("gap")
        others = () if gaps else ("period", "interval", "date", "time", "to-failure", "unit", "edge")
        times = coded or _first_of(_without_years(header), others)
        lengths = header.having("length") * (not gaps)
        if (
            lengths
            and not coded
            and all(one.role == "interval" or "length" in lengths[0].words for one in times)
        ):
            times, gaps = [], lengths
        return Choice(times, gaps, counts, totals, [])
    gaps = header.having("gap", "interval")
    times = _first_of(header, ("time", "to-failure", *(() if gaps else ("date", "unit", "period"))))
    if times and times[0].role == "time":
        gaps += header.having("to-failure")
    return Choice(times, gaps, [], [], header.having("number"))


def _without_years(header: Header) -> Header:
    """Beside `Month`, a `Year` is only a part of the period's name."""
    if {one.unit for one in header.having("period")}.isdisjoint({"weeks", "months", "quarters"}):
        return header
    return Header(header.row, [one for one in header.columns if one.unit != "years"])


def with_dates(header: Header, rows: Sequence[Row]) -> Header:
    """A column such as `Reported` holds dates if its cells say so."""

    def is_dated(one: Column) -> bool:
        texts = one.texts(rows[:10])
        return one.may_hold_dates and (any(map(is_date, texts)) or all(map(is_serial, texts)))

    return Header(header.row, [one._replace(role="date") if is_dated(one) else one for one in header.columns])


def choose_by_cells(header: Header, rows: Sequence[Row]) -> Choice:
    """Again, without the columns that their cells show to be of no use."""
    choice = choose(header)
    spare = [one for one in choice.numbers if _lacks_values(rows, one)]
    for alike in ([*choice.times, *choice.gaps], [*choice.counts, *choice.totals]):
        lacking = [one for one in alike if _lacks_values(rows, one)]
        spare += lacking if len(lacking) < len(alike) else []
    # `Failures` or `N` over 1, 2, 3 numbers the rows, unless those are periods with no other count.
    vague = [one for one in choice.counts if not one.given and "fc" not in one.words]
    numbered = [one for one in vague if len(rows) > 1 and is_numbering(rows, one)]
    by_failure = any(one.names_failures for one in (*choice.times, *choice.gaps))
    if len(choice.counts) > 1 or (not choice.totals and (by_failure or not _is_even(rows, choice))):
        spare += numbered[:1]
    choice = choose(header, spare)
    if by_unit := _by_unit(header, rows, choice):
        return by_unit
    given = any(one.given for one in choice.columns)
    has_ids = any(numbering.are_ids(rows, header, one, choice.times) for one in header.columns)
    if given or has_ids:  # numbers that skip are then no sign of a lost row
        choice = replace(choice, numbers=[one for one in choice.numbers if numbering.is_complete(rows, one)])
    unread = [one for one in header.columns if one not in choice.columns + spare]
    one_each = not (choice.counts or choice.totals)
    if one_each and not given:
        _check_all_failed(rows, unread, choice.columns[0])
    elif not (given or choice.times or choice.gaps):
        _check_in_sequence(rows, header, unread, choice.columns[0])
    said = (
        given or has_ids or choice.numbers or choice.gaps or any(one.names_failures for one in choice.times)
    )
    in_doubt = one_each and not said
    _check_no_log(rows, header, unread, one_each=one_each, in_doubt=in_doubt)
    if in_doubt:
        return _with_unknown_count(rows, header, choice, unread)
    return choice


def _by_unit(header: Header, rows: Sequence[Row], choice: Choice) -> Choice | None:
    """For a count that only rises, but starts again with each unit under test. Its sum would mean nothing."""
    counts = [one for one in (*choice.counts, *choice.totals, *choice.numbers) if not one.given]
    if len(counts) != 1 or ((choice.times or choice.gaps) and _is_even(rows, choice)):
        return None
    count, name = counts[0], quoted(counts[0].name)
    units = numbering.units(rows, header, count)
    if not units:
        return None
    seen = f"row {header.row}: {name} only rises, but starts again in row {units[1][0].number}"
    otherwise = f"If each row holds only its own share, give --column count={name}"
    if not choice.gaps and all(is_numbering(unit, count) for unit in units):
        if any(one.given for one in choice.times):
            return Choice(choice.times, [], [], [], [], units)
        others = (one for one in header.columns if one != count)
        clocks = choice.times or [one for one in others if all(numbering.rises(unit, one) for unit in units)]
        time = quoted(clocks[0].name) if clocks else "NAME"
        raise InputError(
            f"{seen}. If it numbers the failures of {len(units)} units that were tested side by side, name "
            f"the time that each had run, as in --column time={time}. {otherwise}"
        )
    clock = numbering.numbers(rows, choice.times[0]) if choice.times else []
    if not choice.times or clock != sorted(clock):
        raise InputError(
            f"{seen}. If it is each unit's running total, give each a file of its own. {otherwise}"
        )
    return None


def _lacks_values(rows: Sequence[Row], column: Column) -> bool:
    texts = column.texts(rows)
    return not any(texts) or any(text.startswith("=") for text in texts)


def _first_of(header: Header, roles: Sequence[str]) -> list[Column]:
    found = next(filter(None, map(header.having, roles)), [])
    found = [one for one in found if not one.marks_starts] or found
    if len(found) > 1 and found[0].role != "time":
        raise InputError(
            f"row {header.row}: each of {listed([one.name for one in found])} could give the time. "
            f"Say which, as in --column time={quoted(found[-1].name)}"
        )
    return found


def _is_even(rows: Sequence[Row], choice: Choice) -> bool:
    """Whether the rows are equal periods, as far as their text shows."""
    if choice.gaps:
        return len({row.cell(choice.gaps[0].place).text for row in rows}) == 1
    if not choice.times or choice.times[0].role in ("period", "interval"):
        return True
    texts = choice.times[0].texts(rows)
    if not all(re.fullmatch(r"\d{1,15}", text) for text in texts):
        return False
    return len({int(later) - int(earlier) for earlier, later in pairwise(texts)}) <= 1


def _check_all_failed(rows: Sequence[Row], unread: Sequence[Column], time: Column) -> None:
    """Reliability data often ends in a row that only says how long testing went on."""
    for one in unread:
        cells = [row.cell(one.place) for row in rows]
        texts = [cell.text.casefold() for cell in cells]
        odd = next(filter(_NO_FAILURE.fullmatch, texts), None)
        if odd is None and one.words & _OUTCOMES and set(texts) in _YES_OR_NO:
            odd = min(dict.fromkeys(reversed(texts)), key=texts.count)
        if odd is not None:
            cell = cells[texts.index(odd)]
            raise InputError(
                f"row {cell.row}: {quoted(one.name)} is {quoted(cell.text)}, so this row may be no failure. "
                "Keep only the failures, and give the end of testing with --duration. If every row is one, "
                f"give --column {'gap' if time.role in ('gap', 'interval') else 'time'}={quoted(time.name)}"
            )


def _check_in_sequence(rows: Sequence[Row], header: Header, unread: Sequence[Column], count: Column) -> None:
    """With no time, the rows are equal periods in order. A column before the counts may say otherwise."""
    for one in unread:
        if one.place > count.place or len(rows) < 2:
            continue
        belies = all(map(is_date, one.texts(rows)))
        if values := numbering.numbers(rows, one):
            steps = {round(later - earlier, 9) for earlier, later in pairwise(values)}
            belies = max(steps) < 0 or (min(steps) >= 0 and len(steps) > 1 and not one.words & _NO_COUNTS)
        if belies:
            raise InputError(
                f"row {header.row}: the column {quoted(one.name)} may give the time. If so, give --column "
                f"time={quoted(one.name)}. If the rows are equal periods in order, give --column "
                f"{count.role}={quoted(count.name)}"
            )


def _check_no_log(
    rows: Sequence[Row], header: Header, unread: Sequence[Column], *, one_each: bool, in_doubt: bool
) -> None:
    for one in unread:
        texts = [row.cell(one.place).text.casefold() for row in rows]
        is_log = one.role in ("fault", "kind") and in_doubt and not texts[0].isdigit()
        if is_log or {"seeded", "seed"} & {*texts} or (one_each and one.role == "kind" and "real" in texts):
            raise InputError(
                f"row {header.row}: with {quoted(one.name)} this looks like a log of hits, but no "
                "header names the columns fault, kind and time. Name them so, or delete that column."
            )


def _with_unknown_count(
    rows: Sequence[Row], header: Header, choice: Choice, unread: Sequence[Column]
) -> Choice:
    """Each row is one failure only if no column that was left out could count them."""
    time = choice.times[0]
    otherwise = f"If each row is one failure, give --column time={quoted(time.name)}"
    counts = [one for one in unread if _may_count(rows, choice, one)]
    totals = [one for one in counts if one.names_a_total]
    if len(counts) == len(totals) == 1:  # it is refused later unless it only rises
        return choose(Header(header.row, [time, totals[0]._replace(role="total")]))
    if counts:
        count = (totals or counts)[0]
        name = quoted(count.name)
        remedy = f"If so, give --column count={name}"
        if totals or numbering.rises(rows, count):
            remedy = (
                f"If it is their running total, give --column total={name}. If not, --column count={name}"
            )
        raise InputError(f"row {header.row}: the column {name} may count failures. {remedy}. {otherwise}")
    if time.role == "period" and len(rows) > 2 and is_numbering(rows, time, first=None):
        raise InputError(
            f"row {header.row}: {quoted(time.name)} lists each period once, but no column is known to count "
            f"its failures. Name that one with --column count=NAME. {otherwise}"
        )
    return choice


def _may_count(rows: Sequence[Row], choice: Choice, one: Column) -> bool:
    texts = one.texts(rows)
    if one.words & _NO_COUNTS or set(texts) <= {"", "1"}:
        return False
    numbered = is_numbering(rows, one) or is_numbering(rows, one, first=0)
    if numbered and (one.place == 0 or not _is_even(rows, choice)):
        return False
    whole = sum(bool(_WHOLE.fullmatch(text)) for text in texts)  # a slip in one cell must not hide it
    return 2 * whole > sum(map(bool, texts))
