"""Columns that say the same thing must agree, as far as their rounding allows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.datafiles.cells import Cell, quoted
from pytest_faultseed.datafiles.columns import Column

_SECONDS = (1e-3, 1, 60, 3600, 86400, 604800)
_UNIT_RATIOS = sorted({a / b for a in _SECONDS for b in _SECONDS} | {10.0**power for power in range(-6, 7)})


@dataclass(frozen=True, slots=True)
class Series:
    column: Column
    cells: list[Cell]
    values: list[float]
    running: bool  # each value includes those above it

    @property
    def steps(self) -> list[float]:
        if not self.running:
            return self.values
        return [value - before for before, value in zip([0.0, *self.values], self.values, strict=False)]

    @property
    def last_place(self) -> float:
        """The unit of the last decimal that the column shows."""
        places = (n for n in range(12) if all(round(value, n) == value for value in self.values))
        return 10.0 ** -next(places, 12)


def check_times(main: Series, other: Series, start: float, notes: list[str]) -> None:
    """They may be in different units. `start` is where a running one begins."""
    ratios = [b / a for a, b in zip(main.steps, other.steps, strict=True) if a > 0 and b > 0]
    ratio = median(ratios) if ratios else 1.0
    scale = min(_UNIT_RATIOS, key=lambda known: abs(known - ratio) / known)
    if not math.isclose(scale, ratio, rel_tol=0.2):
        scale = 1.0
    slack = main.last_place * scale * (1 + main.running) / 2 + other.last_place * (1 + other.running) / 2
    if scale == main.last_place == other.last_place == 1:  # whole numbers are taken as exact
        slack = 0.0
    _check(main, other, scale, slack, start)
    if scale != 1:
        notes.append(f"{quoted(other.column.name)} agrees with {quoted(main.column.name)}, in another unit.")


def check_counts(main: Series, other: Series) -> None:
    _check(main, other, 1.0, 0.0, 0.0)


def _check(main: Series, other: Series, scale: float, slack: float, start: float) -> None:
    for place, (ours, theirs) in enumerate(zip(main.steps, other.steps, strict=True)):
        if not place and main.running and not other.running:
            ours -= start
        noise = 1e-9 * max(main.values[place] * scale, other.values[place])
        if abs(ours * scale - theirs) > slack + noise and other.cells[place].text:
            raise InputError(
                f"row {main.cells[place].row}: {_claim(main, place)}, but {_claim(other, place)}. "
                "Correct the row, or choose with --column which one to read."
            )


def _claim(series: Series, place: int) -> str:
    name, step = quoted(series.column.name), series.steps[place]
    if series.running and place:
        return (
            f"{name} goes from {series.cells[place - 1].text} to {series.cells[place].text}, by {step:.10g}"
        )
    return f"{name} is {series.cells[place].text}"
