"""Markdown for a pull-request comment or a step summary. Users' text appears only as code or plain words."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.ranking import ranked
from pytest_faultseed.record.run import RunRecord, Seed, Trial
from pytest_faultseed.reports import baseline, gaps, past, seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.paths import from_start_folder
from pytest_faultseed.reports.text import clip, count, visible

MAX_BYTES = 65_000  # a GitHub comment takes 65,536 characters, and a step summary more
_EDITS = 4  # shown of one past fault

_PLAIN_WORD = re.compile(r"(?!www\.)[^\W_]+(?:(?:[-'/]|\.(?=\d))[^\W_]+)*%?", re.IGNORECASE)
_WORD = re.compile(r"(\(?)(?:`([^`]+)`|(\S+?))([).,;:]{0,3})(?: +|$)")


def render(record: RunRecord, *, verbose: bool = False, room: int = MAX_BYTES) -> str:
    """As many items of each list as fit in `room` bytes. The headline is never cut."""
    record = from_start_folder(record)
    listings, most = seeds.Listings(record), 400
    unguarded = [_unguarded(fix, listings) for fix in past.unguarded(record)[:most]]
    undetected = list(islice(_undetected(record, listings), most))
    while True:
        text = (
            "\n\n".join(filter(None, _blocks(record, listings, unguarded, undetected, most, verbose))) + "\n"
        )
        if not most or len(text.encode()) <= min(room, MAX_BYTES):
            return text
        most = most * 3 // 4


def _blocks(
    record: RunRecord,
    listings: seeds.Listings,
    unguarded: list[str],
    undetected: list[str],
    most: int,
    verbose: bool,
) -> Iterator[str]:
    def listed(items: list[str]) -> str:
        return "\n".join([*(f"- {item}" for item in items[:most]), *_left_out(len(items), most)])

    yield "## faultseed"
    if rows := summary.rows(record, verbose=verbose):
        yield _table([["figure", "value"], *([row.label, _figure(row)] for row in rows)])
    yield from map(_prose, [*explanation(record), past.theta_check(record) or ""])
    yield listed(
        [f"**Warning:** {_prose(warning)}" for warning in summary.warnings(record)]
        + [f"**Note:** {_prose(note)}" for note in summary.notes(record)]
    )
    total = len(record.unguarded)
    body = "\n\n".join([_prose(past.MEANING), *unguarded[:most], *_left_out(total, most)])
    yield _folded("Unguarded fixes", total, body, is_open=True)
    losses = baseline.losses(record)
    lost = [_diff(loss.trial, listings, _loss(loss)) for loss in losses[:most]]
    yield _folded(
        "Lost seeds", len(losses), "\n\n".join([*lost, *_left_out(len(losses), most)]), is_open=True
    )
    faults = [
        f"{_code(fault.id)}: {_tests(fault.tests)} {_prose(fault.why)}".rstrip() for fault in record.faults
    ]
    yield _folded("Real faults", len(faults), listed(faults), is_open=len(faults) <= 5)
    fixes = [f"{_code(fix.commit[:10])} {_code(fix.subject)}" for fix in summary.past_fixes(record)]
    yield _folded("Past fixes that came with a test", len(fixes), listed(fixes))
    known = [f"{kind}: {_code(test)}" for kind, test in summary.not_counted(record)]
    yield _folded("Known, but not counted", len(known), listed(known))
    total = len(seeds.undetected(record))
    body = "\n\n".join([gaps.ORDER, *undetected[:most], *_left_out(total, most)])
    yield _folded("Undetected seeds", total, body, is_open=total <= 3)
    groups = seeds.unmeasured_by_reason(record)
    reasons = [f"{count(len(trials), 'seed')}: {_prose(reason)}" for reason, trials in groups]
    yield _folded("Unmeasured seeds", sum(len(trials) for _, trials in groups), listed(reasons))
    doubts = past.without_verdict(record, "unmeasured")
    reasons = [f"{count(len(faults), 'past fault')}: {_prose(why)}" for why, faults in doubts.items()]
    yield _folded("Unmeasured past faults", sum(map(len, doubts.values())), listed(reasons))
    if verbose and most and (cells := summary.past_method_table(record)):
        yield past.methods_scope(record)
        yield _table([[_prose(cell) for cell in row] for row in cells])
        yield listed([_prose(note) for note in summary.past_method_notes(record)])
    if verbose and most and record.methods:
        yield summary.METHODS_SCOPE if summary.method_table(record) else ""
        for cells in (summary.method_table(record), summary.hit_rate_table(record)):
            yield _table([[_prose(cell) for cell in row] for row in cells])
        yield listed([_prose(note) for note in summary.method_notes(record)])
        yield _prose(f"{summary.assumptions(record)} {record.advice or ''}")
    yield _prose(summary.repeat(record))


def _left_out(total: int, most: int) -> list[str]:
    return [f"- and {total - most} more, in the HTML report"] if total > most else []


def _figure(row: summary.Row) -> str:
    value = f"**{_prose(row.value)}**" if row.limits or row.label == "gate" else _prose(row.value)
    limits = f" ({row.limits})" if row.limits else ""
    return value + limits + (f"<br>{_prose(row.remark)}" if row.remark else "")


def _tests(tests: tuple[str, ...]) -> str:
    more = f" and {count(len(tests) - 3, 'more test')}" if len(tests) > 3 else ""
    return f"{', '.join(map(_code, tests[:3]))}{more}." if tests else ""


def _table(cells: list[list[str]]) -> str:
    if not cells:
        return ""
    header, *body = cells
    # A bar ends a cell even inside code, and a backslash before it would undo its escape.
    rows = [[re.sub(r"(\\*)\|", r"\1\1\\|", cell) for cell in row] for row in body]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _folded(title: str, size: int, body: str, *, is_open: bool = False) -> str:
    heading = f"<details{' open' if is_open else ''}><summary>{title} ({size})</summary>"
    return f"{heading}\n\n{body}\n\n</details>" if size else ""


def _loss(loss: baseline.Loss) -> str:
    return f"{loss.before} {_code(loss.test)}{loss.after}" if loss.test else loss.sentence


def _unguarded(fix: past.Unguarded, listings: seeds.Listings) -> str:
    edits = fix.fault.edits
    heading = f"{_code(fix.commit)} {_code(fix.fault.subject)}"
    remark = f"{_code(fix.place)} {fix.reach}{_nearest(fix.nearest_test)}" if edits else ""
    more = f"\n\nIt has {count(len(edits) - _EDITS, 'more edit')}." if len(edits) > _EDITS else ""
    return f"#### {heading}\n\n{remark}\n\n{_block(edits[:_EDITS], listings)}{more}" if edits else heading


def _undetected(record: RunRecord, listings: seeds.Listings) -> Iterator[str]:
    """A text for each seed. The first of a function has its heading."""
    tests = NearestTests(record)
    for gap in ranked(record):
        name = _code(gaps.name(gap)) if gap.part.name else gaps.name(gap)
        heading = "#### " + ", ".join(filter(None, [name, _prose(gaps.why(gap))]))
        first, *others = gap.trials
        remark = seeds.reach(first) + _nearest(gaps.nearest_test(gap, tests))
        yield f"{heading}\n\n{_diff(first, listings, remark)}"
        yield from (_diff(trial, listings, seeds.reach(trial)) for trial in others)


def _nearest(test: str | None) -> str:
    return f" Nearest test: {_code(test)}." if test else ""


def _diff(trial: Trial, listings: seeds.Listings, remark: str) -> str:
    heading = f"{_code(seeds.place(trial.seed))} {seeds.VERDICTS[trial.status]}, seed {_code(trial.seed.id)}."
    return f"{heading} {remark}\n\n{_block([trial.seed], listings)}"


def _block(edits: Iterable[Seed], listings: seeds.Listings) -> str:
    hunks = (
        "\n".join([*_marked("-", hunk.old), *_marked("+", hunk.new)]) for hunk in map(listings.hunk, edits)
    )
    # No line of the block can close it, since each starts with its mark.
    return "```diff\n" + "\n@@\n".join(hunks) + "\n```"


def _marked(mark: str, lines: Iterable[str]) -> list[str]:
    shown = [f"{mark} " + clip(visible(line, keep="\t"), 400) for line in lines]
    return shown if len(shown) <= 8 else [*shown[:7], f"{mark} ... ({len(shown) - 7} more lines)"]


def _code(text: str) -> str:
    text = clip(visible(text), 300) or " "
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"{fence}{text}{fence}"


def _prose(text: str) -> str:
    """A sentence that may quote users' text. A backslash would not stop mentions and links, but code does."""
    words = []
    for opening, quoted, word, closing in _WORD.findall(clip(visible(text), 1500)):
        plain = word == "-" or _PLAIN_WORD.fullmatch(word)
        words.append(opening + (word if plain else _code(quoted or word)) + closing)
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=- ))", r"\1\\", " ".join(words))  # or it would start a list
