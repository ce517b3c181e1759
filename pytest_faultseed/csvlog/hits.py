"""From the rows of a log to its faults and their hit times."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.csvlog import table, times
from pytest_faultseed.csvlog.table import Row, quoted, tidy
from pytest_faultseed.estimators import Design, EventLog

_MOST_SEEDS = 10**6
_KINDS = {"seeded": "seeded", "seed": "seeded", "real": "real"}


@dataclass(frozen=True, slots=True)
class LogOptions:
    """What the file does not say. `start` and `duration` are written as its times are."""

    seeded: int | None = None
    start: str | None = None
    duration: str | None = None
    design: Design | None = None
    decimal: str | None = None
    dates: str | None = None


def read(content: bytes, name: str, options: LogOptions) -> tuple[EventLog, list[str]]:
    """The log, and sentences on what was assumed. `name` stands for the file in error messages."""
    try:
        return _read(table.parse(content), options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read(sheet: table.Table, options: LogOptions) -> tuple[EventLog, list[str]]:
    faults = _by_fault(sheet.rows)
    seeded = _seed_count(faults["seeded"], options.seeded)
    timed = [row for row in sheet.rows if row.time]
    notation = times.notation_of(timed, sheet.separator, options.decimal, options.dates)
    elapsed, duration, notes = _elapsed(timed, notation, options)
    seeds, real = (
        [[elapsed[row.time] for row in rows if row.time] for rows in faults[kind]]
        for kind in ("seeded", "real")
    )
    repeats = any(len(hits) > 1 for hits in seeds + real)
    if options.design is None and not repeats:
        notes.append("No fault has two rows, so each is taken to be removed when found (see --design).")
    if options.design == "removal" and repeats:
        notes.append(
            "Under the removal design only each fault's first hit counts; the later ones were left out."
        )
    design = options.design or ("recapture" if repeats else "removal")
    return EventLog.from_times(seeds + [[]] * (seeded - len(seeds)), real, duration, design), notes


def _by_fault(rows: list[Row]) -> dict[str, list[list[Row]]]:
    named: dict[str, list[Row]] = {}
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


def _kind(row: Row) -> str:
    if kind := _KINDS.get(row.kind.casefold().rstrip(".")):
        return kind
    raise InputError(f"row {row.number}: the kind is {quoted(row.kind)}. Write seeded or real.")


def _no_time(row: Row) -> InputError:
    return InputError(f"row {row.number}: the time is empty. Fill it in, or delete the row if it is no hit.")


def _seed_count(seeds: list[list[Row]], stated: int | None) -> int:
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


def _elapsed(
    rows: list[Row], notation: times.Notation, options: LogOptions
) -> tuple[dict[str, float], float, list[str]]:
    """The time since the start for each way that one is written, the duration, and notes."""
    values = {text: notation.read(text.casefold()) or 0.0 for text in {row.time for row in rows}}
    first, last = min(values.values(), default=0.0), max(values.values(), default=0.0)
    notes = [f"Times are in {notation.unit}."] if notation.unit else []
    start = _option("--start", options.start, notation) if options.start else first * notation.dated
    if notation.dated and not options.start:
        notes.append("Testing is taken to start at the first hit (see --start).")
    elif first - start > 5 * (last - first) > 0 and not options.start:
        notes.append("Testing is taken to start at time 0, long before the first hit (see --start).")
    if options.duration is None:
        duration = last - start if last > start else 1.0
        notes.append("Testing is taken to end at the last hit (see --duration).")
    else:
        is_end = notation.dated and notation.read(tidy(options.duration).casefold()) is not None
        duration = _option("--duration", options.duration, notation) - start * is_end
        if not 0 < duration < math.inf:
            raise InputError(
                f"--duration {quoted(options.duration)} must be above 0, or end after the start."
            )
    for row in rows:
        if values[row.time] < start:
            problem = "is before --start" if options.start else "is negative"
            raise InputError(f"row {row.number}: the time {quoted(row.time)} {problem}. Correct it.")
        if values[row.time] - start > duration * (1 + 1e-9):
            raise InputError(
                f"row {row.number}: the hit at {quoted(row.time)} is after the end of testing. "
                "Correct it, or --duration."
            )
    return {text: min(value - start, duration) for text, value in values.items()}, duration, notes


def _option(name: str, text: str, notation: times.Notation) -> float:
    """A plain number, or a time written as in the file."""
    try:
        value = None if notation.dated and name == "--start" else float(text)
    except ValueError:
        value = None
    if value is None:
        value = notation.read(tidy(text).casefold())
    if value is None or not math.isfinite(value):
        raise InputError(f"{name} {quoted(text)} cannot be read. Write it like the times in the file.")
    return value
