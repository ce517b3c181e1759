"""Markdown for a pull-request comment or a step summary. Users' text appears only as code or plain words."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Iterator, Sequence

from pytest_faultseed.record.run import RunRecord, Seed
from pytest_faultseed.reports import seeds, summary
from pytest_faultseed.reports.sections import Detail, Item, Section, from_start_folder, sections
from pytest_faultseed.reports.text import Code, Sentence, capitalised, clip, count, visible

MAX_BYTES = 65_000  # a GitHub comment takes 65,536 characters, and a step summary more
_EDITS = 4  # shown of one past fault

_PLAIN_WORD = re.compile(r"(?!www\.)[^\W_]+(?:(?:[-'/]|\.(?=\d))[^\W_]+)*%?", re.IGNORECASE)
_WORD = re.compile(r"(\(?)(?:`([^`]+)`|(\S+?))([).,;:]{0,3})(?: +|$)")


def render(record: RunRecord, *, verbose: bool = False, room: int = MAX_BYTES) -> str:
    """As many items of each list as fit in `room` bytes. The headline is never cut."""
    record = from_start_folder(record)
    listings, most = seeds.Listings(record), 400
    found = sections(record, Detail(None, all_lists=True, all_figures=verbose))
    items = [[_item(item, listings) for item in section.items[:most]] for section in found]
    while True:
        blocks = ["## faultseed"]
        for section, texts in zip(found, items, strict=True):
            if most or not section.is_folded:
                blocks += _section(section, texts[:most])
        text = "\n\n".join(filter(None, [*blocks, _prose(summary.repeat(record))])) + "\n"
        if not most or len(text.encode()) <= min(room, MAX_BYTES):
            return text
        most = most * 3 // 4


def _section(section: Section, items: list[str]) -> Iterator[str]:
    total = len(section.items)
    if section.title:
        opening = "<details>" if section.is_folded or total > 10 else "<details open>"
        size = f" ({total})" if total else ""
        yield f"{opening}<summary>{html.escape(visible(capitalised(section.title)))}{size}</summary>"
    if section.rows:
        yield _table([["figure", "value"], *([row.label, _figure(row)] for row in section.rows)])
    yield from map(_prose, section.paragraphs)
    yield _table([[_prose(cell) for cell in row] for row in section.table])
    yield from items
    if total > len(items):
        yield f"and {total - len(items)} more, in the HTML report"
    remarks = [f"- **Warning:** {_prose(warning)}" for warning in section.warnings]
    yield "\n".join([*remarks, *(f"- **Note:** {_prose(note)}" for note in section.notes)])
    yield _prose(section.advice)
    if section.title:
        yield "</details>"


def _item(item: Item, listings: seeds.Listings) -> str:
    first = [_code(item.label) if item.label else "", _sentence(item.title)]
    if item.badge:
        first.append(f"**{item.badge}**")
    if item.heading:
        first.append(f"in {_sentence(item.heading)}")
    lines = [" ".join(filter(None, first)), *map(_code, item.names[:3])]
    if len(item.names) > 3:
        lines.append(f"and {len(item.names) - 3} more")
    lines += filter(None, map(_sentence, item.remarks))
    if item.test:
        lines.append(f"Nearest test: {_code(item.test)}")
    if not item.trial and item.edits:
        lines.append(f"Red is {item.sides[0]}. Green is {item.sides[1]}.")
    blocks = ["- " + "<br>".join(lines)]
    if item.edits:
        blocks.append(_block(item.edits[:_EDITS], listings))
    if len(item.edits) > _EDITS:
        blocks.append(f"It has {count(len(item.edits) - _EDITS, 'more edit')}.")
    return "\n\n".join([*blocks, *(_item(child, listings) for child in item.children)])


def _figure(row: summary.Row) -> str:
    value = f"**{_prose(row.value)}**" if row.limits or row.passed is not None else _prose(row.value)
    limits = f" ({row.limits})" if row.limits else ""
    return value + limits + (f"<br>{_prose(row.remark)}" if row.remark else "")


def _table(cells: Sequence[Sequence[str]]) -> str:
    if not cells:
        return ""
    header, *body = cells
    # A bar ends a cell even inside code, and a backslash before it would undo its escape.
    rows = [[re.sub(r"(\\*)\|", r"\1\1\\|", cell) for cell in row] for row in body]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _sentence(sentence: Sentence) -> str:
    text = ""
    for piece in sentence:
        if isinstance(piece, Code):
            text += _code(piece)
            continue
        words = piece.lstrip(", ")  # what joins it to the code before and after it is kept as it is
        text += piece[: len(piece) - len(words)] + _prose(words) + words[len(words.rstrip(" ")) :]
    return text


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
