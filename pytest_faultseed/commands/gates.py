"""The gates of `estimate` and `merge`."""

from __future__ import annotations

import argparse
from dataclasses import replace

from pytest_faultseed.commands.base import argument
from pytest_faultseed.common.errors import InputError
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.settings import values

_HELP = {
    "fail_under": "exit with status 1 if a smaller share of the seeds is detected",
    "max_remaining": "exit with status 1 if the upper limit on remaining real faults is above X",
    "fail_over": "the same for the estimate that leaves out past fixes, or for that of a CSV log",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    for name, text in _HELP.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=argument(values.percent if name == "fail_under" else values.not_negative),
            metavar="PERCENT" if name == "fail_under" else "X",
            help=f"{text} (default: the run's own)",
        )


def with_limits(record: RunRecord, args: argparse.Namespace) -> RunRecord:
    given = {name: value for name in _HELP if (value := getattr(args, name, None)) is not None}
    if "max_remaining" in given and record.scope.diff:
        raise InputError(
            "--max-remaining gates a whole project, and this run seeded only a change. Leave it out."
        )
    return replace(record, settings=replace(record.settings, **given))
