"""Read a log with a row for each hit on a seeded or real fault."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import clock, tables
from pytest_faultseed.datafiles.cells import (
    Options,
    SheetRow,
    is_serial,
    on_their_days,
    quoted,
    time_notation,
)
from pytest_faultseed.datafiles.choice import is_numbering
from pytest_faultseed.datafiles.columns import TIME_ROLES, Column, Header, Series, column_named
from pytest_faultseed.datafiles.failures import Reading, read_failures
from pytest_faultseed.datafiles.tables import Table
from pytest_faultseed.estimators import EventLog

_MOST_SEEDS = 10**6
_KINDS = {"seeded": "seeded", "seed": "seeded", "real": "real"}
_PERIOD = re.compile(
    r"(day|week|wk|w|month|quarter|sprint|iteration|period|interval)[ .#_-]*\d+", re.IGNORECASE
)
_COUNT_BUT_ONE = re.compile(r"(?!1([.,]0{1,2})?$)[x-]?\d+([., ]\d+)? ?x?")


class _Hit(NamedTuple):
    """A row of the log, and the texts of its three columns. A seed that was never found has no time."""

    row: SheetRow
    fault: str
    kind: str
    time: str


def read_log(table: Table, options: Options) -> Reading:
    header, columns = table.header, _log_columns(table.header)
    time = columns[2]
    hits = list(_hits(table, columns))
    if counts := _period_counts(header, hits, time):
        kept = [column if column in (time, counts) else column._replace(role="") for column in header.columns]
        rows = (hit.row for hit in hits)
        return read_failures(Table(table.separator, Header(header.row, kept), rows), options)

    timed = [hit.row for hit in hits if hit.time]
    tables.check_units(timed, header)
    faults = _by_fault(hits)
    seeded = _seed_count([fault[0] for fault in faults["seeded"]], options.seeded)
    cells = time.cells(timed)
    days = [column for column in header.having("date") if column.words & {"date", "dates"}]
    if days and (joined := on_their_days(cells, days[0].cells(timed))):
        cells, columns = joined, [*columns, days[0]]
    notation = time_notation(cells, time.role, time.unit, table.separator, options)
    span = clock.event_span(Series(time, cells, notation.values(cells), notation), options, "hit")
    elapsed = {cell.row: value for cell, value in zip(cells, span.elapsed, strict=True)}

    def hit_times(fault: list[_Hit]) -> list[float]:
        return [elapsed[hit.row.number] for hit in fault if hit.time]

    seeds, real = list(map(hit_times, faults["seeded"])), list(map(hit_times, faults["real"]))
    notes = span.notes
    if notation.unit:
        notes.insert(0, f"Times are in {notation.unit}.")
    repeats = any(len(times) > 1 for times in seeds + real)
    if options.design is None and not repeats:
        notes.append("No fault has two rows, so each is taken to be removed when found (see --design).")
    if options.design == "removal" and repeats:
        notes.append(
            "Under the removal design only each fault's first hit counts; the later ones were left out."
        )
    design = options.design or ("recapture" if repeats else "removal")
    log = EventLog.from_times(seeds + [[]] * (seeded - len(seeds)), real, span.duration, design)
    return Reading(log, notes + header.unread_note(columns), unit=notation.unit or time.unit)


def _log_columns(header: Header) -> list[Column]:
    """Return the columns of the fault, the kind and the time."""
    plain = [one for one in header.having("time") if re.match(r"\W*time\W*($|[(\[])", one.name.casefold())]
    times = plain or header.having_first(*TIME_ROLES)
    found = {"fault": header.having("fault"), "kind": header.having("kind"), "time": times}
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"row {header.row}: two columns are called {name}. Rename one.")
    return [columns[0] for columns in found.values()]


def _hits(table: Table, columns: list[Column]) -> Iterator[_Hit]:
    """Yield each row that is not the header again, a comment, or a row of units or totals."""
    for row in table.rows:
        fault, kind, time = (row.cell(column.place).text for column in columns)
        tables.check_commas(row, table, columns[2])
        if kind.strip("-"):
            is_hit = "kind" not in kind.casefold() or column_named(fault).role != "fault"
        else:
            has_data = fault.strip("-") or any(map(str.isdigit, time))
            is_hit = bool(has_data) and not (tables.is_comment(row) or tables.is_summary(row))
        if is_hit:
            yield _Hit(row, fault, kind, time)


def _period_counts(header: Header, hits: list[_Hit], time: Column) -> Column | None:
    """Return a column of counts other than 1, if the rows are really periods, such as `week 3,real,3,12`.

    Beside any other names such a column is refused: it could count one fault's hits, or several faults.
    """
    are_periods = all(_PERIOD.fullmatch(hit.fault) for hit in hits)
    rows, timed = [hit.row for hit in hits], [hit.row for hit in hits if hit.time]
    for column in header.having("count", "total") if are_periods else header.having("count"):
        if time.given and not column.given:  # the user has said what to read
            continue
        cells = [cell for cell in column.cells(timed) if _COUNT_BUT_ONE.fullmatch(cell.text)]
        if column.may_hold_dates:  # under a name such as `Found`, a date or a 0 for "no" counts nothing
            cells = [cell for cell in cells if cell.text != "0" and not is_serial(cell.text)]
        if not cells or (column.words == {"n"} and is_numbering(column, rows)):
            continue
        if all(_kind(hit) == "real" and _PERIOD.fullmatch(hit.fault) for hit in hits):
            return column
        raise InputError(
            f"row {cells[0].row}: {quoted(column.name)} is {quoted(cells[0].text)}, "
            "but a row of a log is one hit on one fault. Give each hit a row and delete that column. If the "
            f"rows are periods, keep only {quoted(time.name)} and {quoted(column.name)}. If it counts "
            f"something else, give --column time={quoted(time.name)}"
        )
    return None


def _by_fault(hits: list[_Hit]) -> dict[str, list[list[_Hit]]]:
    """Return the hits of each fault, under "seeded" or "real"."""
    by_kind: dict[str, list[list[_Hit]]] = {"seeded": [], "real": []}
    by_name: dict[str, list[_Hit]] = {}
    for hit in hits:
        kind = _kind(hit)
        if not hit.fault:
            raise InputError(f"row {hit.row.number}: the fault has no name. Name it in every row.")
        fault = by_name.setdefault(hit.fault.casefold(), [])
        fault.append(hit)
        first = fault[0]
        if first is hit:
            by_kind[kind].append(fault)
        elif _kind(first) != kind:
            raise InputError(
                f"row {hit.row.number}: the fault {quoted(hit.fault)} is {kind} here but {_kind(first)} in "
                f"row {first.row.number}. Correct the kind, or give two faults two names."
            )
        if kind == "real" or len(fault) > 1:
            _check_timed([hit, first])
    return by_kind


def _kind(hit: _Hit) -> str:
    if kind := _KINDS.get(hit.kind.casefold().rstrip(".")):
        return kind
    raise InputError(f"row {hit.row.number}: the kind is {quoted(hit.kind)}. Write seeded or real.")


def _check_timed(hits: list[_Hit]) -> None:
    for hit in hits:
        if not hit.time:
            raise InputError(
                f"row {hit.row.number}: the time is empty. Fill it in, or delete the row if it is no hit."
            )


def _seed_count(seeds: list[_Hit], stated: int | None) -> int:
    """Check --seeded against the first row of each seed, and return how many were seeded."""
    if stated is None:
        if seeds:
            raise InputError("say with --seeded how many faults were seeded, counting those never found.")
        return 0
    if stated > _MOST_SEEDS:
        raise InputError(f"--seeded is at most {_MOST_SEEDS}. The library takes larger counts.")
    if len(seeds) > stated:
        raise InputError(
            f"it has {len(seeds)} seeded faults, more than the {stated} of --seeded; the first extra is in "
            f"row {seeds[stated].row.number}. Correct --seeded, or a name that is misspelt."
        )
    # An empty time means "never found" only in a list of all the seeds. Elsewhere it may be a slip.
    if len(seeds) < stated:
        _check_timed(seeds)
    return stated
