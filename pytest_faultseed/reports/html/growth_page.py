"""The page for failure data: what remains, the finds against the fitted curve, and the testing needed."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from itertools import pairwise

from pytest_faultseed.estimators import Growth
from pytest_faultseed.reports import growth, summary
from pytest_faultseed.reports.growth import Findings
from pytest_faultseed.reports.html import markup
from pytest_faultseed.reports.html.markup import Content, Html, section, tag, text_table
from pytest_faultseed.reports.html.plots import Chart, Point, ticks

_POINTS, _MOST_DOTS, _MOST_BARS = 400, 40, 20


def render(findings: Findings, *, by_period: bool) -> str:
    """Return the page. `by_period` says that the data has counts per period, and no exact times."""
    main = [_headline(findings)]
    if curve := findings.curve:
        plots = _found(findings, curve, by_period), _pace(findings, curve, by_period)
        main.append(tag("section.pair", plots, id="plots", aria_label="Plots"))
    rest = _testing_needed(findings), _methods(findings), _notes(findings)
    header = tag("header.top", tag("h1", "faultseed ", tag("span", findings.name)))
    return markup.document(findings.name, header, tag("main", main, rest))


def _headline(findings: Findings) -> Html:
    record, trend = findings.record, growth.trend(findings)
    covers = []
    if trend and trend.remark:
        covers.append(tag("p.gate.warning", f"The finds are {trend.value}. {trend.remark}"))
    sentences = record.no_estimate, growth.in_all(findings), growth.scope(findings), record.advice
    covers += [tag("p", text) for text in sentences if text]
    covers += [markup.gate(row, row.value) for row in summary.gates(record)]
    rows = [growth.found(findings)]
    if not findings.is_table:
        rows.append(growth.seeded(findings.log))
    rows += filter(None, (trend, growth.pace(findings)))
    return tag(
        "section",
        tag("div.card.hero", markup.tile(growth.remaining(findings), "main"), tag("div.covers", covers)),
        markup.tiles(rows),
        tag("ul.notes", (tag("li.warning", tag("b", "Warning: "), text) for text in record.warnings)),
        id="estimate",
    )


def _testing_needed(findings: Findings) -> Html:
    cells = growth.need_table(findings)
    if not cells:
        return section("needed", "Testing needed", tag("p.remark", growth.no_needs(findings)))
    remark = tag(
        "p.remark",
        "How much more testing of the same kind it takes until this many faults are expected to be left",
        ". " if findings.unit else ", in the file's own unit of time. ",
        "The last column is the cautious case, in which as many remain now as the upper limit says. "
        "Set your own target with ",
        tag("code", "--target"),
        ". ",
        growth.curve_scope(findings),
    )
    return section("needed", "Testing needed", remark, text_table(cells))


def _methods(findings: Findings) -> Html | None:
    cells = summary.method_table(findings.record)
    if findings.is_table or not cells:
        return None
    notes = tag("ul.notes", (tag("li", note) for note in summary.method_notes(findings.record.methods)))
    return section("methods", "Methods side by side", text_table(cells), notes)


def _with_code(note: str) -> list[Content]:
    """Set the options in a note as code, which also keeps a line from breaking inside one."""
    return markup.prose(re.sub(r"(?<= )--[a-z-]+", r"`\g<0>`", note))


def _notes(findings: Findings) -> Html | None:
    notes = [tag("li", _with_code(note)) for note in summary.notes(findings.record)]
    return section("notes", "Notes", tag("ul.notes", notes)) if notes else None


def _chart(findings: Findings, end: float, highest: float, y_title: str) -> Chart:
    chart = Chart((0, end), highest, f"time ({findings.unit})" if findings.unit else "time", y_title)
    scale = 10.0 ** min(0, math.floor(math.log10(end / 3)))  # ticks are whole numbers
    chart.x_labels(tick * scale for tick in ticks(end / scale))
    return chart


def _legend(findings: Findings, **more: str) -> Html:
    keys = {"real": "found", "seeded": "fitted curve" if findings.forecasts else "a steady pace"}
    return tag("p", markup.legend(keys | more))


def _found(findings: Findings, curve: Growth, by_period: bool) -> Html:
    """Plot the faults found so far against the curve, and where the curve and its limits lead."""
    now, fitted = curve.duration, curve.estimate
    if findings.forecasts:
        ahead = max((need.time for need in growth.needs(findings)), default=0.0)
        end, left = now + min(max(ahead, now / 2), 2 * now), None
        legend = _legend(findings, faint="at the limits")
        caption = "The curve levels off at the number of faults in all."
    else:
        end, left = now, math.inf  # endless faults give a steady pace
        legend = _legend(findings)
        caption = "Finds that slow down would bend over, above the straight line."
    times = [end * step / _POINTS for step in range(_POINTS + 1)]
    lines = {"seeded": [(time, curve.found_by(time, left)) for time in times]}
    if findings.forecasts:
        for style, limit in (("faint.lower", fitted.lower), ("faint.upper", fitted.upper)):
            lines[style] = [(time, _ahead(curve, time, limit)) for time in (now, *times) if time >= now]
    highest = max(fitted.found, *(points[-1][1] for points in lines.values()))
    chart = _chart(findings, end, highest, "faults found")
    if findings.forecasts:
        chart.line([(now, 0), (now, chart.top)], "guide")
        chart.label((now + end / 100, 0), "now", "small", anchor="start")
    for style, points in reversed(lines.items()):
        chart.line(points, style)
    chart.line(_observed(curve, by_period), "real")
    if len(curve.observed) <= _MOST_DOTS:
        for time, total in curve.observed:
            chart.dot((time, total), "real", f"{total} by {findings.time(time)}")
    return chart.figure("Faults found over time", legend, caption)


def _ahead(curve: Growth, time: float, remaining: float) -> float:
    """Return what was found, and as many of those `remaining` as their own curve finds by then."""
    found, by_now = curve.estimate.found, curve.found_by(curve.duration, remaining)
    more = curve.found_by(time, remaining) - by_now
    if more > 0 and remaining < math.inf:
        more *= remaining / (found + remaining - by_now)
    return found + more


def _observed(curve: Growth, by_period: bool) -> list[Point]:
    """Return the line of the finds: straight across a period, and with a step at each exact time."""
    thinned = [(0.0, 0), *curve.observed[:: 1 + len(curve.observed) // 1000], curve.observed[-1]]
    points: list[Point] = [(0.0, 0.0)]
    for (_, before), (time, total) in pairwise(thinned):
        if not by_period:
            points.append((time, before))
        points.append((time, total))
    return [*points, (curve.duration, curve.estimate.found)]


def _pace(findings: Findings, curve: Growth, by_period: bool) -> Html:
    """Plot the new faults in each stretch of time, against the slope of the curve."""
    times, totals = zip((0.0, 0), *curve.observed, strict=True)
    if by_period:
        edges = sorted({*times[:: math.ceil(len(curve.observed) / _MOST_BARS)], times[-1]})
    else:
        bars = min(_MOST_BARS, max(2, round(math.sqrt(totals[-1]))))
        edges = [*(curve.duration * step / bars for step in range(bars)), curve.duration]
    by_edge = [0, *(totals[bisect_right(times, edge) - 1] for edge in edges[1:])]
    spans = list(pairwise(edges))
    # Bars of unequal width are scaled to one length of time, so that their heights compare.
    usual = sorted(stop - start for start, stop in spans)[len(spans) // 2]
    finds = [after - before for before, after in pairwise(by_edge)]
    heights = [amount * usual / (stop - start) for amount, (start, stop) in zip(finds, spans, strict=True)]
    fine = [curve.duration * step / _POINTS for step in range(_POINTS + 1)]
    left = None if findings.forecasts else math.inf
    line = []
    for start, stop in pairwise(fine):
        expected = curve.found_by(stop, left) - curve.found_by(start, left)
        line.append(((start + stop) / 2, expected * usual / (stop - start)))
    chart = _chart(findings, curve.duration, max(*heights, min(line[0][1], 2 * max(heights))), "new faults")
    for (start, stop), amount, height in zip(spans, finds, heights, strict=True):
        gap = (stop - start) / 12
        hint = f"{amount} from {growth.amount(start)} to {findings.time(stop)}"
        chart.bar((start + gap, stop - gap), height, "real", hint)
    chart.line([point for point in line if point[1] <= chart.top], "seeded")
    caption = f"Bars are scaled to a time span of {findings.time(usual)}."
    return chart.figure("The pace of finds", _legend(findings), caption)
