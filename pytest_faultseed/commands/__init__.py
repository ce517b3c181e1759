"""The subcommands of `faultseed`, and what they share: their output, its layout, and argument types.

`cli` imports only the module that has the command's name, so that no command waits for another's imports.
"""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pytest_faultseed.reports.terminal import WIDTH
from pytest_faultseed.settings import values

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Output:
    """What a command returns. `text` is printed for people, `data` with --json. Bytes are written as is."""

    text: str | bytes
    data: Mapping[str, object]
    status: int = 0


def add_json_option(parser: argparse.ArgumentParser) -> None:
    """Add --json. `cli` does so for every command, and a command with subcommands for those."""
    parser.add_argument(
        "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
    )


def argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap a parser from `values`, so that argparse shows its message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert


def path_argument(text: str) -> Path:
    """Parse a path for argparse. `Path` itself would take an empty argument for the current folder."""
    return Path(argument(values.path)(text))


def given_options(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of these options that the command has, and the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows in columns below a title. The first row is the header, and no rows give no text."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([paragraphs([title]), *lines])


def paragraphs(sentences: Iterable[str | None], prefix: str = "") -> str:
    """Wrap each text that is not empty, and indent it after `prefix`."""
    hanging = " " * len(prefix)
    return "\n".join(
        textwrap.fill(text, WIDTH, initial_indent=prefix, subsequent_indent=hanging, break_on_hyphens=False)
        for text in sentences
        if text
    )


def page(*blocks: str) -> str:
    """Join the blocks that are not empty, with a blank line between."""
    return "\n\n".join(filter(None, blocks))
