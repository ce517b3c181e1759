"""The reports that other programs read: SARIF 2.1.0, GitHub Actions' annotations, and Stryker's schema."""

from __future__ import annotations

import json
import posixpath
import re
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from typing import NamedTuple
from urllib.parse import quote

from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import RunRecord, Seed, Trial, from_spans
from pytest_faultseed.reports import summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.sections import Detail, Item, sections
from pytest_faultseed.reports.seeds import Listings, grouped, in_source_order
from pytest_faultseed.reports.text import clip, visible

_SHOWN = 10  # by GitHub, of each level in a step
_UNGUARDED = "No test fails when this fix is undone: `faultseed show {}` prints the patch."
_STRYKER = {"detected": "Killed", "missed": "Survived", "unreached": "NoCoverage", "unmeasured": "Ignored"}


class Rule(NamedTuple):
    """A kind of finding."""

    id: str
    title: str
    plural: str
    level: str  # SARIF's
    help: str


_RULES = {  # by the anchor of their section
    "unguarded": Rule(
        "unguarded-fix", "Unguarded fix", "unguarded fixes", "warning", _UNGUARDED.format("COMMIT")
    ),
    "lost": Rule(
        "lost-seed",
        "Lost seeded fault",
        "lost seeds",
        "error",
        "The tests detected this edit in the baseline, and no longer do.",
    ),
    "faults": Rule(
        "possible-fix",
        "Possible fix",
        "possible fixes",
        "warning",
        "A failing test passes with this edit: `faultseed show ID` prints the patch.",
    ),
    "undetected": Rule(
        "undetected-seed",
        "Undetected seeded fault",
        "undetected seeds",
        "warning",
        "No test fails with this edit. Write one that does, or use `faultseed ledger dismiss`.",
    ),
}


class Finding(NamedTuple):
    """A seed or a fix to mark in the code, with its message."""

    rule: Rule
    item: Item
    lines: list[str]


def _findings(record: RunRecord) -> tuple[list[str], list[Finding]]:
    """Return the summary as lines, and each seed or fix once, under the first rule that it falls under."""
    overview, listings = [], Listings(record)
    findings: dict[str, Finding] = {}
    for section in sections(record, Detail(None)):
        overview += [f"{row.label}: {row.in_full}" for row in section.rows]
        overview += [*section.paragraphs, *section.warnings]
        if section.anchor not in _RULES:
            continue
        items = section.items
        if section.anchor == "faults":
            items = [child for fault in items for child in fault.children]
        for item in items:
            lines = _details(item, listings)
            if section.anchor == "unguarded":
                lines = ["".join(item.title), _UNGUARDED.format(item.label), *lines]
            findings.setdefault(item.label, Finding(_RULES[section.anchor], item, lines))
    return overview, list(findings.values())


def _details(item: Item, listings: Listings) -> list[str]:
    """Return what an item says below its title, as lines of plain text."""
    lines = []
    if item.trial:
        lines.append(" -> ".join(listings.edit(item.trial.seed, 120)))
    lines += map("".join, item.remarks)
    if item.heading:
        lines.append(f"In {''.join(item.heading)}.")
    if item.test:
        lines.append(f"Nearest test: {item.test}")
    return lines


def _path_in_repository(seed: Seed, record: RunRecord) -> str:
    return posixpath.normpath(posixpath.join(record.scope.repository_prefix, seed.path))


def render_sarif(record: RunRecord) -> str:
    overview, findings = _findings(record)
    rules = [
        {
            "id": rule.id,
            "shortDescription": {"text": rule.title},
            "fullDescription": {"text": rule.help},
            "help": {"text": rule.help},
            "defaultConfiguration": {"level": rule.level},
        }
        for rule in _RULES.values()
    ]
    run = {
        "tool": {"driver": {"name": "faultseed", "version": version("pytest-faultseed"), "rules": rules}},
        "columnKind": "unicodeCodePoints",
        "invocations": [{"executionSuccessful": not (record.stopped or record.scope.partial)}],
        "properties": {"summary": list(map(visible, overview)), "dismissedSeeds": record.scope.dismissed},
        "results": [_sarif_result(finding, record) for finding in findings],
    }
    schema = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/os/schemas/sarif-schema-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=1) + "\n"


