"""The text of a cell."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]

    def cell(self, place: int) -> Cell:
        return Cell(self.number, tidy(self.cells[place]) if place < len(self.cells) else "")


class Cell(NamedTuple):
    row: int
    text: str


def quoted(cell: str) -> str:
    """Users' text in a message: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def listed(names: list[str], most: int = 8) -> str:
    return ", ".join(map(quoted, names[:most])) + (f" and {len(names) - most} more" * (len(names) > most))


def tidy(cell: str) -> str:
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("\u2212", "-")
    return " ".join(cell.split())
