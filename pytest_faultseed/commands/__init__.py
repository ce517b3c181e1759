"""The subcommands of `faultseed`, a file each.

What a subcommand gives to `cli`.

Plain tables and paragraphs for the commands on statistics.
"""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pytest_faultseed.reports.terminal import WIDTH
from pytest_faultseed.settings import values

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Output:
    """`text` is printed for people, `data` with --json. Bytes are written as they are."""

    text: str | bytes
    data: Mapping[str, object]
    status: int = 0


def add_json_option(parser: argparse.ArgumentParser) -> None:
    """`cli` adds it to every command; a command with subcommands adds it to those."""
    parser.add_argument(
        "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
    )


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Make argparse show the message of a parser from `values`."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert


def path_argument(text: str) -> Path:
    """For argparse's `type`. `Path` itself takes an empty argument for the current folder."""
    return Path(argument(values.path)(text))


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
