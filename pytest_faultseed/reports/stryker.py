"""The mutation-testing report schema of Stryker, which its viewer and dashboard read."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from importlib.metadata import version

from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import RunRecord, Trial, from_spans
from pytest_faultseed.reports import seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.sections import Detail, sections

_STATUSES = {"detected": "Killed", "missed": "Survived", "unreached": "NoCoverage", "unmeasured": "Ignored"}


def render(record: RunRecord) -> str:
    listings = seeds.Listings(record)
    test_ids = [str(index) for index in range(len(record.tests))]  # short, as seeds repeat them
    files = {}
    for path, trials in seeds.grouped(record.seeds, lambda trial: trial.seed.path).items():
        # The viewer fails on a seed outside its source, and breaks lines only at \n.
        fits = all(listings.lines_of(trial.seed) for trial in trials)
        source = re.sub(r"\r(?!\n)", "\n", record.sources[path] if fits else _sketch(trials))
        lines = split_lines(source)
        mutants = [_mutant(trial, lines, test_ids) for trial in seeds.in_source_order(trials)]
        files[path] = {"language": "python", "source": source, "mutants": mutants}
    test_files: dict[str, dict[str, list[object]]] = {}
    for test_id, test in zip(test_ids, record.tests, strict=True):
        tests = test_files.setdefault(test.id.partition("::")[0], {"tests": []})["tests"]
        tests.append({"id": test_id, "name": test.id})
    headline: dict[str, str] = {}
    for row in summary.rows(record):  # each gate has the same label
        headline[row.label] = f"{headline.get(row.label, '')} {row.in_full}".lstrip()
    # Not among the mutants, whose score is that of the draw.
    lists = {section.anchor: section.items for section in sections(record, Detail(None))}
    extra = {"covers": explanation(record)}
    if record.past_faults:
        extra["unguarded fixes"] = [" ".join(fix.as_lines(listings)) for fix in lists.get("unguarded", ())]
    if record.baseline:
        extra["lost"] = [" ".join(loss.as_lines(listings)) for loss in lists.get("lost", ())]
    report = {
        "schemaVersion": "2",
        "thresholds": {"high": 80, "low": 60},
        "framework": {"name": "pytest-faultseed", "version": version("pytest-faultseed")},
        "config": {"randomState": record.random_state, **headline, **extra},
        "files": files,
        "testFiles": test_files,
    }
    return json.dumps(report, separators=(",", ":")) + "\n"


def _mutant(trial: Trial, lines: list[str], test_ids: list[str]) -> dict[str, object]:
    seed = trial.seed
    mutant: dict[str, object] = {
        "id": seed.id,
        "mutatorName": seed.operator,
        "replacement": seed.replacement,
        "location": {"start": _position(seed.start, lines), "end": _position(seed.end, lines)},
        "status": "Timeout" if trial.cause == "timeout" else _STATUSES[trial.status],
        "static": trial.at_import,
        "coveredBy": [test_ids[index] for index in sorted({*from_spans(trial.reached_by), *trial.hits})],
        "killedBy": [test_ids[index] for index in trial.hits] if trial.status == "detected" else [],
    }
    if trial.is_set_aside:
        mutant["status"] = "Ignored"
        is_fix = trial.left_out == "repairs"
        mutant["statusReason"] = "it repairs a failing test" if is_fix else f"dismissed: {trial.dismissal}"
    elif reason := trial.reason or trial.cause:
        mutant["statusReason"] = reason
    return mutant


def _position(place: tuple[int, int], lines: list[str]) -> dict[str, int]:
    """Columns start at 1, and count UTF-16 units as the viewer's JavaScript does."""
    line, column = place
    before = lines[line - 1][:column] if line <= len(lines) else ""
    return {"line": line, "column": column + 1 + sum(char > "\uffff" for char in before)}


def _sketch(trials: Sequence[Trial]) -> str:
    """Stands in for a source that the run file lacks: the seeds' own text in place, and blanks around it."""
    lines = [""] * max(trial.seed.end[0] for trial in trials)
    for trial in trials:
        first, column = trial.seed.start
        pieces = re.split(r"\r\n|\r|\n", trial.seed.original)
        for index, piece in zip(range(first - 1, len(lines)), pieces, strict=False):
            lines[index] = lines[index][:column].ljust(column) + piece + lines[index][column + len(piece) :]
            column = 0
    return "\n".join(lines) + "\n"
