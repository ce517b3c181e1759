"""`faultseed report`: any report from a run file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import asdict, replace

from pytest_faultseed import reports
from pytest_faultseed.commands import Output, argument, path_argument
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports.destinations import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run_file", type=path_argument, metavar="RUN", help="written by --faultseed-report=json:PATH"
    )
    parser.add_argument(
        "types", nargs="*", type=argument(reports.parse_request), metavar="TYPE[:DEST]", help="as --report"
    )
    add_report_options(parser)


def add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        action="append",
        default=[],
        type=argument(reports.parse_request),
        metavar="TYPE[:DEST]",
        help=f"{', '.join(KINDS)}; DEST - prints it; repeatable (default: term)",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="show every method, fault and reason")


def run(args: argparse.Namespace) -> Output:
    record = runfile.load(args.run_file)
    requests = [*args.types, *args.report] or [reports.parse_request("term")]
    reports.check_requests(requests, [args.run_file])
    return deliver_all(_completed(record), requests, verbose=args.verbose)


def _completed(record: RunRecord) -> RunRecord:
    """Analyse a record that lacks its figures. One that has them keeps them, even if the methods changed."""
    if record.overall or record.no_estimate or (record.estimate and record.slip_ratio):
        return record
    from pytest_faultseed.analysis.estimates import analyse  # scipy takes longer than most reports

    analysed, stated = analyse(record), record.estimate
    again = analysed.estimate
    if stated is None or (again and (again.lower, again.upper) == (stated.lower, stated.upper)):
        return analysed
    note = "The estimate is the run file's own. Its events give another, which `faultseed estimate` shows."
    return replace(record, slip_ratio=analysed.slip_ratio, notes=(*record.notes, note))


def deliver_all(record: RunRecord, requests: Sequence[reports.Request], *, verbose: bool) -> Output:
    """Write the reports that have a destination, and return the others to be printed."""
    texts = {
        request: reports.deliver(record, request, verbose=verbose) for request in dict.fromkeys(requests)
    }
    data = {
        "overall": record.overall and asdict(record.overall),
        "estimate": record.estimate and asdict(record.estimate),
        "no_estimate": record.no_estimate,
        "gate": record.gate and asdict(record.gate),
        "gates": [asdict(gate) for gate in record.gates],
        "lost": runfile.seed_data(record.lost),
        "past_faults": [asdict(fault) for fault in record.past_faults],
        "reports": [report_data(request, text) for request, text in texts.items()],
    }
    return Output("\n".join(text.removesuffix("\n") for text in texts.values()), data)


def report_data(request: reports.Request, text: str) -> dict[str, str | None]:
    """Describe a report for --json: where it was written, or else its text."""
    if request.destination:
        return {"type": request.kind, "path": str(request.destination), "text": None}
    return {"type": request.kind, "path": None, "text": text}
