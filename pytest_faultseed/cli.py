"""The `faultseed` command. Each module in `commands` has `add_arguments(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import importlib
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from pytest_faultseed.commands import Output, add_json_option
from pytest_faultseed.common import InputError
from pytest_faultseed.reports.text import inert, inert_json

COMMANDS = {
    "estimate": "estimate the remaining faults from a run file, a log or a table of failures",
    "plan": "seeds, effort and design needed for a wanted precision",
    "simulate": "bias, spread and coverage of the estimators",
    "report": "make a report from a run file",
    "compare": "say what changed between two run files",
    "merge": "join the run files of shards",
    "show": "print a seed, or the undoing of a past fix, as a patch",
    "ledger": "read and correct the record of real faults, and dismiss seeds",
    "history": "list the past fixes that the estimate counts, and forecast those to come",
}
_NO_MEMORY = "there is not enough memory for this input. Give a smaller one, or allow more memory."


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, print its output or its error, and return the exit status."""
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    as_json = getattr(options, "json", False)
    try:
        output: Output = options.run(options)
        _show(inert_json(json.dumps(output.data, allow_nan=False)) if as_json else output.text)
    except (InputError, MemoryError) as error:
        message = str(error) if isinstance(error, InputError) else _NO_MEMORY
        print(*map(inert, f"faultseed: {message}".split("\n")), sep="\n", file=sys.stderr)
        if as_json:
            _show(inert_json(json.dumps({"error": message})))
        return 2
    except KeyboardInterrupt:
        return 130
    return output.status


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. Only the chosen command is imported, as the others may import scipy or mutmut."""
    chosen = arguments[0] if arguments else ""
    parser = argparse.ArgumentParser(prog="faultseed", description="How many real faults remain?")
    parser.add_argument("--version", action="version", version=version("pytest-faultseed"))
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name == chosen:
            command = importlib.import_module(f"pytest_faultseed.commands.{name}")
            add_json_option(subparser)
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    if chosen in ("report", "merge"):  # an option may stand amid their lists
        return subparsers.choices[chosen].parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def _show(text: str | bytes) -> None:
    """Write to stdout, whatever its encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if isinstance(text, bytes):
            sys.stdout.buffer.write(text)
        elif text:
            print(text.removesuffix("\n"))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    sys.exit(main())
