"""The undetected seeds, each as a diff in its source, with the controls that filter and sort them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.ranking import Gap
from pytest_faultseed.record.run import RunRecord, Seed, Trial
from pytest_faultseed.reports import baseline, gaps, seeds
from pytest_faultseed.reports.html.markup import Content, Html, section, tag
from pytest_faultseed.reports.text import clip, visible

_TESTS_IN_PAGE = 3  # the script lists the others on demand, since thousands can reach one line
_FIRST = 5  # functions
_MOST_LINES = 30
_LONGEST = 240


def first_functions(record: RunRecord, ranked: Sequence[Gap]) -> Html | None:
    """The head of the long list further down, with a seed of each function."""
    listings, tests = seeds.Listings(record), NearestTests(record)
    items = []
    for gap in [gap for gap in ranked if not gap.minor][:_FIRST]:
        seed, test = gap.trials[0].seed, gaps.nearest_test(gap, tests)
        old, new = listings.edit(seed, 80)
        edit = tag("p.edit", tag("del", old), " \N{RIGHTWARDS ARROW} ", tag("ins", new))
        heading = tag("p", _labels(gap), " ", tag("code.remark", f"{seeds.place(seed)} [{seed.id}]"))
        items.append(tag("li", heading, edit, nearest_test(test)))
    if not items:
        return None
    everything = tag("a", "All undetected seeds", href="#undetected")
    return section(
        "first",
        "Test these first",
        tag("p.remark", gaps.ORDER, " ", everything),
        tag("ul.card.list.first", items),
    )


def _labels(gap: Gap) -> Content:
    why = gaps.why(gap)
    name = tag("code.function", gaps.name(gap)) if gap.part.name else None
    return name, " ", tag("span.badge" if gap.minor else "span.badge.real", why) if why else None


def undetected(record: RunRecord, ranked: Sequence[Gap]) -> Html | None:
    trials = seeds.undetected(record)
    if not trials:
        return None
    names = json.dumps([visible(test.id) for test in record.tests]).replace("<", "\\u003c")
    return section(
        "undetected",
        f"Undetected seeds ({len(trials)})",
        tag("p.remark", "No test noticed these edits. Some may not change what the code does."),
        _controls(trials),
        tag("div", _ranked_cards(record, ranked), id="seeds"),
        tag("button.more", "Show more", id="more", type="button", hidden=""),
        tag("script", Html(names), type="application/json", id="test-names"),
    )


def _ranked_cards(record: RunRecord, ranked: Sequence[Gap]) -> Iterator[Html]:
    listings, tests = seeds.Listings(record), NearestTests(record)
    for gap in ranked:
        nearest = nearest_test(gaps.nearest_test(gap, tests))
        for trial in gap.trials:
            yield _card(trial, [nearest, _tests(trial, record)], listings, _labels(gap))


def nearest_test(test: str | None) -> Html | None:
    return tag("p.reach", "Nearest test: ", tag("code", test)) if test else None


def lost(record: RunRecord) -> Html | None:
    losses, listings = baseline.losses(record), seeds.Listings(record)
    if not losses:
        return None
    return section(
        "lost",
        f"Lost seeds ({len(losses)})",
        tag("p.remark", "The tests detected these edits in the baseline, and no longer do."),
        [_card(loss.trial, tag("p.reach", loss.sentence), listings) for loss in losses],
    )


def _controls(trials: list[Trial]) -> Html:
    orders = [("rank", "Most worth a test first"), ("place", "By file and line")]
    orders += [("tests", "Most tests first"), ("operator", "By operator")]
    verdicts = [(status, seeds.VERDICTS[status]) for status in ("missed", "unreached")]
    paths, operators = sorted({t.seed.path for t in trials}), sorted({t.seed.operator for t in trials})
    return tag(
        "div.controls",
        tag(
            "input", type="search", id="search", placeholder="Filter by path, code or id", aria_label="Filter"
        ),
        _select("path", "File", [("", "All files"), *zip(paths, paths, strict=True)]),
        _select("operator", "Operator", [("", "All operators"), *zip(operators, operators, strict=True)]),
        _select("status", "Verdict", [("", "All verdicts"), *verdicts]),
        _select("order", "Order", orders),
        tag("output", id="shown"),
        id="controls",
        hidden="",
    )


def _select(name: str, label: str, options: Iterable[tuple[str, str]]) -> Html:
    return tag(
        "select", (tag("option", text, value=value) for value, text in options), id=name, aria_label=label
    )


def _card(trial: Trial, remark: Content, listings: seeds.Listings, labels: Content = None) -> Html:
    seed = trial.seed
    heading = tag(
        "header",
        tag("code.place", seeds.place(seed)),
        " ",
        tag(f"span.badge.{trial.status}", seeds.VERDICTS[trial.status]),
        " ",
        labels,
        " ",
        tag("span.remark", f"{seed.operator} \N{MIDDLE DOT} ", tag("code", seed.id)),
    )
    return tag(
        "article.card.seed",
        heading,
        diff(seed, listings),
        remark,
        data_path=seed.path,
        data_start=seed.start[0],
        data_operator=seed.operator,
        data_status=trial.status,
        data_tests=seeds.reaching(trial),
    )


def _tests(trial: Trial, record: RunRecord) -> Html:
    if not seeds.reaching(trial):
        return tag("p.reach", seeds.reach(trial))
    first = islice((index for span in trial.reached_by for index in range(*span)), _TESTS_IN_PAGE)
    names = tag("ul.tests", (tag("li", record.tests[index].id) for index in first))
    spans = json.dumps(trial.reached_by, separators=(",", ":"))
    more = seeds.reaching(trial) > _TESTS_IN_PAGE
    return tag("details.reach", tag("summary", seeds.reach(trial)), names, data_spans=spans if more else None)


def diff(seed: Seed, listings: seeds.Listings) -> Html:
    return tag("div.diff", _diff(listings.hunk(seed, context=2)))


def _diff(hunk: seeds.Hunk) -> Iterator[Html]:
    old: list[Content] = [clip(line, _LONGEST) for line in hunk.old]
    new: list[Content] = [clip(line, _LONGEST) for line in hunk.new]
    if len(old) == len(new) == 1:
        head, tail = seeds.common_ends(hunk.old[0], hunk.new[0])
        old, new = [_marked(hunk.old[0], head, tail)], [_marked(hunk.new[0], head, tail)]
    yield from _lines("div", hunk.first - len(hunk.before), [clip(line, _LONGEST) for line in hunk.before])
    yield from _lines("del", hunk.first, old)
    yield from _lines("ins", hunk.first, new)
    yield from _lines("div", hunk.first + len(old), [clip(line, _LONGEST) for line in hunk.after])


def _marked(line: str, head: int, tail: int) -> Content:
    end = len(line) - tail
    changed = tag("mark", clip(line[head:end], _LONGEST)) if head < end else None
    return clip(line[:head], _LONGEST), changed, clip(line[end:], _LONGEST)


def _lines(element: str, first: int, lines: list[Content]) -> Iterator[Html]:
    for number, line in enumerate(lines[:_MOST_LINES], first):
        yield tag(element, line, data_line=number)
    if len(lines) > _MOST_LINES:
        yield tag(element, f"... {len(lines) - _MOST_LINES} more lines", data_line="")
