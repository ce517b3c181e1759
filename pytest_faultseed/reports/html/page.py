"""The page of a run: the sections of every report, with plots, diffs, and a search over all of them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from urllib.parse import quote

from pytest_faultseed.record.run import RunRecord, Tally, Trial, many_unmeasured
from pytest_faultseed.reports import seeds, summary
from pytest_faultseed.reports.explanation import how_to_repeat
from pytest_faultseed.reports.html import markup, plots
from pytest_faultseed.reports.html.markup import Content, Html, folded_list, prose, tag
from pytest_faultseed.reports.sections import Detail, Item, Section, sections
from pytest_faultseed.reports.text import Code, Sentence, capitalised, clip, count, moment, percent, visible
from pytest_faultseed.seeding.comparing import shared_ends

_IN_MENU = {
    "changes": "What changed",
    "unguarded": "Unguarded fixes",
    "lost": "Lost seeds",
    "faults": "Real faults",
    "undetected": "Undetected seeds",
}
_TONES = {"closed": "passed", "caught": "passed", "possible fix": "passed", "never run": "unreached"}
_TONES |= dict.fromkeys(["missed", "unguarded", "no longer detected"], "missed")
_TESTS_IN_PAGE = 3  # the script lists the others on demand, since thousands can reach one line
_MOST_LINES = 30
_LONGEST = 240


def render(record: RunRecord) -> str:
    record = seeds.from_start_folder(record)
    found = {one.anchor: one for one in sections(record, Detail(None, all_lists=True, all_figures=True))}
    headline, cards = found.pop("estimate", Section("estimate", "")), _Cards(record)
    parts = {anchor: _section(one, cards) for anchor, one in found.items()}
    # What to act on comes before the plots, and the rest of the evidence after them.
    menu = {anchor: name for anchor, name in _IN_MENU.items() if anchor in parts}
    main = [_headline(headline, record), *map(parts.pop, menu)]
    if figures := plots.figures(record):
        main.append(markup.section("plots", "Plots", tag("div.pair", figures)))
        menu["plots"] = "Plots"
    if record.seeds:
        main.append(_detection(record))
        menu["detection"] = "Files"
    subject = ", ".join(record.scope.sources[:3])
    if len(record.scope.sources) > 3:
        subject += ", ..."
    names = json.dumps([visible(test.id) for test in record.tests]).replace("<", "\\u003c")
    return markup.document(
        subject,
        _header(record, subject, menu),
        tag("main", main, parts.values()),
        tag("footer", f"{count(len(record.tests), 'test')}, ", prose(how_to_repeat(record))),
        tag("script", Html(names), type="application/json", id="test-names"),
        with_script=True,
    )


def _header(record: RunRecord, subject: str, menu: dict[str, str]) -> Html:
    about = []
    if record.scope.started:
        about.append(f"Run on {moment(record.scope.started)}")
    if record.scope.commit:
        about.append(f"commit {record.scope.commit[:10]}")
    hint = "Search files, functions, code, ids"
    search = tag("input", type="search", id="search", placeholder=hint, aria_label=hint)
    return tag(
        "header.top",
        tag("h1", "faultseed ", tag("span", subject)),
        tag("p.remark", capitalised(", ".join(about)), id="about"),
        tag("nav", (tag("a", name, href=f"#{anchor}") for anchor, name in menu.items())),
        tag("div.controls.scripted", search, tag("output", id="found"), hidden="", role="search"),
    )


def _headline(headline: Section, record: RunRecord) -> Html:
    """Show the remaining faults beside what they mean and the gates, and the other figures below."""
    figures = [row for row in headline.rows if row.passed is None]
    figures.sort(key=lambda row: row != summary.remaining(record))
    covers = [tag("p", prose(sentence)) for sentence in headline.paragraphs]
    covers += [markup.gate(row, prose(row.in_full)) for row in summary.gates(record)]
    hero = tag("div.card.hero", (markup.tile(row, "main") for row in figures[:1]), tag("div.covers", covers))
    return tag("section", hero, markup.tiles(figures[1:]), _notes(headline), id="estimate")


def _notes(one: Section) -> Html:
    warnings = [tag("li.warning", tag("b", "Warning: "), prose(text)) for text in one.warnings]
    return tag("ul.notes", warnings, (tag("li", tag("b", "Note: "), prose(text)) for text in one.notes))


def _section(one: Section, cards: _Cards) -> Html:
    title = capitalised(one.title)
    if any(item.label for item in one.items):
        title += f" ({len(one.items)})"
    body: list[Content] = [tag("p", prose(text)) for text in one.paragraphs]
    if one.advice:
        body.append(tag("p.remark", prose(one.advice)))
    if one.rows:
        body.append(markup.tiles(one.rows))
    if one.table:
        body.append(markup.text_table(one.table))
    if one.anchor == "undetected":
        body.append(_filters([item.trial for item in one.items if item.trial]))
    if one.items:
        body.append(tag("div.items", (card for item in one.items for card in cards.of(item, one.anchor))))
        body.append(tag("button.more", "Show more", type="button", hidden=""))
    body.append(_notes(one))
    if one.is_folded:
        folded = tag("details", tag("summary", tag("h2", title)), tag("div.body", body))
        return tag("section", folded, id=one.anchor)
    return markup.section(one.anchor, title, body)


def _filters(trials: Sequence[Trial]) -> Html:
    """Make the menus that filter and sort the undetected seeds. The script shows them."""

    def select(name: str, label: str, choices: Iterable[tuple[str, str]]) -> Html:
        options = [tag("option", text, value=value) for value, text in choices]
        return tag("select", options, id=name, aria_label=label)

    paths = sorted({trial.seed.path for trial in trials})
    operators = sorted({trial.seed.operator for trial in trials})
    orders = [("", "Most worth a test first"), ("place", "By file and line"), ("tests", "Most tests first")]
    return tag(
        "div.controls.scripted",
        select("path", "File", [("", "All files"), *zip(paths, paths, strict=True)]),
        select("operator", "Operator", [("", "All operators"), *zip(operators, operators, strict=True)]),
        select("status", "Verdict", [("", "All verdicts"), ("missed", "missed"), ("unreached", "never run")]),
        select("order", "Order", orders),
        hidden="",
    )


class _Cards:
    """Makes a card of each item, with a link of its own."""

    def __init__(self, record: RunRecord) -> None:
        self._record = record
        self._listings = seeds.Listings(record)
        self._anchors: set[str] = set()

    def of(self, item: Item, list_name: str) -> Iterator[Html]:
        """Yield the item's card, and then those of its children."""
        anchor, badge, label = None, None, tag("code.id", item.label)
        if item.edits:
            anchor = f"{'seed' if item.trial else 'fix'}-{quote(visible(item.label))}"
            if anchor in self._anchors:  # a seed can stand in two lists
                anchor += f"-{list_name}"
            self._anchors.add(anchor)
            label = tag("a.id", item.label, href=f"#{anchor}")
        if item.badge:
            badge = tag(f"span.badge.{_TONES.get(item.badge, 'plain')}", item.badge)
        title, heading = tag("span.title", _sentence(item.title)), tag("span", _sentence(item.heading))
        header = tag("header", title, " ", badge, " ", heading, " ", label)
        lines = [tag("p", _sentence(remark)) for remark in item.remarks]
        if item.test:
            lines.append(tag("p", "Nearest test: ", tag("code", item.test)))
        if item.names:
            invitation = f"List {len(item.names)} more" if item.label else "List them"
            lines.append(folded_list(invitation, item.names))
        if item.command:
            lines.append(tag("p.command", tag("code", item.command)))
        data: dict[str, str | float] = {}  # what the script filters and sorts by
        if trial := item.trial:
            seed, tests = trial.seed, sum(stop - start for start, stop in trial.reached_by)
            data = {"data_path": seed.path, "data_start": seed.start[0], "data_operator": seed.operator}
            data |= {"data_status": trial.status, "data_tests": tests}
            if tests and trial.is_gap:
                lines.append(self._run_by(trial, tests))
        yield tag("article.card.item", header, self._diffs(item), tag("div.lines", lines), id=anchor, **data)
        for child in item.children:
            yield from self.of(child, f"{list_name}-{quote(visible(item.label))}")

    def _run_by(self, trial: Trial, tests: int) -> Html:
        first = islice((index for span in trial.reached_by for index in range(*span)), _TESTS_IN_PAGE)
        spans = json.dumps(trial.reached_by, separators=(",", ":"))
        names = (self._record.tests[index].id for index in first)
        return folded_list(f"Run by {count(tests, 'test')}", names, data_spans=spans)

    def _diffs(self, item: Item) -> Iterator[Html]:
        if item.edits:
            old, new = item.sides
            yield tag("p.sides", tag("span.old", f"- {old}"), " ", tag("span.new", f"+ {new}"))
        for edit in item.edits:
            if len({edit.path for edit in item.edits}) > 1:
                yield tag("p.sides", tag("code", edit.path))
            yield tag("div.diff", _diff(self._listings.hunk(edit, context=2)))


