"""From the rows of a log to its faults and their hit times."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import clock, failures, labels, layout, times
from pytest_faultseed.datafiles.cells import Cell, Row, quoted
from pytest_faultseed.datafiles.columns import Column, column
from pytest_faultseed.datafiles.numbering import is_numbering
from pytest_faultseed.datafiles.table import TIMES, Header, Table
from pytest_faultseed.datafiles.times import as_dates, is_serial
from pytest_faultseed.datafiles.values import Options, Reading
from pytest_faultseed.estimators import EventLog

_MOST_SEEDS = 10**6
_KINDS = {"seeded": "seeded", "seed": "seeded", "real": "real"}


class _Hit(NamedTuple):
    number: int  # of its row
    fault: str
    kind: str
    time: str
    row: Row


def read(table: Table, options: Options) -> Reading:
    columns = _columns(table.header)
    rows = list(_hits(table, columns))
    timed = [row for row in rows if row.time]
    by_period = all(labels.is_named(row.fault) for row in rows)
    for counts in table.header.having("count", *["total"] * by_period):
        if columns[2].given and not counts.given:  # the user has said what to read
            continue
        several = next((hit for hit in timed if _is_several(hit.row.cell(counts.place), counts)), None)
        if several and not (counts.words == {"n"} and is_numbering([hit.row for hit in rows], counts)):
            return _counted(table, rows, several, (columns[2], counts), options)
    layout.check_units([hit.row for hit in timed], table)
    faults = _by_fault(rows)
    seeded = _seed_count(faults["seeded"], options.seeded)
    cells = [Cell(row.number, row.time) for row in timed]
    for days in [one for one in table.header.having("date") if one.words & {"date", "dates"}][:1]:
        if dated := times.on_their_days(cells, [hit.row.cell(days.place) for hit in timed]):
            cells, columns = dated, [*columns, days]
    notation = times.notation_of(cells, table.separator, options)
    notation = as_dates(notation, columns[2], cells, options)
    span = clock.span(cells, notation.values(cells), notation, options, "hit")
    elapsed = {cell.row: time for cell, time in zip(cells, span.elapsed, strict=True)}
    seeds, real = (
        [[elapsed[row.number] for row in rows if row.time] for rows in faults[kind]]
        for kind in ("seeded", "real")
    )
    notes = [f"Times are in {notation.unit}."] * bool(notation.unit) + span.notes
    repeats = any(len(hits) > 1 for hits in seeds + real)
    if options.design is None and not repeats:
        notes.append("No fault has two rows, so each is taken to be removed when found (see --design).")
    if options.design == "removal" and repeats:
        notes.append(
            "Under the removal design only each fault's first hit counts; the later ones were left out."
        )
    design = options.design or ("recapture" if repeats else "removal")
    log = EventLog.from_times(seeds + [[]] * (seeded - len(seeds)), real, span.duration, design)
    return Reading(log, notes + layout.unread_note(table, columns), unit=notation.unit or columns[2].unit)


def _columns(header: Header) -> list[Column]:
    """Those of the fault, the kind and the time."""
    plain = [one for one in header.having("time") if re.match(r"\W*time\W*($|[(\[])", one.name.casefold())]
    timing = plain or next(filter(None, map(header.having, TIMES)))
    found = {"fault": header.having("fault"), "kind": header.having("kind"), "time": timing}
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"row {header.row}: two columns are called {name}. Rename one.")
    return [columns[0] for columns in found.values()]


def _hits(table: Table, columns: list[Column]) -> Iterator[_Hit]:
    for row in table.rows:
        fault, kind, time = (row.cell(one.place).text for one in columns)
        layout.check_commas(row, table, columns[2])
        if kind.strip("-"):
            is_hit = "kind" not in kind.casefold() or column(0, fault).role != "fault"  # or the header again
        else:  # a comment, or a row of units or totals
            has_data = fault.strip("-") or any(char.isdigit() for char in time)
            is_hit = bool(has_data) and not (layout.is_comment(row) or layout.is_summary(row))
        if is_hit:
            yield _Hit(row.number, fault, kind, time, row)


def _is_several(cell: Cell, counts: Column) -> bool:
    """Or none. Under a name such as `Found`, a date, a word or a 0 for "no" counts nothing."""
    if counts.may_hold_dates and (cell.text == "0" or is_serial(cell.text)):
        return False
    return bool(re.fullmatch(r"(?!1([.,]0{1,2})?$)[x-]?\d+([., ]\d+)? ?x?", cell.text))


def _counted(
    table: Table, rows: list[_Hit], several: _Hit, columns: tuple[Column, Column], options: Options
) -> Reading:
    """A count could be of one fault's hits or of several faults, unless the rows are named as periods."""
    time, counts = columns
    if not all(_kind(row) == "real" and labels.is_named(row.fault) for row in rows):
        raise InputError(
            f"row {several.number}: {quoted(counts.name)} is {quoted(several.row.cell(counts.place).text)}, "
            "but a row of a log is one hit on one fault. Give each hit a row and delete that column. If the "
            f"rows are periods, keep only {quoted(time.name)} and {quoted(counts.name)}. If it counts "
            f"something else, give --column time={quoted(time.name)}"
        )
    unnamed = [one if one in columns else one._replace(role="") for one in table.header.columns]
    header = Header(table.header.row, unnamed)
    return failures.read(Table(table.separator, header, (hit.row for hit in rows)), options)


def _by_fault(rows: list[_Hit]) -> dict[str, list[list[_Hit]]]:
    named: dict[str, list[_Hit]] = {}
    for row in rows:
        kind, same = _kind(row), named.setdefault(row.fault.casefold(), [])
        if not row.fault:
            raise InputError(f"row {row.number}: the fault has no name. Name it in every row.")
        if same and _kind(same[0]) != kind:
            raise InputError(
                f"row {row.number}: the fault {quoted(row.fault)} is {kind} here but {_kind(same[0])} in row "
                f"{same[0].number}. Correct the kind, or give two faults two names."
            )
        same.append(row)
        if (kind == "real" or len(same) > 1) and not (row.time and same[0].time):
            raise _no_time(same[0] if row.time else row)
    return {kind: [rows for rows in named.values() if _kind(rows[0]) == kind] for kind in ("seeded", "real")}


def _kind(row: _Hit) -> str:
    if kind := _KINDS.get(row.kind.casefold().rstrip(".")):
        return kind
    raise InputError(f"row {row.number}: the kind is {quoted(row.kind)}. Write seeded or real.")


def _no_time(row: _Hit) -> InputError:
    return InputError(f"row {row.number}: the time is empty. Fill it in, or delete the row if it is no hit.")


def _seed_count(seeds: list[list[_Hit]], stated: int | None) -> int:
    if stated is None:
        if seeds:
            raise InputError("say with --seeded how many faults were seeded, counting those never found.")
        return 0
    if stated > _MOST_SEEDS:
        raise InputError(f"--seeded is at most {_MOST_SEEDS}. The library takes larger counts.")
    if len(seeds) > stated:
        raise InputError(
            f"it has {len(seeds)} seeded faults, more than the {stated} of --seeded; the first extra is in "
            f"row {seeds[stated][0].number}. Correct --seeded, or a name that is misspelt."
        )
    # An empty time means "never found" only in a list of all the seeds. Elsewhere it may be a slip.
    if len(seeds) < stated and (blank := [rows[0] for rows in seeds if not rows[0].time]):
        raise _no_time(blank[0])
    return stated
