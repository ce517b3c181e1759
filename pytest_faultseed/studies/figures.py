"""Figures 1 to 3 of Lloyd, Yip and Chan (1999), as numbers and as SVG.

All are derived from (12) to (14), as ratios of standard deviations. The printed (17) is too small by a factor
of sqrt(1 + seed ratio), and the printed (19) is a ratio of variances. Figure 3 shows the natural logarithm of
the inverse of (18) and of the root of (19), so that above 0 seeding pays.

They are held against the paper's text. Figure 1 is over 90% from a seed ratio of 0.2, with up to half the
faults removed. The curves of Figure 2 meet near 0.75. The gain from seeding vanishes near 0.7 in Figure 3a,
and near 0.6 in Figure 3b.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from pytest_faultseed import estimators
from pytest_faultseed.estimators import Design
from pytest_faultseed.reports.html.markup import Html, tag
from pytest_faultseed.studies import Table

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#8a6100")
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 430, 40, 280
_SEED_RATIOS = (0.01, 0.05, 0.1, 0.2, 0.5)
_FAILURES = (0.1, 0.3, 0.5, 0.7, 0.9)
_PANELS: tuple[tuple[str, Design, Sequence[float]], ...] = (
    ("a", "removal", (-1, 0, 1, 2, 3)),
    ("b", "recapture", (-0.5, 0, 0.5, 1, 1.5)),
)


@dataclass(frozen=True, slots=True)
class Figure:
    """A curve of `value(level, x)`, over x from 0 to 1, for each level."""

    name: str
    title: str
    x_title: str
    level_title: str
    levels: Sequence[float]
    value: Callable[[float, float], float]
    y_ticks: Sequence[float]

    def table(self) -> Table:
        places = [step / 10 for step in range(1, 10)]
        formats = {self.level_title: "g"} | {str(x): ".2f" for x in places}
        rows = [(level, *(self.value(level, x) for x in places)) for level in self.levels]
        return Table(self.name, f"{self.title}, by {self.x_title}", formats, [*rows])

    def svg(self) -> str:
        paper = tag("rect", width=520, height=325, fill="white")
        style = {"font_family": "sans-serif", "font_size": "12", "xmlns": "http://www.w3.org/2000/svg"}
        return (
            tag("svg", paper, self._axes(), self._curves(), viewBox="0 0 520 325", width=520, **style) + "\n"
        )

    def _y(self, value: float) -> float:
        low, high = self.y_ticks[0], self.y_ticks[-1]
        return _BOTTOM - (_BOTTOM - _TOP) * (value - low) / (high - low)

    def _axes(self) -> Iterator[Html]:
        yield tag("text", self.title, x=8, y=20)
        yield tag("text", self.x_title, x=_x(0.5), y=_BOTTOM + 36, text_anchor="middle")
        yield tag("text", self.level_title, x=_RIGHT + 12, y=_TOP + 8)
        for tick in self.y_ticks:
            yield tag("line", x1=_LEFT, x2=_RIGHT, y1=self._y(tick), y2=self._y(tick), stroke="#ddd")
            yield tag("text", f"{tick:g}", x=_LEFT - 6, y=self._y(tick) + 4, text_anchor="end")
        for step in range(6):
            yield tag("text", f"{step / 5:g}", x=_x(step / 5), y=_BOTTOM + 18, text_anchor="middle")

    def _curves(self) -> Iterator[Html]:
        for place, (level, colour) in enumerate(zip(self.levels, _COLOURS, strict=True)):
            points = [(step / 200, self.value(level, step / 200)) for step in range(1, 200)]
            shown = [f"{_x(x):.1f},{self._y(y):.1f}" for x, y in points if _TOP <= self._y(y) <= _BOTTOM]
            yield tag("polyline", points=" ".join(shown), fill="none", stroke=colour, stroke_width=2)
            yield tag("text", f"{level:g}", x=_RIGHT + 12, y=_TOP + 28 + 18 * place, fill=colour)


def _x(value: float) -> float:
    return _LEFT + (_RIGHT - _LEFT) * value


def _by_detection(seed_ratio: float, detection: float) -> float:
    return estimators.martingale_efficiency(seed_ratio, -math.log1p(-detection))


def _log_gain(failures: float, seed_ratio: float, design: Design) -> float:
    return math.log(estimators.seeding_efficiency(seed_ratio, failures, design))


FIGURES = (
    Figure(
        name="lloyd_figure_1",
        title="Figure 1: efficiency of the martingale estimator against maximum likelihood",
        x_title="share of faults removed",
        level_title="seed ratio",
        levels=_SEED_RATIOS,
        value=_by_detection,
        y_ticks=(0, 0.25, 0.5, 0.75, 1),
    ),
    Figure(
        name="lloyd_figure_2",
        title="Figure 2: efficiency of removal against recapture",
        x_title="failures per real fault",
        level_title="seed ratio",
        levels=_SEED_RATIOS,
        value=estimators.removal_efficiency,
        y_ticks=(0, 0.5, 1, 1.5, 2),
    ),
    *(
        Figure(
            name=f"lloyd_figure_3{letter}",
            title=f"Figure 3{letter}: log efficiency of seeding under {design}",
            x_title="seed ratio",
            level_title="failures",
            levels=_FAILURES,
            value=partial(_log_gain, design=design),
            y_ticks=ticks,
        )
        for letter, design, ticks in _PANELS
    ),
)
