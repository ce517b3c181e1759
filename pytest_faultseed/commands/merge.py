"""`faultseed merge`: one run file from shards, and the gates that no shard can pass alone."""

from __future__ import annotations

import argparse
from dataclasses import replace

from pytest_faultseed import reports
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.commands import Output, evidence, path_argument
from pytest_faultseed.commands.report import add_report_options, deliver_all
from pytest_faultseed.record import runfile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run_files", nargs="+", type=path_argument, metavar="RUN", help="the run file of every shard"
    )
    parser.add_argument(
        "-o", "--output", required=True, type=path_argument, metavar="OUT", help="the run file to write"
    )
    evidence.add_gate_options(parser)
    add_report_options(parser)


def run(args: argparse.Namespace) -> Output:
    record = runfile.merge([(str(path), runfile.load(path)) for path in args.run_files])
    record = analyse(evidence.with_gates(record, args))
    requests = [*args.report, reports.Request("json", args.output)]
    if not any(request.kind.startswith("term") and not request.destination for request in requests):
        requests.insert(0, reports.parse_request("term"))
    reports.check_requests(requests, args.run_files)
    output = deliver_all(record, requests, verbose=args.verbose)
    return replace(output, status=int(record.failed_a_gate))
