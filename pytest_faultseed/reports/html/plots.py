"""A small SVG chart, and the plots of a run. The style sheet gives the colours."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from pytest_faultseed.analysis import overall
from pytest_faultseed.record.run import Figures, RunRecord, Tally
from pytest_faultseed.reports import summary
from pytest_faultseed.reports.html.markup import Content, Html, folded_list, key, tag
from pytest_faultseed.reports.text import about, count, number

_WIDTH, _HEIGHT = 420, 240
_LEFT, _RIGHT, _TOP, _BOTTOM = 42, 388, 26, 198

Point = tuple[float, float]


def ticks(end: float) -> list[int]:
    """Return a few round whole numbers, from 0 to `end` or just past it."""
    magnitude = 10 ** max(0, math.floor(math.log10(max(end, 1) / 5)))
    step = next(factor * magnitude for factor in (1, 2, 5, 10) if 5 * factor * magnitude >= end)
    return [step * index for index in range(max(1, math.ceil(end / step)) + 1)]


def _short(value: float) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:g}"


class Chart:
    """An SVG chart whose y axis starts at 0. Its methods take the data's own units."""

    def __init__(self, x_range: Point, highest: float, x_title: str, y_title: str, unit: str = "") -> None:
        self._x_range = x_range
        self._hints: list[str] = []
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
        self._hints.append(hint)
        self._marks.append(tag(f"rect.{style}", tag("title", hint), x=x, y=y, **size))

    def dot(self, point: Point, style: str, hint: str) -> None:
        x, y = self._x(point[0]), self._y(point[1])
        self._hints.append(hint)
        self._marks.append(tag(f"circle.{style}", tag("title", hint), cx=x, cy=y, r=3.5))

    def label(self, point: Point, text: str, style: str, anchor: str = "middle") -> None:
        x, y = self._x(point[0]), self._y(point[1]) - 5
        self._marks.append(tag(f"text.{style}", text, x=x, y=y, text_anchor=anchor))

    def figure(self, title: str, *caption: Content) -> Html:
        """Put the chart on a card. Its numbers are listed too, since a phone or a keyboard cannot hover."""
        svg = tag("svg", self._marks, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
        numbers = folded_list("The numbers", self._hints) if self._hints else None
        return tag("figure.card", tag("h3", title), svg, tag("figcaption", caption, numbers))


def figures(record: RunRecord) -> list[Html]:
    """Return the plots that the run has data for."""
    if not Tally.of(record.seeds).measured:
        return list(filter(None, [_past_against_seeded(record), _hits(record)]))
    found = [_detections(record), _hits(record), _past_against_seeded(record)]
    shown = summary.headline(record)
    if shown and shown.method == "exact":
        found = [_plausibility(record, shown), _theta(record), *found]
    return list(filter(None, found))


def _seed_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [trial.hits or (0,) for trial in record.seeds if trial.status == "detected"]


def _fault_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [fault.hits for fault in record.faults if fault.hits]


def _past_hits(record: RunRecord) -> list[tuple[int, ...]]:
    return [fault.hits or (0,) for fault in record.past_faults if fault.status == "detected"]


def _detections(record: RunRecord) -> Html:
    """Plot how many seeds and real faults have been detected after each test."""
    seeded, real, end = _seed_hits(record), _fault_hits(record), max(len(record.tests), 1)
    measured = Tally.of(record.seeds).measured
    chart = Chart((0, end), measured, "tests run, in suite order", "seeded faults")
    chart.x_labels(ticks(end))
    chart.line([(0, measured), (end, measured)], "guide")
    chart.line(_steps(seeded, end, 1), "seeded")
    caption: list[Content] = [key("seeded", f"{len(seeded)} seeded")]
    if real:
        scale = chart.second_axis(max(2 * len(real), 4), "real faults", "real")
        chart.line(_steps(real, end, scale), "real")
        caption.append(key("real", f"{len(real)} real"))
    caption.append(f"The dashed line is all {count(measured, 'measured seed')}.")
    if earlier := record.found - len(real):
        caption.append(f" Not drawn: {count(earlier, 'real fault')} with no time in this run.")
    return chart.figure("Faults detected over the run", caption)


def _past_against_seeded(record: RunRecord) -> Html | None:
    """Plot the shares of past faults and of seeds detected, two curves that would coincide at theta 1."""
    past, end = _past_hits(record), max(len(record.tests), 1)
    put_back = len(past) + len(record.unguarded)
    if not put_back:
        return None
    seeded, measured = _seed_hits(record), Tally.of(record.seeds).measured
    chart = Chart((0, end), 100, "tests run, in suite order", "detected", "%")
    chart.x_labels(ticks(end))
    caption: list[Content] = [key("past", f"{len(past)} of {put_back} past faults put back")]
    if measured:
        chart.line(_steps(seeded, end, 100 / measured), "seeded")
        caption.insert(0, key("seeded", f"{len(seeded)} of {measured} seeded"))
        caption.append("Where the real ones run lower, they are harder to find than seeds.")
    chart.line(_steps(past, end, 100 / put_back), "past")
    return chart.figure("Real faults against seeded ones", caption)


def _steps(hits: Sequence[tuple[int, ...]], end: int, scale: float) -> Iterator[Point]:
    """Yield a line that rises by `scale` at the first hit of each fault."""
    total = 0
    yield 0, 0
    for time, new in sorted(Counter(min(each) + 1 for each in hits).items()):
        yield time, total * scale
        total += new
        yield time, total * scale
    yield end, total * scale


def _plausibility(record: RunRecord, exact: Figures) -> Html:
    """Plot the chance of each count of remaining faults."""
    points = overall.plausibility(record)
    step, last = points[1][0] - points[0][0], points[-1][0]
    # Over a wide range one bar stands for several counts, and its height for all of them together.
    shares = [(start, 100 * chance * step) for start, chance in points]
    highest = max(share for _, share in shares)
    chart = Chart((-step / 2, last + step / 2), min(highest, 100), "real faults remaining", "chance", "%")
    chart.x_labels(ticks(last))
    half, within = step * (0.42 if len(points) < 60 else 0.5), 0.0
    for start, share in shares:
        style = "faint"
        if start + step > (exact.lower or 0) and (exact.upper is None or start <= exact.upper):
            style, within = "real", within + share
        chart.bar((start - half, start + half), share, style, f"{_span(start, step, ' to ')}: {share:.3g}%")
    for name, value, level in (("estimate", exact.remaining, 0.92), ("upper limit", exact.upper, 0.5)):
        if value is not None and value <= last:
            top = value, chart.top * level
            chart.line([(value, 0), top], "guide")
            chart.label(top, f"{name} {about(value)}", "small", "start" if value < last / 2 else "middle")
    caption: list[Content] = [key("real", summary.limits(exact.confidence, exact.lower, exact.upper))]
    if exact.upper is not None:
        caption.append(
            f"These bars hold {min(within, 99.9):.3g}% of the chance. The limits allow for the worst case of "
            "theta and of the seeds, while the bars show the average, so they hold more than they promise. "
            "The estimate scales up the faults found, and need not be the tallest bar. "
        )
    if step > 1:
        caption.append(f"Each bar spans {step} counts.")
    return chart.figure("How plausible each count is", caption)


def _span(start: int, size: int, joint: str) -> str:
    """Name the `size` whole numbers from `start`."""
    return str(start) if size == 1 else f"{start}{joint}{start + size - 1}"


def _hits(record: RunRecord) -> Html | None:
    """Plot how many tests fail for a fault, by the kind of fault."""
    kinds = {"seeded": _seed_hits(record), "real": _fault_hits(record), "past": _past_hits(record)}
    if not any(kinds.values()):
        return None
    cap = record.settings.hits
    if cap is None:
        starts = [1, 2, 3, 5, 10, 20, 50]
    elif cap <= 7:
        starts = list(range(1, cap + 1))
    else:
        starts = [start for start in (1, 2, 3, 5, 10, 20) if start < cap] + [cap]
    names = [_span(start, stop - start, "-") for start, stop in pairwise(starts)] + [f"{starts[-1]}+"]
    bins = {}
    for style, faults_hits in kinds.items():
        if faults_hits:
            bins[style] = Counter(bisect_right(starts, len(hits)) - 1 for hits in faults_hits)
    highest = max(100 * max(found.values()) / found.total() for found in bins.values())
    chart = Chart((-0.5, len(starts) - 0.5), highest, "failing tests per fault", "share", "%")
    chart.x_labels(range(len(starts)), names)
    width = 0.76 / len(bins)
    for slot, (style, found) in enumerate(bins.items()):
        for index, faults in sorted(found.items()):
            left, share = index - 0.38 + slot * width, 100 * faults / found.total()
            chart.bar((left, left + 0.94 * width), share, style, f"{names[index]}: {faults} {style}")
            chart.label((left + 0.47 * width, share), str(faults), f"{style}.small")
    caption = [*(key(style, style) for style in bins), "A fault that fails few tests is easy to miss."]
    if cap:
        caption.append(f" Seeds were watched up to {count(cap, 'hit')}.")
    return chart.figure("Hits per detected fault", caption)


def _theta(record: RunRecord) -> Html | None:
    """Plot the upper limit against theta."""
    curve = overall.upper_by_theta(record)
    points = [(theta, upper) for theta, upper in curve if upper is not None]
    if not points:
        return None
    (low, high), end = record.settings.theta, curve[-1][0]
    highest = max(upper for _, upper in points)
    title = "theta: ease of finding a real fault (a seed is 1)"
    chart = Chart((0, end * 1.03), highest, title, "upper limit")
    chart.x_labels([end * quarter / 4 for quarter in range(5)])
    band = low - end / 200, high + end / 200
    chart.bar(band, chart.top, "band", f"assumed in this run: {low:g} to {high:g}")
    gate = record.settings.max_remaining if record.overall else record.settings.fail_over
    if gate is not None and gate <= chart.top:
        chart.line([(0, gate), (end * 1.03, gate)], "guide")
        chart.label((end, gate), f"gate: {gate:g}", "small", "end")
    chart.line(points, "real")
    for theta, upper in points:
        chart.dot((theta, upper), "real", f"theta {theta:g}: at most {number(upper)}")
    caption = "The lower theta is, the more real faults may remain. "
    caption += f"The printed upper limit is that at {low:g}."
    if len(points) < len(curve):
        caption += " Where there is no point, there is no finite limit."
    return chart.figure("If real faults are harder to find", key("band", "assumed in this run"), caption)
