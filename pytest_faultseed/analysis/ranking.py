"""The undetected seeds by function, in the order in which they deserve a test.

Being undetected does not show where faults lie, and past fixes do a little: see docs/what-to-fix.md.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from pytest_faultseed.analysis.minor_edits import minor_kind
from pytest_faultseed.analysis.places import Part, Syntaxes
from pytest_faultseed.record.run import History, RunRecord, Trial

# From the edits that plainly change what the code decides, to those that often change nothing.
_DECISIONS = ("operator", "operator.unary", "keyword", "if_expression", "match", "assignment.augmented")
_SPELLINGS = ("string.wrap", "string.lower", "string.upper")


@dataclass(frozen=True, slots=True)
class Gap:
    """The undetected seeds of one function, or only its minor ones."""

    part: Part
    trials: tuple[Trial, ...]  # the most telling first
    fixes: tuple[str, ...]  # the commits that fixed it before
    minor: str | None  # what kind of edits they are, if few would write a test for them


def ranked(record: RunRecord) -> list[Gap]:
    syntaxes = Syntaxes(record.sources)
    groups: dict[tuple[Part, str | None], list[Trial]] = defaultdict(list)
    for trial in record.seeds:
        if trial.undetected:
            syntax = syntaxes[trial.seed.path]
            nodes = syntax.around(trial.seed)
            groups[syntax.part(nodes), minor_kind(nodes, is_run=trial.status != "unreached")].append(trial)
    fixed = _fixed_lines(record.history or History(0))
    gaps = []
    for (part, minor), trials in groups.items():
        fixes = dict.fromkeys(commit for line, commit in fixed[part.path] if part.first <= line <= part.last)
        trials.sort(key=lambda trial: (_weakness(trial), trial.seed.start, trial.seed.id))
        gaps.append(Gap(part, tuple(trials), tuple(fixes), minor))
    return sorted(gaps, key=_rank)


def _fixed_lines(history: History) -> dict[str, list[tuple[int, str]]]:
    """By path, each with its commit. An older run file has only the tested fixes."""
    places = [(repair.commit, *place) for repair in history.repairs for place in repair.places]
    lines = defaultdict(list)
    for commit, path, line in (*places, *((fix.commit, fix.path, fix.line) for fix in history.fixes)):
        lines[path].append((line, commit))
    return lines


def _weakness(trial: Trial) -> int:
    return 0 if trial.seed.operator in _DECISIONS else 2 if trial.seed.operator in _SPELLINGS else 1


def _rank(gap: Gap) -> tuple[bool, bool, int, int, int, str, int]:
    weakness, part = _weakness(gap.trials[0]), gap.part
    return bool(gap.minor), weakness == 2, -len(gap.fixes), weakness, -len(gap.trials), part.path, part.first
