"""Find a table's header, and guess from the words of each name what its column holds.

One word that is not known leaves the column unread.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from pytest_faultseed.datafiles.cells import Cell, Notation, Options, SheetRow, is_datum, listed, tidy

ROLES = ("time", "gap", "count", "total", "fault", "kind")  # those that --column can give
TIME_ROLES = ("time", "date", "period", "unit", "to-failure")
_ENOUGH = {*TIME_ROLES, "gap", "interval", "count", "total"}  # a table can be this one column
_MOST_COLUMNS = 1000

_THING = {"failure", "fault", "defect", "bug", "error", "issue", "incident", "problem", "crash", "fail"}
_THINGS = {f"{word}s" for word in _THING} | {"crashes", "finds"}
_COUNT = {"count", "counts", "hits", "qty", "quantity", "occurrences", "frequency", "freq", "repeats"}
_COUNT |= {"amount", "weight", "multiplicity", "tally"}
_FOUND = {"found", "detected", "discovered", "observed", "reported", "new"}
_FOUND |= {"opened", "logged", "raised", "created", "filed", "recorded", "submitted", "occurred", "seen"}
_NUMBER = {"number", "no", "num", "nr", "n", "#", "index"}
_RUNNING = {"cumulative", "cum", "cumul", "cumulated", "accumulated", "running", "total", "far"}
_GAP = {"gap", "gaps", "interfailure", "interarrival", "inter", "tbf", "ift", "delta"}
_BETWEEN = {"between", "last", "previous", "prev", "prior", "next"}
_TIME = {"time", "times", "t", "elapsed", "timestamp", "datetime", "runtime"}
_LENGTH = {"length", "duration"}
_PERIOD = {"day", "week", "month", "quarter", "year", "sprint", "iteration", "period", "hour", "wk"}
_PERIOD |= {"cycle", "round", "session"}
_INTERVAL = {"interval", "intervals"}
_START = {"start", "starting", "beginning", "commencing", "from"}
_UNITS = {
    short: unit
    for unit, shorts in {
        "milliseconds": "ms",
        "seconds": "s sec secs",
        "minutes": "min mins",
        "hours": "h hr hrs",
        "days": "d",
        "weeks": "",
        "months": "",
    }.items()
    for short in (unit, *shorts.split())
}
_FILLER = {"of", "the", "in", "at", "on", "to", "so", "since", "per", "this", "daily", "weekly", "monthly"}
_FILLER |= {"test", "testing", "execution", "exec", "cpu", "operating", "calendar", "arrival", "detection"}
_FILLER |= {"end", "ending", "software", "occurrence", "date", "dates", "run", "failed"}
_FILLER |= {"each", "during", "that", "two", "successive", "consecutive"}
_KNOWN = _THING | _THINGS | _COUNT | _FOUND | _NUMBER | _RUNNING | _GAP | _BETWEEN | _TIME | _LENGTH
_KNOWN |= _PERIOD | _INTERVAL | _START | _FILLER | _UNITS.keys()
_SYMBOL = re.compile(r"[a-z][ijkn]|[ijkxy]")  # as in the `Time between errors xk` of a paper
# The names that SFRAT and C-SFRAT use, and those of a log.
_FIXED = {"ft": "time", "if": "gap", "it": "gap", "fc": "count", "cfc": "total", "fn": "number"}
_FIXED |= {"ttf": "to-failure", "kind": "kind"} | dict.fromkeys(("fault", "faultid", "faultname"), "fault")


class Column(NamedTuple):
    """A column, with the role that its name gives it. The role is empty if the name is not understood.

    Besides `ROLES`, there are roles whose sense depends on the rest of the table. "date", "period" and "unit"
    (such as `Hours`) are times. "number" numbers the failures. "length" is that of a period. "interval" is a
    gap or a period, and "to-failure" a gap or a time. "edge" (such as `From`) is where a period begins
    or ends.
    """

    place: int
    name: str
    role: str
    words: frozenset[str]
    given: bool = False  # by --column

    def cells(self, rows: Iterable[SheetRow]) -> list[Cell]:
        return [row.cell(self.place) for row in rows]

    def texts(self, rows: Iterable[SheetRow]) -> list[str]:
        return [row.cell(self.place).text for row in rows]

    @property
    def unit(self) -> str:
        """The unit of time, in the plural, if the name has just one."""
        units = {_UNITS[word] for word in self.words & _UNITS.keys()}
        if self.role == "period":
            units |= {f"{word}s" for word in self.words & _PERIOD if word != "wk"}
        return units.pop() if len(units) == 1 else ""

    @property
    def names_failures(self) -> bool:
        return bool(self.words & {"ft", "if", "tbf", *_THING})

    @property
    def names_a_total(self) -> bool:
        """Whether it is like `cum SW fail`. An unknown last word, as in `cum bugs fixed`, leaves doubt."""
        last = re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", self.name)[-1].casefold()
        return bool(self.words & _RUNNING) and last in _THING | _THINGS

    @property
    def names_a_number(self) -> bool:
        return bool(self.words & _NUMBER)

    @property
    def may_hold_dates(self) -> bool:
        """Whether it is like `Reported`, which may say how many, or when."""
        return self.role == "count" and not self.given and self.words <= _FOUND

    @property
    def marks_starts(self) -> bool:
        """Whether it says when periods start, as `Week starting` does and `Time since start` does not."""
        return len(self.words & _START) == 1 and "since" not in self.words


class Series(NamedTuple):
    """The numbers that were read from a column, with the cell of each."""

    column: Column
    cells: list[Cell]
    values: list[float]
    notation: Notation
    running: bool = True  # each value includes those above it

    @property
    def steps(self) -> list[float]:
        """Each row's own share."""
        if not self.running:
            return self.values
        return [value - before for before, value in pairwise([0.0, *self.values])]