def _sentence(sentence: Sentence) -> Content:
    return [tag("code", piece) if isinstance(piece, Code) else prose(piece) for piece in sentence]


def _diff(hunk: seeds.Hunk) -> Iterator[Html]:
    old: list[Content] = [clip(line, _LONGEST) for line in hunk.old]
    new: list[Content] = [clip(line, _LONGEST) for line in hunk.new]
    if len(old) == len(new) == 1:
        head, tail = shared_ends(hunk.old[0], hunk.new[0])
        old, new = [_marked(hunk.old[0], head, tail)], [_marked(hunk.new[0], head, tail)]
    yield from _lines("div", hunk.first - len(hunk.before), [clip(line, _LONGEST) for line in hunk.before])
    yield from _lines("del", hunk.first, old)
    yield from _lines("ins", hunk.first, new)
    yield from _lines("div", hunk.first + len(old), [clip(line, _LONGEST) for line in hunk.after])


def _marked(line: str, head: int, tail: int) -> Content:
    """Highlight the line, but for its first `head` and its last `tail` characters."""
    end = len(line) - tail
    changed = tag("mark", clip(line[head:end], _LONGEST)) if head < end else None
    return clip(line[:head], _LONGEST), changed, clip(line[end:], _LONGEST)


def _lines(element: str, first: int, lines: list[Content]) -> Iterator[Html]:
    for number, line in enumerate(lines[:_MOST_LINES], first):
        yield tag(element, line, data_line=number)
    if len(lines) > _MOST_LINES:
        yield tag(element, f"... {len(lines) - _MOST_LINES} more lines", data_line="")


