"""Markdown for a pull-request comment or a step summary. Users' text appears only as code or plain words."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Iterator, Sequence

from pytest_faultseed.record.run import RunRecord, Seed
from pytest_faultseed.reports.explanation import how_to_repeat
from pytest_faultseed.reports.sections import Detail, Item, Section, sections
from pytest_faultseed.reports.seeds import Listings, from_start_folder
from pytest_faultseed.reports.summary import Row
from pytest_faultseed.reports.text import Code, Sentence, capitalised, clip, count, visible

MAX_BYTES = 65_000  # a GitHub comment takes 65,536 characters, and a step summary more
_EDITS = 4  # shown of one past fault

_PLAIN_WORD = re.compile(r"(?!www\.)[^\W_]+(?:(?:[-'/]|\.(?=\d))[^\W_]+)*%?", re.IGNORECASE)
_WORD = re.compile(r"(\(?)(?:`([^`]+)`|(\S+?))([).,;:]{0,3})(?: +|$)")


def render(record: RunRecord, *, verbose: bool = False, room: int = MAX_BYTES) -> str:
    """Return the report, with as many items of each list as fit in `room` bytes. The headline stays."""
    record = from_start_folder(record)
    listings, most = Listings(record), 400
    found = sections(record, Detail(None, all_lists=True, all_figures=verbose))
    items = [[_item(item, listings) for item in section.items[:most]] for section in found]
    while True:
        blocks = ["## faultseed"]
        for section, texts in zip(found, items, strict=True):
            if most or not section.is_folded:
                blocks += _section(section, texts[:most])
        text = "\n\n".join(filter(None, [*blocks, _prose(how_to_repeat(record))])) + "\n"
        if not most or len(text.encode()) <= min(room, MAX_BYTES):
            return text
        most = most * 3 // 4


def _section(section: Section, items: list[str]) -> Iterator[str]:
    """Yield the blocks of a section, with those of its `items` that there is room for."""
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


def _item(item: Item, listings: Listings) -> str:
    first = [_sentence(item.title)]
    if item.label:
        first.insert(0, _code(item.label))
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
        blocks.append(_diff(item.edits[:_EDITS], listings))
    if len(item.edits) > _EDITS:
        blocks.append(f"It has {count(len(item.edits) - _EDITS, 'more edit')}.")
    return "\n\n".join([*blocks, *(_item(child, listings) for child in item.children)])


def _figure(row: Row) -> str:
    text = _prose(row.amount)
    if row.limits or row.passed is not None:
        text = f"**{text}**"
    if row.limits:
        text += f" ({row.limits})"
    if row.remark:
        text += f"<br>{_prose(row.remark)}"
    return text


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


def _diff(edits: Iterable[Seed], listings: Listings) -> str:
    hunks = []
    for hunk in map(listings.hunk, edits):
        hunks.append("\n".join(_marked("-", hunk.old) + _marked("+", hunk.new)))
    # No line of the block can close it, since each starts with its mark.
    return "```diff\n" + "\n@@\n".join(hunks) + "\n```"


def _marked(mark: str, lines: Iterable[str]) -> list[str]:
    shown = [f"{mark} " + clip(visible(line, keep="\t"), 400) for line in lines]
    if len(shown) > 8:
        shown[7:] = [f"{mark} ... ({len(shown) - 7} more lines)"]
    return shown


def _code(text: str) -> str:
    text = clip(visible(text), 300) or " "
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    if "`" in text:
        text = f" {text} "
    return f"{fence}{text}{fence}"


def _prose(text: str) -> str:
    """Set every word that is not plain as code. A backslash would not stop mentions and links."""
    words = []
    for opening, quoted, word, closing in _WORD.findall(clip(visible(text), 1500)):
        if word != "-" and not _PLAIN_WORD.fullmatch(word):
            word = _code(quoted or word)
        words.append(opening + word + closing)
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=- ))", r"\1\\", " ".join(words))  # or it would start a list
