"""What the numbers in a column show, whatever its name: a numbering, ids, or a count for each unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from pytest_faultseed.datafiles.cells import Row
from pytest_faultseed.datafiles.columns import Column
from pytest_faultseed.datafiles.table import Header, is_datum

_NUMBER = re.compile(r"\d{1,15}([.,]\d+)?")
_FEWEST_RISES = 3  # counts of their own often rise once or twice in a row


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
    texts = column.texts(rows)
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
    # A count would stand after its period, and a period has no time of day.
    if column.place > times[0].place and len({text.partition(":")[2] for text in times[0].texts(rows)}) < 2:
        return False
    others = (one.texts(rows) for one in header.columns if one not in times)
    return any(len(set(texts)) > len(rows) / 2 and not any(map(is_datum, texts)) for texts in others)


def units(rows: Sequence[Row], header: Header, count: Column) -> list[list[Row]]:
    """The rows of each unit under test, if `count` rises within each and not over all. Else none."""
    values = numbers(rows, count)
    starts = _starts(values)
    # Units that take turns give 1, 1, 2, 2. Any other count that never falls is that of the whole table.
    if values == sorted(values) and values[:2] != [1, 1]:
        return []
    for other in header.columns:
        labels: Sequence[object] = other.texts(rows)
        if other.place < count.place and _starts(numbers(rows, other)) == starts:  # a clock starts again too
            labels = starts
        groups: dict[object, list[Row]] = {}
        for label, row in zip(labels, rows, strict=True):
            groups.setdefault(label, []).append(row)
        rising = all(_starts(numbers(group, count))[-1] == 0 for group in groups.values())
        if rising and len(rows) >= max(len(groups) + _FEWEST_RISES, 2 * len(groups)):
            return list(groups.values())
    return []


def _starts(values: Sequence[float]) -> list[int]:
    """For each value, the place at which its rising run began."""
    starts = [0]
    for place, (before, value) in enumerate(pairwise(values), 1):
        starts.append(starts[-1] if value > before else place)
    return starts
