"""Checks of the estimators that anyone can run again with `faultseed simulate`."""

from __future__ import annotations

from dataclasses import dataclass

Cell = str | float | None


@dataclass(frozen=True, slots=True)
class Table:
    """`formats` has a format specification for each column's numbers."""

    name: str
    title: str
    formats: dict[str, str]
    rows: list[tuple[Cell, ...]]

    def records(self) -> list[dict[str, Cell]]:
        keys = [column.replace(" ", "_") for column in self.formats]
        return [dict(zip(keys, row, strict=True)) for row in self.rows]

    def cells(self) -> list[list[str]]:
        specs = self.formats.values()
        body = [
            ["-" if cell is None else format(cell, spec) for cell, spec in zip(row, specs, strict=True)]
            for row in self.rows
        ]
        return [[*self.formats], *body]
