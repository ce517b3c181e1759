"""A table's header, and finding it below titles and remarks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.cells import Row, listed, tidy
from pytest_faultseed.datafiles.columns import Column, column
from pytest_faultseed.datafiles.times import is_date
from pytest_faultseed.datafiles.values import Options

HEADER_WITHIN = 200  # rows
_MOST_COLUMNS = 1000
_DATUM = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ eT]*")
TIMES = ("time", "date", "period", "unit", "to-failure")
_ENOUGH = {*TIMES, "gap", "interval", "count", "total"}  # a table can be this one column


@dataclass(frozen=True, slots=True)
class Header:
    row: int
    columns: list[Column]

    def having(self, *roles: str) -> list[Column]:
        return [one for one in self.columns if one.role in roles]

    @property
    def is_log(self) -> bool:
        return bool(self.having("fault") and self.having("kind") and self.having(*TIMES))

    @property
    def weight(self) -> tuple[bool, float, int]:
        """How much it looks like a header. `hours` alone may be a row of units."""
        roles = {one.role for one in self.columns} - {""}
        return self.is_log, len(roles) - 0.5 * ("unit" in roles), sum(bool(one.name) for one in self.columns)


@dataclass(frozen=True, slots=True)
class Table:
    separator: str  # empty in a workbook
    header: Header
    rows: Iterator[Row]  # those below the header
    sheet: str = ""


def is_datum(text: str) -> bool:
    return bool(_DATUM.fullmatch(text)) or is_date(text)


def find_header(rows: Iterable[Row], options: Options) -> Header | None:
    """Of those that look most like one, the last before any data: a title may look like one too."""
    best, settled = None, False
    for row in rows:
        names = [tidy(cell) for cell in row.cells[:_MOST_COLUMNS]]
        header = _header(row.number, names, options)
        if header and header.is_log:
            return header
        if header and (not best or header.weight[1] > best.weight[1]):
            best, settled = header, False
        elif header and best and not settled and header.weight[1] == best.weight[1]:
            best = header
        elif any(map(is_datum, names)):
            settled = True
    return best


def _header(number: int, names: list[str], options: Options) -> Header | None:
    given = {tidy(name).casefold(): role for role, name in options.column or ()}
    if not given.keys() <= {name.casefold() for name in names}:
        return None
    columns = [column(*named) for named in enumerate(names)]
    # A row of data may have a remark that reads like a name, such as `new`.
    if not given and any(map(is_datum, names)) and not Header(number, columns).is_log:
        return None
    rivals = {*given.values()}
    if rivals & {"time", "gap"}:
        rivals |= {*TIMES, "gap", "interval", "length"}
    if rivals & {"count", "total"}:
        rivals |= {"count", "total"}
    for place, one in enumerate(columns):
        if role := given.get(one.name.casefold()):
            columns[place] = one._replace(role=role, given=True)
        elif one.role in rivals:
            columns[place] = one._replace(role="")
    return Header(number, columns) if any(one.role in _ENOUGH for one in columns) else None


def no_header(options: Options) -> InputError:
    start = f"no header in the first {HEADER_WITHIN} rows"
    if options.column:
        return InputError(f"{start} has {listed([name for _, name in options.column])}. Correct --column.")
    return InputError(
        f"{start} names columns that are known: FT (failure times), IF (times between failures), T and FC "
        "(counts per period), or fault, kind and time (a log with a row per hit). Add such a header, or "
        "name yours, as in --column time=Woche --column count=Fehler"
    )
