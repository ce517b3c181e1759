"""What `estimate` prints for a log or a table of failures."""

from __future__ import annotations

from pytest_faultseed import estimators
from pytest_faultseed.commands.layout import page, paragraphs, table
from pytest_faultseed.estimators import EventLog, NotApplicable
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import growth, summary
from pytest_faultseed.reports.growth import Findings
from pytest_faultseed.reports.text import inert


def describe(findings: Findings) -> str:
    record, is_table = findings.record, findings.is_table
    rows = [growth.found(findings), growth.remaining(findings)]
    extra = [growth.trend(findings), growth.pace(findings)] if is_table else [summary.slip(record)]
    rows = [
        *[growth.seeded(findings.log)] * (not is_table),
        *rows,
        *filter(None, extra),
        *summary.gates(record),
    ]
    blocks = [
        "\n".join(
            paragraphs([text], label.ljust(24))
            for row in rows
            for label, text in ((row.label, row.figure), ("", row.remark))
            if text
        ),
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
