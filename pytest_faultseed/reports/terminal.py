"""The `term` and `term-missing` reports: no colour, and ASCII apart from users' text.

They fit 80 columns, unless a path or a test's name is longer.
"""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterator

from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports.destinations import FEW_GAPS, MORE_GAPS
from pytest_faultseed.reports.explanation import how_to_repeat
from pytest_faultseed.reports.sections import Detail, Item, Section, changes, sections
from pytest_faultseed.reports.seeds import Listings, from_start_folder
from pytest_faultseed.reports.text import Code, Sentence, clip, encodable, inert, visible

WIDTH = 80
_LABEL = 24
# A place, or a test to open: a line that is too long is better than one that cannot be clicked or copied.
_TO_COPY = re.compile(r"\.py:[\d:]|^nearest test: ")


def render(record: RunRecord, *, verbose: bool = False) -> str:
    return _report(record, Detail(MORE_GAPS if verbose else FEW_GAPS, verbose, verbose))


def render_missing(record: RunRecord, *, verbose: bool = False) -> str:
    return _report(record, Detail(None, verbose, verbose))


def render_changes(record: RunRecord) -> str:
    """Return only what has changed since an earlier run."""
    record = from_start_folder(record)
    return "\n".join(_section(changes(record, Detail(None)), Listings(record)))


def refit(text: str, encoding: str) -> str:
    """Spell out what `encoding` lacks, and wrap again the lines that this makes longer."""
    lines = []
    for line in text.split("\n"):
        spelt = encodable(line, encoding)
        if spelt == line:
            lines.append(line)
        else:
            lines += _wrap(spelt.lstrip(), " " * (len(line) - len(line.lstrip())))
    return "\n".join(lines)


def _report(record: RunRecord, detail: Detail) -> str:
    record = from_start_folder(record)
    listings = Listings(record)
    blocks = ["\n".join(_section(section, listings)).strip("\n") for section in sections(record, detail)]
    blocks.append("\n".join(_wrap(how_to_repeat(record).replace("`", ""))))
    return "\n\n".join(blocks) + "\n"


def _section(section: Section, listings: Listings) -> Iterator[str]:
    title, shown = section.title, len(section.items)
    if section.left_out and not shown:
        yield from _wrap(f"{title}: {section.left_out}, all minor ({section.the_rest})")
        return
    if section.left_out:
        title += f" ({shown} of {shown + section.left_out})"
    yield from _wrap(title)
    indent = "  " if title else ""
    for row in section.rows:
        yield from _wrap(row.figure, (indent + row.label).ljust(_LABEL))
        yield from _wrap(row.remark, " " * _LABEL)
    if not title:
        yield ""
    for paragraph in section.paragraphs:
        yield from _wrap(paragraph, indent)
    widths = [max(map(len, column)) for column in zip(*section.table, strict=True)]
    for cells in section.table:
        yield from _wrap("  ".join(map(str.ljust, cells, widths)), indent)
    heading: Sentence = ()
    for item in section.items:
        if item.heading != heading:
            heading = item.heading
            yield from _wrap(_plain(heading), indent)
        yield from _item(item, listings, 4 if heading else 2)
    if section.left_out:
        yield from _wrap(f"and {section.left_out} more ({section.the_rest})", indent)
    for kind, texts in (("warning", section.warnings), ("note", section.notes)):
        for text in texts:
            yield from _wrap(text, f"{indent}{kind}: ", len(indent) + 2)
    yield from _wrap(section.advice, indent)


def _item(item: Item, listings: Listings, indent: int) -> Iterator[str]:
    margin = " " * indent
    if item.trial:
        yield from _wrap(f"{''.join(item.title)}  {item.badge}  [{item.label}]", margin)
        indent = max(indent + 2, 6)
        old, new = listings.edit(item.trial.seed, WIDTH - 6 - indent)
        lines = _wrap(f"{old} -> {new}", " " * indent)
        if len(lines) > 1:
            lines = [*_wrap(old, " " * indent), *_wrap(new, "-> ".rjust(indent))]
        yield from lines
    else:
        indent += min(len(item.label), 8) + 2
        yield from _wrap(f"{item.label}  {_plain(item.title)}".lstrip(), margin, indent)
    for text in (*item.names, *map(_plain, item.remarks)):
        yield from _wrap(text, " " * indent)
    if item.test:
        yield from _wrap(f"nearest test: {clip(item.test, 200)}", " " * indent, indent + 2)
    for child in item.children:
        yield from _item(child, listings, 4)


def _plain(sentence: Sentence) -> str:
    return "".join(clip(piece, 300) if isinstance(piece, Code) else piece for piece in sentence)


def _wrap(text: str, prefix: str = "", indent: int | None = None) -> list[str]:
    """Make the text safe and wrap it. It starts after `prefix`, and hangs by `indent` or by that prefix.

    Every line with users' text goes through here.
    """
    text = re.sub(r"(##\w*)\[", r"\1\\x5b", visible(text))  # as `inert` does, while it can still be wrapped
    if not text.isascii():  # a filler makes textwrap count a wide character as two columns
        text = "".join(f"\0{char}" if unicodedata.east_asian_width(char) in "WF" else char for char in text)
    hanging = " " * (len(prefix) if indent is None else indent)
    wrapper = textwrap.TextWrapper(initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False)
    wrapper.break_long_words = not _TO_COPY.search(text)
    for width in (WIDTH, WIDTH - 3):
        wrapper.width = width
        lines = wrapper.wrap(text)
        # A colon that will be escaped, or a wide character parted from its filler, needs the narrower try.
        if not any(line.endswith("\0") or line.lstrip(" \0").startswith("::") for line in lines):
            break
    return [inert(line.replace("\0", "")) for line in lines]
