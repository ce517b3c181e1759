"""What the numbers in a column show, whatever its name: a numbering, ids, or a count for each unit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from pytest_faultseed.datafiles.cells import Row
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.table import Header, is_datum

_NUMBER = re.compile(r"\d{1,15}([.,]\d+)?")


def numbers(rows: Sequence[Row], column: Column) -> list[float]:
    """The column's values, or none unless every cell is a plain number."""
    texts = column.texts(rows)
    if not all(map(_NUMBER.fullmatch, texts)):
        return []
    return [float(text.replace(",", ".")) for text in texts]


def rises(rows: Sequence[Row], column: Column) -> bool:
    """Whether it holds numbers that never fall."""
    values = numbers(rows, column)
    return bool(values) and values == sorted(values)


def is_numbering(rows: Sequence[Row], column: Column, first: int | None = 1) -> bool:
    """Whether it counts the rows from `first`, or with None from any number."""
    texts = [text.removesuffix(".0").removesuffix(",0") for text in column.texts(rows)]
    if first is None:
        first = int(texts[0]) if re.fullmatch(r"\d{1,9}", texts[0]) else 1
    return all(text == str(number) for number, text in enumerate(texts, first))


def is_complete(rows: Sequence[Row], column: Column) -> bool:
    """Whether it counts the rows from 0 or 1, in any order."""
    return sorted(numbers(rows, column)) in ([*range(len(rows))], [*range(1, len(rows) + 1)])


def are_ids(rows: Sequence[Row], header: Header, column: Column, times: Sequence[Column]) -> bool:
    """Whether it only tells the rows apart, as a tracker's numbers do: each row has its own, and a title."""
    if not (times and column.names_a_number) or len(set(numbers(rows, column))) < len(rows):
        return False
    if is_complete(rows, column):  # it may number periods
        return False
    # A count would stand after its period, and a period has no time of day.
    if column.place > times[0].place and len({text.partition(":")[2] for text in times[0].texts(rows)}) < 2:
        return False
    others = (one.texts(rows) for one in header.columns if one not in times)
    return any(len(set(texts)) > len(rows) / 2 and not any(map(is_datum, texts)) for texts in others)


def units(rows: Sequence[Row], header: Header, count: Column) -> list[list[Row]]:
    """The rows of each unit under test, if `count` rises within each and not over all. Else none."""
    runs = _rising_runs(rows, count)
    for other in header.columns:
        named = _grouped(rows, other.texts(rows))
        if _are_telling(named) and all(is_numbering(unit, count) for unit in named):  # they may take turns
            return named
        starts_too = other.place < count.place and runs in (named, _rising_runs(rows, other))
        if starts_too and _are_telling(runs) and not rises(rows, count):
            return runs
    return []


def _rising_runs(rows: Sequence[Row], column: Column) -> list[list[Row]]:
    falls = (value <= before for before, value in pairwise(numbers(rows, column)))
    return _grouped(rows, accumulate(falls, initial=0))


def _grouped(rows: Sequence[Row], labels: Iterable[object]) -> list[list[Row]]:
    groups: dict[object, list[Row]] = {}
    for label, row in zip(labels, rows, strict=False):
        groups.setdefault(label, []).append(row)
    return list(groups.values())


def _are_telling(units: Sequence[Sequence[Row]]) -> bool:
    """Counts of their own often rise once or twice in a row."""
    rising_steps = sum(map(len, units)) - len(units)
    return len(units) > 1 and rising_steps >= max(3, len(units))
