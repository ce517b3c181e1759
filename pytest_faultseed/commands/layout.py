"""Plain tables and paragraphs for the commands on statistics."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

from pytest_faultseed.reports.terminal import WIDTH


def table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. No rows give no text."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([paragraphs([title]), *lines])


def paragraphs(sentences: Iterable[str | None], prefix: str = "") -> str:
    hanging = " " * len(prefix)
    return "\n".join(
        textwrap.fill(text, WIDTH, initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False)
        for text in sentences
        if text
    )


def page(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))
