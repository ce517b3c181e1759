"""Findings at their places in the code: as SARIF 2.1.0, and as workflow commands for GitHub Actions."""

from __future__ import annotations

import json
import posixpath
from collections import Counter
from importlib.metadata import version
from typing import NamedTuple
from urllib.parse import quote

from pytest_faultseed.record.run import RunRecord, Seed
from pytest_faultseed.reports.sections import Detail, Item, sections
from pytest_faultseed.reports.seeds import Listings
from pytest_faultseed.reports.text import clip, visible

_SHOWN = 10  # by GitHub, of each level in a step


class Rule(NamedTuple):
    id: str
    title: str
    plural: str
    level: str  # SARIF's
    help: str


_RULES = {  # by the anchor of their section
    "unguarded": Rule(
        "unguarded-fix",
        "Unguarded fix",
        "unguarded fixes",
        "warning",
        "No test fails when this fix is undone: `faultseed show COMMIT` prints the patch.",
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
    rule: Rule
    item: Item
    lines: list[str]


def _findings(record: RunRecord) -> tuple[list[str], list[Finding]]:
    """The summary as lines, and each seed or fix once, under the first rule that it falls under."""
    summary, listings = [], Listings(record)
    findings: dict[str, Finding] = {}
    for section in sections(record, Detail(None)):
        summary += [f"{row.label}: {row.in_full}" for row in section.rows]
        summary += [*section.paragraphs, *section.warnings]
        if rule := _RULES.get(section.anchor):
            items = section.items
            if section.anchor == "faults":
                items = [child for fault in items for child in fault.children]
            for item in items:
                lines = item.as_lines(listings)[1:]
                if not item.trial:
                    lines = ["".join(item.title), rule.help.replace("COMMIT", item.label), *lines]
                findings.setdefault(item.label, Finding(rule, item, lines))
    return summary, list(findings.values())


def _path(seed: Seed, record: RunRecord) -> str:
    return posixpath.normpath(posixpath.join(record.scope.repository_prefix, seed.path))


def render_sarif(record: RunRecord) -> str:
    summary, findings = _findings(record)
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
        "properties": {"summary": list(map(visible, summary)), "dismissedSeeds": record.scope.dismissed},
        "results": [_result(finding, record) for finding in findings],
    }
    schema = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/os/schemas/sarif-schema-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=1) + "\n"


def _result(finding: Finding, record: RunRecord) -> dict[str, object]:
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
        file = {"uri": quote(_path(seed, record), errors="backslashreplace"), "uriBaseId": "%SRCROOT%"}
        region = {"startLine": seed.start[0], "startColumn": seed.start[1] + 1}
        region |= {"endLine": seed.end[0], "endColumn": seed.end[1] + 1}
        result["locations"] = [{"physicalLocation": {"artifactLocation": file, "region": region}}]
        if rule is _RULES["faults"]:
            replacement = {"deletedRegion": region, "insertedContent": {"text": seed.replacement}}
            result["fixes"] = [
                {"artifactChanges": [{"artifactLocation": file, "replacements": [replacement]}]}
            ]
    return result


def render_github(record: RunRecord) -> str:
    summary, findings = _findings(record)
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
            marks.append(_command(level, finding.lines, _properties(finding, record)))
    for rule, total in Counter(finding.rule for finding in findings).items():
        if marked[rule] < total:
            summary.append(f"{marked[rule]} of {total} {rule.plural} are marked: GitHub shows no more.")
    return "".join([_command(own_level, summary, {"title": "faultseed"}), *marks])


def _properties(finding: Finding, record: RunRecord) -> dict[str, object]:
    properties: dict[str, object] = {}
    if seed := finding.item.place:
        properties = {"file": _path(seed, record), "line": seed.start[0]}
        if finding.item.trial:
            properties["endLine"] = seed.end[0]
        if finding.item.trial and seed.start[0] == seed.end[0]:  # GitHub takes columns only within one line
            properties |= {"col": seed.start[1] + 1, "endColumn": max(seed.end[1], seed.start[1] + 1)}
    return {**properties, "title": f"{finding.rule.title} {finding.item.label}"}


def _command(level: str, lines: list[str], properties: dict[str, object]) -> str:
    pairs = ",".join(
        f"{key}={_escape(str(value)).replace(':', '%3A').replace(',', '%2C')}"
        for key, value in properties.items()
    )
    return f"::{level} {pairs}::" + "%0A".join(_escape(clip(line, 1000)) for line in lines) + "\n"


def _escape(text: str) -> str:
    return visible(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))
