"""`faultseed merge`: one run file from shards, and the gate that no shard can pass alone."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from pytest_faultseed import reports
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.commands.base import Output, argument
from pytest_faultseed.commands.report import add_report_options, deliver_all
from pytest_faultseed.record import runfile, shards
from pytest_faultseed.settings import values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_files", nargs="+", type=Path, metavar="RUN", help="the run file of every shard")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="OUT", help="the run file to write"
    )
    parser.add_argument(
        "--fail-over",
        type=argument(values.not_negative),
        metavar="X",
        help="fail when the upper limit on remaining real faults is above X (default: the shards' own)",
    )
    add_report_options(parser)


def run(args: argparse.Namespace) -> Output:
    record = shards.merge([(str(path), runfile.load(path)) for path in args.run_files])
    if args.fail_over is not None:
        record = replace(record, settings=replace(record.settings, fail_over=args.fail_over))
    record = analyse(record)
    requests = [*args.report, reports.Request("json", args.output)]
    if not any(request.kind.startswith("term") and not request.destination for request in requests):
        requests.insert(0, reports.parse_request("term"))
    reports.check_requests(requests, args.run_files)
    output = deliver_all(record, requests, verbose=args.verbose)
    return replace(output, status=1 if record.gate and not record.gate.passed else 0)
