"""Workflow commands that make GitHub Actions mark undetected seeds in a pull request."""

from __future__ import annotations

import posixpath

from pytest_faultseed.record.run import RunRecord, Trial
from pytest_faultseed.reports import baseline, seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.text import clip, visible

_SHOWN = 10  # of each level, per step


def render(record: RunRecord) -> str:
    failed = record.failed_a_gate
    levels = ["warning"] * _SHOWN + ["notice"] * (_SHOWN if failed else _SHOWN - 1)
    losses = baseline.losses(record)
    shown = {loss.trial.seed.id: loss for loss in losses[: _SHOWN - 1]}  # the summary is an error too
    undetected = [trial for trial in seeds.undetected(record) if trial.seed.id not in shown]
    lines = [
        *(f"{row.label}: {row.in_full}" for row in summary.rows(record)),
        *explanation(record),
        *summary.warnings(record),
    ]
    if len(undetected) > len(levels):
        lines.append(f"{len(levels)} of {len(undetected)} undetected seeds are marked: GitHub shows no more.")
    if len(losses) > len(shown):
        lines.append(f"{len(shown)} of {len(losses)} lost seeds are marked: GitHub shows no more.")
    listings, prefix = seeds.Listings(record), record.scope.repository_prefix
    marks = [_mark("error", "Lost", loss.trial, loss.sentence, listings, prefix) for loss in shown.values()]
    marks += [
        _mark(level, "Undetected", trial, seeds.reach(trial), listings, prefix)
        for level, trial in zip(levels, undetected, strict=False)
    ]
    return "".join([_command("error" if failed else "notice", lines, {"title": "faultseed"}), *marks])


def _mark(level: str, kind: str, trial: Trial, remark: str, listings: seeds.Listings, prefix: str) -> str:
    seed = trial.seed
    properties: dict[str, object] = {
        "file": posixpath.normpath(posixpath.join(prefix, seed.path)),
        "line": seed.start[0],
        "endLine": seed.end[0],
    }
    if seed.start[0] == seed.end[0]:  # GitHub takes columns only within one line
        properties |= {"col": seed.start[1] + 1, "endColumn": max(seed.end[1], seed.start[1] + 1)}
    properties["title"] = f"{kind} seeded fault {seed.id}"
    return _command(level, [" -> ".join(listings.edit(seed, 120)), remark], properties)


def _command(level: str, lines: list[str], properties: dict[str, object]) -> str:
    pairs = ",".join(
        f"{key}={_escape(str(value)).replace(':', '%3A').replace(',', '%2C')}"
        for key, value in properties.items()
    )
    return f"::{level} {pairs}::" + "%0A".join(_escape(clip(line, 1000)) for line in lines) + "\n"


def _escape(text: str) -> str:
    return visible(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))
