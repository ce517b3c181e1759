"""`faultseed estimate`: the remaining real faults, from a run file or a CSV log."""

from __future__ import annotations

import argparse
from pathlib import Path

from pytest_faultseed import estimators
from pytest_faultseed.commands import evidence, gates
from pytest_faultseed.commands.base import Output, argument
from pytest_faultseed.commands.layout import page, paragraphs, table
from pytest_faultseed.estimators import EventLog, NotApplicable
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import summary, terminal
from pytest_faultseed.reports.text import percent
from pytest_faultseed.settings import values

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
        "file", type=Path, metavar="FILE", help="a run file, or a CSV log with the columns fault,kind,time"
    )
    parser.add_argument(
        "--method",
        type=argument(values.one_of(*values.METHODS)),
        metavar="NAME",
        help=f"{', '.join(values.METHODS)} (default: a run file's own, else exact)",
    )
    gates.add_options(parser)
    evidence.add_options(parser)


def run(args: argparse.Namespace) -> Output:
    found = evidence.load(args.file, args)
    record, log = found.record, found.log
    text = terminal.render(record, verbose=True) if found.from_run else _describe(record, log)
    return Output(text, _data(record, log), status=int(record.failed_a_gate))


def _data(record: RunRecord, log: EventLog) -> dict[str, object]:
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


def _describe(record: RunRecord, log: EventLog) -> str:
    return page(
        "\n".join(paragraphs([row.in_full], row.label.ljust(24)) for row in _headline(record, log)),
        paragraphs([record.no_estimate, _scope(record, log), record.advice]),
        paragraphs(record.warnings, "warning: "),
        paragraphs(summary.notes(record), "note: "),
        table("methods side by side", summary.method_table(record)),
        paragraphs(summary.method_notes(record), "  - "),
        _hit_rates(record, log),
    )


def _hit_rates(record: RunRecord, log: EventLog) -> str:
    title = "hit rate of the faults that remain"
    try:
        notes = [*estimators.hit_rate(log).notes]
    except NotApplicable as reason:
        return f"{title}: none\n{paragraphs([str(reason)], '  - ')}"
    notes.append(
        f"Sample coverage {_sample_coverage(log):.3f}: the share of further hits due to known faults."
    )
    rows = [["model", "fit", "hits per time", "limits", "time to next"], *summary.hit_rate_table(record)[1:]]
    return page(table(title, rows), paragraphs(notes, "  - "))


def _headline(record: RunRecord, log: EventLog) -> list[summary.Row]:
    seeds = "none"
    if log.seeded:
        seeds = f"{log.detected} of {log.seeded} detected ({percent(log.detected, log.seeded)})"
    remaining = summary.Row("remaining real faults", "no estimate")
    if record.estimate:
        remaining = summary.figures_row(remaining.label, record.estimate, known=bool(log.found))
    rows = summary.Row("seeded faults", seeds), summary.Row("real faults found", str(log.found)), remaining
    return [row for row in (*rows, summary.slip(record), *summary.gates(record)) if row]


def _scope(record: RunRecord, log: EventLog) -> str:
    low, high = record.settings.theta
    theta = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    sentences = [f"Method {record.settings.method}, theta {theta}."]
    if not log.found:
        sentences.append("The log has no real fault, which does not show that there is none.")
    if log.seeded:
        sentences.append("The figures cover real faults that this testing could find as it finds the seeds.")
    elif record.settings.method in ("exact", "mills"):
        sentences.append("Give --seeded, or choose a --method that needs no seeds: see the table below.")
    return " ".join(sentences)