@dataclass(frozen=True, slots=True)
class Header:
    """The row that names the columns."""

    row: int
    columns: list[Column]

    def having(self, *roles: str) -> list[Column]:
        """Return the columns that have any of these roles."""
        return [column for column in self.columns if column.role in roles]

    def having_first(self, *roles: str) -> list[Column]:
        """Return the columns of the first of these roles that any column has."""
        return next(filter(None, map(self.having, roles)), [])

    def unread_note(self, read: Iterable[Column]) -> list[str]:
        """Return a note that lists the other columns, if there are any."""
        places = {column.place for column in read}
        names = [column.name for column in self.columns if column.name and column.place not in places]
        return [f"Not used in the estimate: {listed(names)} (see --column)."] if names else []

    @property
    def is_log(self) -> bool:
        return bool(self.having("fault") and self.having("kind") and self.having(*TIME_ROLES))

    @property
    def weight(self) -> float:
        """How much it looks like a header. A unit counts half, since `hours` may be in a row of units."""
        roles = {column.role for column in self.columns} - {""}
        return len(roles) - 0.5 if "unit" in roles else len(roles)


def find_header(rows: Iterable[SheetRow], options: Options) -> Header | None:
    """Find the row that looks most like a header. A title may too, so the last before any data wins a tie."""
    best, has_data = None, False
    for row in rows:
        names = [tidy(cell) for cell in row.cells[:_MOST_COLUMNS]]
        header = _as_header(row.number, names, options)
        if header and header.is_log:
            return header
        if header and (not best or header.weight > best.weight):
            best, has_data = header, False
        elif header and best and not has_data and header.weight == best.weight:
            best = header
        elif any(map(is_datum, names)):
            has_data = True
    return best


def _as_header(number: int, names: list[str], options: Options) -> Header | None:
    """Read a row as a header, if it can be one. A column that --column names displaces its rivals."""
    given = {tidy(name).casefold(): role for role, name in options.column or ()}
    if not given.keys() <= {name.casefold() for name in names}:
        return None
    columns = [column_named(name, place) for place, name in enumerate(names)]
    # A row of data may have a remark that reads like a name, such as `new`.
    if not given and any(map(is_datum, names)) and not Header(number, columns).is_log:
        return None
    rivals = set(given.values())
    if rivals & {"time", "gap"}:
        rivals |= {*TIME_ROLES, "gap", "interval", "length"}
    if rivals & {"count", "total"}:
        rivals |= {"count", "total"}
    for place, column in enumerate(columns):
        if role := given.get(column.name.casefold()):
            columns[place] = column._replace(role=role, given=True)
        elif column.role in rivals:
            columns[place] = column._replace(role="")
    header = Header(number, columns)
    return header if header.having(*_ENOUGH) else None


def column_named(name: str, place: int = 0) -> Column:
    """Split a name into words, and guess the column's role from them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    main, *brackets = (re.findall(r"[^\W_]+|[#%]", part) for part in re.split(r"[(\[]", spaced))
    remarks = {word for bracket in brackets for word in bracket}
    # Brackets may hold anything, but in `Failures (cumulative)` they change the sense.
    sense = remarks & {*_RUNNING, *_GAP, "between"}
    if remarks <= _KNOWN - _FOUND:
        sense |= remarks & _BETWEEN
    role = _FIXED.get("".join(word for word in main if word not in _UNITS).strip("#"), "")
    main = [part for word in main for part in _split(word)]
    if len(main) > 2 and main[-1] not in _KNOWN and _SYMBOL.fullmatch(main[-1]):
        main.pop()
    if not role and _KNOWN.issuperset(main):
        role = _role(main, sense)
    if role in ("count", "total") and "%" in remarks:
        role = ""
    return Column(place, name, role, frozenset({*main, *remarks}))


@lru_cache(maxsize=4096)
def _split(word: str) -> tuple[str, ...]:
    """Split known words that were run together, such as `failurecount`."""
    if word not in _KNOWN and len(word) < 40:
        for cut in range(len(word) - 2, 2, -1):
            if word[:cut] in _KNOWN and _KNOWN.issuperset(_split(word[cut:])):
                return word[:cut], *_split(word[cut:])
    return (word,)


def _role(main: list[str], sense: set[str]) -> str:
    """Return the role that these known words give. `sense` has those in brackets. The first rule wins."""
    phrase = " ".join(main).replace("to date", "cumulative")
    words = {*phrase.partition(" per ")[0].split(), *sense}
    timed, counted = words & (_TIME | _UNITS.keys()), words & (_COUNT | _THINGS)
    if phrase in ("start", "end", "from", "to"):
        return "edge"
    if "times" in words and (words & _NUMBER or main[1:] == ["seen"]) and not words & (_BETWEEN | _GAP):
        return "count"
    if words & _GAP or (words & _BETWEEN and (timed or "between" in words)):
        return "time" if words & _RUNNING else "gap"
    if " per " in phrase and not counted:
        return ""
    if words & _LENGTH:
        return "gap" if words & _INTERVAL else "length"
    if words & _INTERVAL and (timed or not counted):
        return "interval"
    if words & {"date", "dates"} or (main[-1:] in (["at"], ["on"]) and not timed and len(main) > 1):
        return "date"
    if timed:
        if "to" in words and not words & _RUNNING:
            return "to-failure"
        return "time" if words & (_TIME | _THING | _RUNNING) else "unit"
    if words & _PERIOD and not counted:
        return "period"
    if words & _RUNNING:
        return "total"
    if counted or words == {"n"} or (words and words <= _FOUND) or (words & _NUMBER and words & _FOUND):
        return "count"
    return "number" if words & _NUMBER and words & _THING else ""
