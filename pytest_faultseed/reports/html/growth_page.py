"""The page for failure data: what remains, the finds against the fitted curve, and the testing needed."""

from __future__ import annotations

import re
from importlib import resources

from pytest_faultseed.reports import growth, summary
from pytest_faultseed.reports.growth import Findings
from pytest_faultseed.reports.html import growth_plots
from pytest_faultseed.reports.html.markup import Content, Html, prose, section, table, tag


def render(findings: Findings, *, by_period: bool) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    plots = growth_plots.figures(findings, by_period=by_period)
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"  # it has no script
    head = [
        tag("meta", charset="utf-8"),
        tag("title", f"faultseed: {findings.name}"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("style", Html(style)),
        tag("link", rel="icon", href="data:,"),
    ]
    main = [
        _headline(findings),
        tag("section.pair", plots, id="plots", aria_label="Plots") if plots else None,
        _testing_needed(findings),
        _methods(findings),
        _notes(findings),
    ]
    body = tag("header.top", tag("h1", "faultseed ", tag("span", findings.name))), tag("main", main)
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"


def _figure(row: summary.Row, style: str) -> Html:
    value = tag("strong" if row.value.replace(".", "").isdigit() else "strong.words", row.value)
    return tag(f"div.tile.{style}", tag("h3", row.label), tag("p.value", value), tag("p.limits", row.limits))


def _headline(findings: Findings) -> Html:
    record, trend = findings.record, growth.trend(findings)
    alarm = trend and trend.remark and tag("p.gate.warning", f"The finds are {trend.value}. {trend.remark}")
    sentences = record.no_estimate, growth.in_all(findings), growth.scope(findings), record.advice
    gates = [
        tag("p.gate.passed" if gate.passed else "p.gate.failed", f"Gate {row.value}")
        for gate, row in zip(record.gates, summary.gates(record), strict=True)
    ]
    covers = tag("div.covers", alarm, (tag("p", text) for text in sentences if text), gates)
    seeds = None if findings.is_table else growth.seeded(findings.log)
    rows = filter(None, (growth.found(findings), seeds, trend, growth.pace(findings)))
    return tag(
        "section",
        tag("div.card.hero", _figure(growth.remaining(findings), "main"), covers),
        tag("div.tiles", (_figure(row, "card") for row in rows)),
        tag("ul.notes", (tag("li.warning", tag("b", "Warning: "), text) for text in record.warnings)),
        id="estimate",
    )


def _card(cells: list[list[str]]) -> Html:
    return tag(
        "div.card", table(cells[0], (tag("tr", (tag("td", cell) for cell in row)) for row in cells[1:]))
    )


def _testing_needed(findings: Findings) -> Html:
    if not (cells := growth.need_table(findings)):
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
    return section("needed", "Testing needed", remark, _card(cells))


def _methods(findings: Findings) -> Html | None:
    if findings.is_table or not (cells := summary.method_table(findings.record)):
        return None
    notes = tag("ul.small", (tag("li", note) for note in summary.method_notes(findings.record)))
    return section("methods", "Methods side by side", _card(cells), notes)


def _with_code(note: str) -> list[Content]:
    """Options are set as code, which also keeps a line from breaking inside one."""
    return prose(re.sub(r"(?<= )--[a-z-]+", r"`\g<0>`", note))


def _notes(findings: Findings) -> Html | None:
    notes = [tag("li", _with_code(note)) for note in summary.notes(findings.record)]
    return section("notes", "Notes", tag("ul.notes", notes)) if notes else None