def _sarif_result(finding: Finding, record: RunRecord) -> dict[str, object]:
    rule, item, lines = finding
    text = "\n".join(clip(visible(line), 1000) for line in [f"{rule.title} {item.label}", *lines])
    result: dict[str, object] = {
        "ruleId": rule.id,
        "level": "note" if item.is_minor else rule.level,
        # In a message, braces mark a placeholder, and [text](target) a link.
        "message": {"text": text.replace("{", "{{").replace("}", "}}").replace("](", "] (")},
        "partialFingerprints": {"faultseedId/v1": item.label},
    }
    if seed := item.place:
        file = {
            "uri": quote(_path_in_repository(seed, record), errors="backslashreplace"),
            "uriBaseId": "%SRCROOT%",
        }
        region = {"startLine": seed.start[0], "startColumn": seed.start[1] + 1}
        region |= {"endLine": seed.end[0], "endColumn": seed.end[1] + 1}
        result["locations"] = [{"physicalLocation": {"artifactLocation": file, "region": region}}]
        if rule is _RULES["faults"]:
            replacement = {"deletedRegion": region, "insertedContent": {"text": seed.replacement}}
            change = {"artifactLocation": file, "replacements": [replacement]}
            result["fixes"] = [{"artifactChanges": [change]}]
    return result


def render_github(record: RunRecord) -> str:
    """Return workflow commands: the summary, and as many findings as GitHub shows."""
    overview, findings = _findings(record)
    own_level = "error" if record.failed_a_gate else "notice"
    room = Counter({"error": _SHOWN, "warning": _SHOWN, "notice": _SHOWN})
    room[own_level] -= 1
    marks, marked = [], Counter[Rule]()
    for finding in findings:
        levels = ("error",) if finding.rule.level == "error" else ("warning", "notice")
        level = next((level for level in levels if room[level]), None)
        if level and (finding.rule is _RULES["undetected"] or marked[finding.rule] < _SHOWN):
            room[level] -= 1
            marked[finding.rule] += 1
            marks.append(_github_command(level, finding.lines, _github_properties(finding, record)))
    for rule, total in Counter(finding.rule for finding in findings).items():
        if marked[rule] < total:
            overview.append(f"{marked[rule]} of {total} {rule.plural} are marked: GitHub shows no more.")
    return "".join([_github_command(own_level, overview, {"title": "faultseed"}), *marks])


def _github_properties(finding: Finding, record: RunRecord) -> dict[str, object]:
    properties: dict[str, object] = {}
    if seed := finding.item.place:
        properties = {"file": _path_in_repository(seed, record), "line": seed.start[0]}
        if finding.item.trial:
            properties["endLine"] = seed.end[0]
        if finding.item.trial and seed.start[0] == seed.end[0]:  # GitHub takes columns only within one line
            properties |= {"col": seed.start[1] + 1, "endColumn": max(seed.end[1], seed.start[1] + 1)}
    return {**properties, "title": f"{finding.rule.title} {finding.item.label}"}


def _github_command(level: str, lines: list[str], properties: dict[str, object]) -> str:
    pairs = ",".join(
        f"{key}={_github_escape(str(value)).replace(':', '%3A').replace(',', '%2C')}"
        for key, value in properties.items()
    )
    return f"::{level} {pairs}::" + "%0A".join(_github_escape(clip(line, 1000)) for line in lines) + "\n"


def _github_escape(text: str) -> str:
    return visible(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))


