"""The page and its sections, from the estimate and what to fix down to the methods."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable
from importlib import resources

from pytest_faultseed.analysis.ranking import ranked
from pytest_faultseed.record.run import Fault, PastFix, RunRecord, Trial, over_a_tenth
from pytest_faultseed.reports import seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.html import past_faults, plots, seed_list
from pytest_faultseed.reports.html.markup import (
    Content,
    Html,
    folded_list,
    prose,
    section,
    table,
    tag,
    text_table,
)
from pytest_faultseed.reports.paths import from_start_folder
from pytest_faultseed.reports.text import count, percent


def render(record: RunRecord) -> str:
    record = from_start_folder(record)
    gaps = ranked(record)
    sections = {
        ("unguarded", "Unguarded"): past_faults.unguarded(record),
        ("lost", "Lost"): seed_list.lost(record),
        ("first", "Test first"): seed_list.first_functions(record, gaps),
        ("plots", "Plots"): _plots(record),
        ("faults", "Real faults"): _faults(record),
        ("detection", "Files"): _detection(record),
        ("undetected", "Undetected"): seed_list.undetected(record, gaps),
        ("past", "Past faults"): past_faults.sample(record),
        ("unmeasured", "Unmeasured"): _unmeasured(record),
        ("methods", "Methods"): _methods(record),
        ("other", "Other figures"): _other_figures(record),
    }
    links = [tag("a", name, href=f"#{anchor}") for (anchor, name), content in sections.items() if content]
    subject = ", ".join(record.scope.sources[:3]) + ", ..." * (len(record.scope.sources) > 3)
    style, script = (
        resources.files(__package__).joinpath(f"report.{end}").read_text("utf-8") for end in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # Should any text ever escape its escaping, it can still run nothing and fetch nothing.
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", f"faultseed: {subject}" if subject else "faultseed"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Html(style)),
    ]
    body = [
        tag("header.top", tag("h1", "faultseed ", tag("span", subject)), tag("nav", links)),
        tag("main", _headline(record), sections.values()),
        tag("footer", f"{count(len(record.tests), 'test')}, ", prose(summary.repeat(record))),
        tag("script", Html(script)),
    ]
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"


def _tile(row: summary.Row, style: str = "") -> Html:
    """The first word of the value is set large when it is a number."""
    lead, _, rest = row.value.partition(" ")
    value: Content = (
        (tag("strong", lead), f" {rest}") if lead[:1].isdigit() else tag("strong.words", row.value)
    )
    return tag(
        f"div.tile{style}",
        tag("h3", row.label),
        tag("p.value", value),
        tag("p.limits", row.limits) if row.limits else None,
        tag("p.remark", prose(row.remark)) if row.remark else None,
    )


def _headline(record: RunRecord) -> Html:
    seeded = summary.seeded(record)
    detected, _, undetected = seeded.value.partition(", ")
    seeded = seeded._replace(value=detected, limits=undetected)
    rows = [summary.remaining(record), seeded, summary.real(record), summary.retried(record)]
    main, *rest = filter(None, [*(rows if record.scope.requested != 0 else ()), summary.put_back(record)])
    gates = [
        tag(f"p.gate.{'passed' if gate.passed else 'failed'}", prose(f"Gate {row.in_full}"))
        for gate, row in zip(record.gates, summary.gates(record), strict=True)
    ]
    estimate = tag(
        "div.card.hero",
        _tile(main, ".main"),
        tag("div.covers", (tag("p", prose(sentence)) for sentence in explanation(record)), gates),
    )
    tiles = [_tile(row, ".card") for row in rest]
    remarks = [
        *(tag("li.warning", tag("b", "Warning: "), prose(text)) for text in summary.warnings(record)),
        *(tag("li", tag("b", "Note: "), prose(text)) for text in summary.notes(record)),
        record.advice and tag("li", prose(record.advice)),
    ]
    return tag("section", estimate, tag("div.tiles", tiles), tag("ul.notes", remarks), id="estimate")


def _plots(record: RunRecord) -> Html | None:
    figures = plots.figures(record)
    return tag("section.pair", figures, id="plots", aria_label="Plots") if figures else None


def _methods(record: RunRecord) -> Html | None:
    methods, rates = summary.method_table(record), summary.hit_rate_table(record)
    if not methods:
        return None
    notes = [tag("li", prose(note)) for note in summary.method_notes(record)]
    return section(
        "methods",
        "Methods side by side",
        tag("p.remark", summary.METHODS_SCOPE),
        tag("div.card", text_table(methods, record.settings.method), notes and tag("ul.small", notes)),
        tag("div.card", tag("h3", "Hit rate of the faults that remain"), text_table(rates))
        if rates
        else None,
    )


def _fault(fault: Fault, *, current: bool) -> Html:
    return tag(
        "li",
        tag("code.place", fault.id),
        " ",
        tag("span.badge.real", "fails now") if current else tag("span.badge", "from the ledger"),
        " ",
        prose(fault.why),
        tag("ul.tests", (tag("li", test) for test in fault.tests))
        if len(fault.tests) <= 3
        else folded_list(count(len(fault.tests), "test"), fault.tests),
    )


def _past_fix(fix: PastFix) -> Html:
    why = f" ({fix.why})" if fix.why else ""
    twin = f", counted once, as fault {fix.fault}" if fix.fault else ""
    return tag(
        "li",
        tag("code.place", fix.commit[:8]),
        " ",
        tag("span.badge", "fixed in git"),
        " ",
        fix.subject,
        " ",
        tag("span.remark", f"{fix.path}:{fix.line}{why}{twin}"),
    )


def _faults(record: RunRecord) -> Html:
    current = {fault.id for fault in summary.current_faults(record)}
    ordered = sorted(record.faults, key=lambda fault: fault.id not in current)
    items = [_fault(fault, current=fault.id in current) for fault in ordered]
    items += map(_past_fix, summary.past_fixes(record))
    known = [(tag("span.badge", kind), " ", test) for kind, test in summary.not_counted(record)]
    return section(
        "faults",
        f"Real faults found ({record.overall.found if record.overall else len(items)})",
        tag("ul.card.list", items, tabindex=0) if items else tag("p.remark", "No real fault is on record."),
        tag("div.card", folded_list(f"Known, but not counted ({len(known)})", known, is_open=len(known) <= 5))
        if known
        else None,
    )


def _other_figures(record: RunRecord) -> Html | None:
    if record.many_unmeasured:
        return None
    rows = summary.without_past_fixes(record), summary.slip(record), summary.forecast(record)
    tiles = [_tile(row, ".card") for row in rows if row]
    if not tiles:
        return None
    caution = "Each answers another question than the estimate does, so do not add them to it."
    remark = tag("p.remark", caution, " ", summary.assumptions(record))
    return section("other", "Other figures", remark, tag("div.tiles", tiles))


def _detection(record: RunRecord) -> Html | None:
    if not record.seeds:
        return None
    legend = [tag(f"span.key.{status}", verdict) for status, verdict in seeds.VERDICTS.items()]
    by_file = _detection_table(record, "file", lambda trial: trial.seed.path)
    by_operator = _detection_table(record, "operator", lambda trial: trial.seed.operator)
    return section(
        "detection", "Detection by file and by operator", tag("p.remark", legend), by_file, by_operator
    )


def _detection_table(record: RunRecord, title: str, key: Callable[[Trial], str]) -> Html:
    tallies = {name: seeds.Tally.of(trials) for name, trials in seeds.grouped(record.seeds, key).items()}
    worst_first = sorted(tallies.items(), key=lambda item: item[1].detected - item[1].measured)
    header = [title, "detected", "seeds", "missed", "never run"]
    return tag(
        "div.card.detection", table(header, (_detection_row(*item) for item in worst_first), sortable=True)
    )


def _detection_row(name: str, tally: seeds.Tally) -> Html:
    parts = {status: getattr(tally, status) for status in seeds.VERDICTS}
    bar = tag(
        "span.bar", (tag(f"i.{status}", style=f"flex:{size}") for status, size in parts.items() if size)
    )
    sound = tally.measured and not over_a_tenth(tally.unmeasured, sum(parts.values()))
    share = percent(tally.detected, tally.measured) if sound else "-"
    order = f"{tally.detected / tally.measured:.6f}" if tally.measured else -1
    sizes = (sum(parts.values()), tally.missed, tally.unreached)
    cells = [tag("td", str(size), data_value=size) for size in sizes]
    return tag(
        "tr", tag("td", tag("code", name)), tag("td", bar, tag("span.share", share), data_value=order), cells
    )


def _unmeasured(record: RunRecord) -> Html | None:
    groups = seeds.unmeasured_by_reason(record)
    listings = seeds.Listings(record)

    def brief(trial: Trial) -> str:
        return f"{seeds.place(trial.seed)}  {' -> '.join(listings.edit(trial.seed, 60))}  [{trial.seed.id}]"

    items = [
        tag(
            "li",
            folded_list(f"{count(len(trials), 'seed')}: {reason}", map(brief, seeds.in_source_order(trials))),
        )
        for reason, trials in groups
    ]
    if not items:
        return None
    return section(
        "unmeasured",
        f"Unmeasured seeds ({sum(len(trials) for _, trials in groups)})",
        tag("p.remark", "No verdict on these could be trusted, so the estimate leaves them out."),
        tag("ul.card.list", items, tabindex=0),
    )
