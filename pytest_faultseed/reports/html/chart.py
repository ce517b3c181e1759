"""A small SVG chart: two axes, and marks placed by their values. The style sheet gives the colours."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from pytest_faultseed.reports.html.markup import Html, tag

_WIDTH, _HEIGHT = 420, 240
_LEFT, _RIGHT, _TOP, _BOTTOM = 42, 388, 26, 198

Point = tuple[float, float]


def ticks(end: float) -> list[int]:
    """A few round whole numbers from 0 to `end` or just past it."""
    magnitude = 10 ** max(0, math.floor(math.log10(max(end, 1) / 5)))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if 5 * factor * magnitude >= end)
    return [step * index for index in range(max(1, math.ceil(end / step)) + 1)]


def _short(value: float) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:g}"


class Chart:
    def __init__(self, x_range: Point, highest: float, x_title: str, y_title: str, unit: str = "") -> None:
        self._x_range = x_range
        self.top = ticks(highest)[-1]
        self._marks = [
            tag("text", x_title, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 6, text_anchor="middle"),
            tag("text", y_title, x=4, y=12),
        ]
        for tick in ticks(highest):
            y = self._y(tick)
            self._marks.append(tag("line.grid", x1=_LEFT, x2=_RIGHT, y1=y, y2=y))
            self._marks.append(tag("text", _short(tick) + unit, x=_LEFT - 6, y=y + 4, text_anchor="end"))

    def _x(self, value: float) -> float:
        start, end = self._x_range
        return _LEFT + (_RIGHT - _LEFT) * (value - start) / (end - start)

    def _y(self, value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * value / self.top

    def x_labels(self, values: Iterable[float], names: Sequence[str] = ()) -> None:
        for index, value in enumerate(values):
            if self._x_range[0] <= value <= self._x_range[1]:
                name = names[index] if names else _short(value)
                self._marks.append(tag("text", name, x=self._x(value), y=_BOTTOM + 17, text_anchor="middle"))

    def second_axis(self, highest: float, title: str, style: str) -> float:
        """Draw a scale on the right, and return what its values are multiplied by to be placed."""
        scale = self.top / ticks(highest)[-1]
        self._marks.append(tag(f"text.{style}", title, x=_WIDTH - 4, y=12, text_anchor="end"))
        for tick in ticks(highest):
            self._marks.append(tag(f"text.{style}", _short(tick), x=_RIGHT + 6, y=self._y(tick * scale) + 4))
        return scale

    def line(self, points: Iterable[Point], style: str) -> None:
        places = dict.fromkeys(f"{self._x(x):.1f},{self._y(y):.1f}" for x, y in points)
        self._marks.append(tag(f"polyline.{style}", points=" ".join(places)))

    def bar(self, span: Point, height: float, style: str, hint: str) -> None:
        x, y = self._x(span[0]), self._y(height)
        size = {"width": self._x(span[1]) - x, "height": _BOTTOM - y}
        self._marks.append(tag(f"rect.{style}", tag("title", hint), x=x, y=y, **size))

    def dot(self, point: Point, style: str, hint: str) -> None:
        x, y = self._x(point[0]), self._y(point[1])
        self._marks.append(tag(f"circle.{style}", tag("title", hint), cx=x, cy=y, r=3.5))

    def label(self, point: Point, text: str, style: str, anchor: str = "middle") -> None:
        x, y = self._x(point[0]), self._y(point[1]) - 5
        self._marks.append(tag(f"text.{style}", text, x=x, y=y, text_anchor=anchor))

    def svg(self, description: str) -> Html:
        return tag("svg", self._marks, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=description)