def render_stryker(record: RunRecord) -> str:
    """Return the report that Stryker's viewer and dashboard read."""
    listings = Listings(record)
    test_ids = [str(index) for index in range(len(record.tests))]  # short, as seeds repeat them
    files = {}
    for path, trials in grouped(record.seeds, lambda trial: trial.seed.path).items():
        # The viewer fails on a seed outside its source, and breaks lines only at \n.
        fits = all(listings.lines_of(trial.seed) for trial in trials)
        source = re.sub(r"\r(?!\n)", "\n", record.sources[path] if fits else _sketch(trials))
        lines = split_lines(source)
        mutants = [_mutant(trial, lines, test_ids) for trial in in_source_order(trials)]
        files[path] = {"language": "python", "source": source, "mutants": mutants}
    test_files: dict[str, dict[str, list[object]]] = {}
    for test_id, test in zip(test_ids, record.tests, strict=True):
        tests = test_files.setdefault(test.id.partition("::")[0], {"tests": []})["tests"]
        tests.append({"id": test_id, "name": test.id})
    report = {
        "schemaVersion": "2",
        "thresholds": {"high": 80, "low": 60},
        "framework": {"name": "pytest-faultseed", "version": version("pytest-faultseed")},
        "config": _stryker_config(record, listings),
        "files": files,
        "testFiles": test_files,
    }
    return json.dumps(report, separators=(",", ":")) + "\n"


def _stryker_config(record: RunRecord, listings: Listings) -> dict[str, object]:
    """Return the summary, and the findings that are kept from the mutants so that the score is the draw's."""
    config: dict[str, object] = {"randomState": record.random_state}
    for row in summary.rows(record):  # each gate has the same label
        config[row.label] = f"{config.get(row.label, '')} {row.in_full}".lstrip()
    config["covers"] = explanation(record)
    lists = {section.anchor: section.items for section in sections(record, Detail(None))}

    def one_line(item: Item) -> str:
        return " ".join([item.label, "".join(item.title), *_details(item, listings)])

    if record.past_faults:
        config["unguarded fixes"] = [one_line(fix) for fix in lists.get("unguarded", ())]
    if record.baseline:
        config["lost"] = [one_line(seed) for seed in lists.get("lost", ())]
    return config


def _mutant(trial: Trial, lines: list[str], test_ids: list[str]) -> dict[str, object]:
    seed = trial.seed
    mutant: dict[str, object] = {
        "id": seed.id,
        "mutatorName": seed.operator,
        "replacement": seed.replacement,
        "location": {"start": _position(seed.start, lines), "end": _position(seed.end, lines)},
        "status": "Timeout" if trial.cause == "timeout" else _STRYKER[trial.status],
        "static": trial.at_import,
        "coveredBy": [test_ids[index] for index in sorted({*from_spans(trial.reached_by), *trial.hits})],
        "killedBy": [test_ids[index] for index in trial.hits] if trial.status == "detected" else [],
    }
    if trial.left_out == "repairs":
        mutant.update(status="Ignored", statusReason="it repairs a failing test")
    elif trial.left_out == "dismissed":
        mutant.update(status="Ignored", statusReason=f"dismissed: {trial.dismissal}")
    elif trial.reason or trial.cause:
        mutant["statusReason"] = trial.reason or trial.cause
    return mutant


def _position(place: tuple[int, int], lines: list[str]) -> dict[str, int]:
    """Return a place as the viewer's JavaScript counts it: columns from 1, in UTF-16 units."""
    line, column = place
    before = lines[line - 1][:column] if line <= len(lines) else ""
    return {"line": line, "column": column + 1 + sum(char > "\uffff" for char in before)}


def _sketch(trials: Sequence[Trial]) -> str:
    """Make up a source that the run file lacks: the seeds' own text in place, and blanks around it."""
    lines = [""] * max(trial.seed.end[0] for trial in trials)
    for trial in trials:
        first, column = trial.seed.start
        pieces = re.split(r"\r\n|\r|\n", trial.seed.original)
        for index, piece in zip(range(first - 1, len(lines)), pieces, strict=False):
            lines[index] = lines[index][:column].ljust(column) + piece + lines[index][column + len(piece) :]
            column = 0
    return "\n".join(lines) + "\n"
