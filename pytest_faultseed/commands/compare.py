"""`faultseed compare`: what changed between two run files."""

from __future__ import annotations

import argparse
from dataclasses import asdict, replace

from pytest_faultseed.analysis.comparison import compare, verdicts_by_id
from pytest_faultseed.commands import Output, path_argument
from pytest_faultseed.record import runfile
from pytest_faultseed.reports import terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("old", type=path_argument, metavar="OLD_RUN", help="the earlier run file")
    parser.add_argument("new", type=path_argument, metavar="NEW_RUN", help="the later one")


def run(args: argparse.Namespace) -> Output:
    old, new = runfile.load(args.old), runfile.load(args.new)
    changes, verdicts = compare(old, new), verdicts_by_id(new)
    data = asdict(changes)
    data["gained"] = runfile.seed_data(verdicts[name] for name in changes.gained)
    data["lost"] = runfile.seed_data(verdicts[name] for name in changes.lost)
    return Output(terminal.render_changes(replace(new, changes=changes)), data)