def _detection(record: RunRecord) -> Html:
    """Show the share of seeds detected in each file, and for each operator."""
    legend = tag("p.remark", markup.legend(seeds.VERDICTS))
    by_file = _detection_table(record, "file", lambda trial: trial.seed.path)
    by_operator = _detection_table(record, "operator", lambda trial: trial.seed.operator)
    return markup.section("detection", "Detection by file and by operator", legend, by_file, by_operator)


def _detection_table(record: RunRecord, title: str, key: Callable[[Trial], str]) -> Html:
    groups = list(seeds.grouped(record.seeds, key).items())
    groups.sort(key=lambda group: -sum(trial.undetected for trial in group[1]))
    names = title, "detected", "seeds", "missed", "never run"
    header = [tag("button", name, type="button") for name in names]
    return markup.table("table.sortable", header, (_detection_row(*group) for group in groups))


def _detection_row(name: str, trials: Sequence[Trial]) -> Html:
    tally = Tally.of(trials)
    parts = [tag(f"i.{status}", style=f"flex:{size}") for status, size in asdict(tally).items() if size]
    share = "-" if many_unmeasured(trials) else percent(tally.detected, tally.measured)
    order = f"{tally.detected / tally.measured:.6f}" if tally.measured else -1
    bar = tag("td", tag("span.bar", parts), tag("span.share", share), data_value=order)
    counts = [tag("td", str(size), data_value=size) for size in (len(trials), tally.missed, tally.unreached)]
    return tag("tr", tag("td", tag("code", name)), bar, counts)
