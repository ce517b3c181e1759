"""What a subcommand gives to `cli`."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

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
