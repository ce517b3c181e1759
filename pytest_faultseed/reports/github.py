"""Workflow commands that make GitHub Actions mark unguarded fixes and undetected seeds in a pull request."""

from __future__ import annotations

import posixpath

from pytest_faultseed.analysis.nearest import NearestTests
from pytest_faultseed.analysis.ranking import ranked
from pytest_faultseed.record.run import RunRecord, Trial
from pytest_faultseed.reports import baseline, gaps, past, seeds, summary
from pytest_faultseed.reports.explanation import explanation
from pytest_faultseed.reports.text import clip, visible

_SHOWN = 10  # of each level, per step


def render(record: RunRecord) -> str:
    failed = record.failed_a_gate
    levels = ["warning"] * _SHOWN + ["notice"] * (_SHOWN if failed else _SHOWN - 1)
    losses = baseline.losses(record)
    shown = {loss.trial.seed.id: loss for loss in losses[: _SHOWN - 1]}  # the summary is an error too
    fixes = past.unguarded(record)
    undetected = [
        (gap, trial) for gap in ranked(record) for trial in gap.trials if trial.seed.id not in shown
    ]
    # Each function has its first seed marked before any has a second.
    undetected.sort(key=lambda pair: (bool(pair[0].minor), pair[1] is not pair[0].trials[0]))
    fix_levels = levels[: min(len(fixes), _SHOWN)]
    levels = levels[len(fix_levels) :]
    lines = [
        *(f"{row.label}: {row.in_full}" for row in summary.rows(record)),
        *explanation(record),
        *filter(None, [past.theta_check(record)]),
        *summary.warnings(record),
    ]
    if len(fixes) > _SHOWN:
        lines.append(f"{_SHOWN} of {len(fixes)} unguarded fixes are marked: GitHub shows no more.")
    if len(undetected) > len(levels):
        lines.append(f"{len(levels)} of {len(undetected)} undetected seeds are marked: GitHub shows no more.")
    if len(losses) > len(shown):
        lines.append(f"{len(shown)} of {len(losses)} lost seeds are marked: GitHub shows no more.")
    listings, prefix = seeds.Listings(record), record.scope.repository_prefix
    marks = [_unguarded(level, fix, prefix) for level, fix in zip(fix_levels, fixes, strict=False)]
    marks += [
        _mark("error", "Lost", loss.trial, [loss.sentence], listings, prefix) for loss in shown.values()
    ]
    tests = NearestTests(record)
    for level, (gap, trial) in zip(levels, undetected, strict=False):
        where = [f"In {gaps.title(gap)}."] if gap.part.name else []
        remarks = [seeds.reach(trial), *where, *_nearest(gaps.nearest_test(gap, tests))]
        marks.append(_mark(level, "Undetected", trial, remarks, listings, prefix))
    return "".join([_command("error" if failed else "notice", lines, {"title": "faultseed"}), *marks])


def _unguarded(level: str, fix: past.Unguarded, prefix: str) -> str:
    properties: dict[str, object] = {}
    if fix.place:
        path, _, line = fix.place.rpartition(":")
        properties = {"file": posixpath.normpath(posixpath.join(prefix, path)), "line": line}
    how = f"No test fails when this fix is undone: `faultseed show {fix.commit}` prints the patch."
    lines = [fix.fault.subject, how, *_nearest(fix.nearest_test)]
    return _command(level, lines, {**properties, "title": f"Unguarded fix {fix.commit}"})


def _nearest(test: str | None) -> list[str]:
    return [f"Nearest test: {test}"] if test else []


def _mark(
    level: str, kind: str, trial: Trial, remarks: list[str], listings: seeds.Listings, prefix: str
) -> str:
    seed = trial.seed
    properties: dict[str, object] = {
        "file": posixpath.normpath(posixpath.join(prefix, seed.path)),
        "line": seed.start[0],
        "endLine": seed.end[0],
    }
    if seed.start[0] == seed.end[0]:  # GitHub takes columns only within one line
        properties |= {"col": seed.start[1] + 1, "endColumn": max(seed.end[1], seed.start[1] + 1)}
    properties["title"] = f"{kind} seeded fault {seed.id}"
    return _command(level, [" -> ".join(listings.edit(seed, 120)), *remarks], properties)


def _command(level: str, lines: list[str], properties: dict[str, object]) -> str:
    pairs = ",".join(
        f"{key}={_escape(str(value)).replace(':', '%3A').replace(',', '%2C')}"
        for key, value in properties.items()
    )
    return f"::{level} {pairs}::" + "%0A".join(_escape(clip(line, 1000)) for line in lines) + "\n"


def _escape(text: str) -> str:
    return visible(text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A"))
