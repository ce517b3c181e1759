"""`faultseed estimate`: the remaining real faults, from a run file, a log or a table of failures."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace

from pytest_faultseed import estimators, reports
from pytest_faultseed.commands import Output, argument, evidence, page, paragraphs, path_argument, table
from pytest_faultseed.commands.report import report_data
from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import Reading
from pytest_faultseed.estimators import EventLog, Growth, NotApplicable
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import Request, destinations, growth, summary
from pytest_faultseed.reports.growth import Findings
from pytest_faultseed.reports.html import growth_page
from pytest_faultseed.reports.text import inert
from pytest_faultseed.settings import values

_POOR_FIT = 0.01  # a p-value
_LABEL_WIDTH = 24
# The keys of a run file that --json repeats.
_DERIVED = (
    "no_estimate",
    "slip_ratio",
    "methods",
    "hit_rates",
    "warnings",
    "advice",
    "gate",
    "gates",
    "lost",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=path_argument,
        metavar="FILE",
        help="a run file; or a CSV file or xlsx workbook of failure times (FT), times between failures (IF), "
        "counts per period (T,FC) or hits (fault,kind,time)",
    )
    parser.add_argument(
        "--method",
        type=argument(values.one_of(*values.METHODS)),
        metavar="NAME",
        help=f"{', '.join(values.METHODS)} (default: a run file's own, exact for a log, else removal-mle)",
    )
    parser.add_argument(
        "--target",
        type=argument(values.positive),
        metavar="X",
        help="give the further testing after which X faults are expected to remain",
    )
    parser.add_argument(
        "--report",
        action="append",
        default=[],
        type=argument(reports.parse_request),
        metavar="html[:DEST]",
        help="also write a page (default: faultseed.html); a run file takes any report type",
    )
    evidence.add_gate_options(parser)
    evidence.add_options(parser)


def run(args: argparse.Namespace) -> Output:
    reports.check_requests(args.report, [args.file])
    found = evidence.load(args.file, args)
    if found.reading:
        return _of_data(found.record, found.reading, args)
    if args.target:
        raise InputError(
            "--target is for a log or a table of failures. For a run file, see `faultseed plan`."
        )
    record = found.record
    text, written = _deliver(args.report, lambda kind: reports.render(record, kind, verbose=True), record)
    return Output(text, _data(record, found.log) | {"reports": written}, status=int(record.failed_a_gate))


def _of_data(record: RunRecord, reading: Reading, args: argparse.Namespace) -> Output:
    """Report on a log or a table of failures."""
    if stray := [request.kind for request in args.report if request.kind not in ("html", "term")]:
        raise InputError(f"the {stray[0]} report is for a run file. Use --report html, or --json.")
    log, is_table = reading.log, reading.form != "log"
    try:
        curve = estimators.growth(log, record.settings.confidence, record.settings.theta)
    except NotApplicable:
        curve = None
    if is_table:
        record = _for_table(record, curve)
    name = args.file.name
    if reading.sheet:
        name += f", sheet {reading.sheet}"
    findings = Findings(name, record, log, is_table, reading.unit, curve, args.target)

    def render(kind: str) -> str:
        if kind == "html":
            return growth_page.render(findings, by_period=reading.form == "periods")
        return _describe(findings) + "\n"

    text, written = _deliver(args.report, render)
    about = {"form": reading.form, "sheet": reading.sheet or None, "unit": reading.unit or None}
    data = {**about, "duration": log.duration, "growth": growth.curve_data(findings), "reports": written}
    return Output(text, _data(record, log) | data, status=int(record.failed_a_gate))


def _for_table(record: RunRecord, curve: Growth | None) -> RunRecord:
    """Add what the fitted curve says. With no seeds, the estimate is only as good as that curve."""
    record = replace(record, advice=None)
    if not (curve and record.estimate and record.estimate.method == curve.estimate.method):
        return record
    if curve.trend == "not-slowing":  # at a steady pace the likelihood still has a faint peak
        warning = "The lower limit holds only if testing was even. If it grew harder, far fewer may remain."
        unknown = replace(record.estimate, remaining=None, std_error=None)
        return replace(record, estimate=unknown, warnings=(warning,) if unknown.lower else ())
    chance = curve.fit_p_value
    if chance is not None and chance < _POOR_FIT:
        warning = (
            "The finds stray from the fitted curve by more than chance explains, as when testing is "
            "uneven or the code changes. The limits do not allow for that, and are too narrow."
        )
        return replace(record, warnings=(warning, *record.warnings))
    return record


def _deliver(
    requests: Sequence[Request], render: Callable[[str], str], run: RunRecord | None = None
) -> tuple[str, list[dict[str, str | None]]]:
    """Make the reports. Return what to print, which is the summary if none is printed, and their JSON."""
    printed, lines, made = [], [], []
    for request in dict.fromkeys(requests):
        if request.destination is None:
            text = render(request.kind)
            printed.append(text)
        elif run:
            text = reports.deliver(run, request, verbose=True)
            lines.append(inert(text))
        else:
            text = render(request.kind)
            destinations.write(request.destination, text)
            lines.append(inert(f"{request.kind} report written to {request.destination}"))
        made.append(report_data(request, text))
    return "\n".join(printed or [render("term"), *lines]), made


def _data(record: RunRecord, log: EventLog) -> dict[str, object]:
    """Return the JSON keys that every kind of FILE has."""
    stored, settings = runfile.to_data(record), record.settings
    unknown = dict.fromkeys(("remaining", "lower", "upper", "std_error"))
    asked = {"method": settings.method, "confidence": settings.confidence, "found": log.found}
    return {
        **(stored["estimate"] or {**asked, **unknown, "notes": []}),
        "overall": stored["overall"],
        "theta": settings.theta,
        "seeded": log.seeded,
        "detected": log.detected,
        "sample_coverage": _sample_coverage(log),
        **{key: stored[key] for key in _DERIVED},
        "input_notes": record.notes,
    }


def _sample_coverage(log: EventLog) -> float | None:
    try:
        return estimators.sample_coverage(log)
    except NotApplicable:
        return None


def _describe(findings: Findings) -> str:
    """Return what is printed for a log or a table of failures."""
    record, is_table = findings.record, findings.is_table
    counts = [growth.found(findings), growth.remaining(findings)]
    if is_table:
        rows = [*counts, growth.trend(findings), growth.pace(findings)]
    else:
        rows = [growth.seeded(findings.log), *counts, summary.slip(record)]
    lines = []
    for row in filter(None, [*rows, *summary.gates(record)]):
        lines += [
            paragraphs([row.figure], row.label.ljust(_LABEL_WIDTH)),
            paragraphs([row.remark], " " * _LABEL_WIDTH),
        ]
    blocks = [
        "\n".join(filter(None, lines)),
        paragraphs([record.no_estimate, growth.scope(findings), record.advice]),
        _testing_needed(findings) if is_table or findings.target else "",
        paragraphs(record.warnings, "warning: "),
        paragraphs(summary.notes(record), "note: "),
    ]
    if not is_table:
        blocks += [
            table("methods side by side", summary.method_table(record)),
            paragraphs(summary.method_notes(record.methods), "  - "),
            _hit_rates(record, findings.log),
        ]
    return "\n".join(map(inert, page(*blocks).split("\n")))


def _testing_needed(findings: Findings) -> str:
    if rows := growth.need_table(findings):
        return page(table("testing needed (see --target)", rows), paragraphs([growth.curve_scope(findings)]))
    return paragraphs([growth.no_needs(findings)])


def _hit_rates(record: RunRecord, log: EventLog) -> str:
    title = "hit rate of the faults that remain"
    try:
        notes = [*estimators.hit_rate(log).notes]
    except NotApplicable as reason:
        return f"{title}: none\n{paragraphs([str(reason)], '  - ')}"
    coverage = estimators.sample_coverage(log)
    notes.append(f"Sample coverage {coverage:.3f}: the share of further hits due to known faults.")
    rows = [["model", "fit", "hits per time", "limits", "time to next"], *summary.hit_rate_table(record)[1:]]
    return page(table(title, rows), paragraphs(notes, "  - "))
