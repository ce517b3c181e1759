"""A repository's fix commits, newest first, as far back as there is time for."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.faults.history.diffs import (
    MOST_LINES,
    Change,
    changes_of,
    ignored_revisions,
    written_at,
)
from pytest_faultseed.faults.history.paths import CodePaths, find_code
from pytest_faultseed.faults.history.repository import OutOfTimeError, Repository
from pytest_faultseed.faults.history.subjects import DEFAULT_PATTERN, announces_fix

MOST_COMMITS = 50_000
# Ages take a blame each, which is nearly all of the cost and grows with the history. Few give a mean.
_MOST_DATED, _FEWEST_DATED, _COMMITS_BLAMED = 200, 40, 200_000
_FEW_COMMITS = 2_000
_BATCH = 100

_Candidate = tuple[float, str, str]  # time, commit, subject


@dataclass(frozen=True, slots=True)
class Fix:
    commit: str
    subject: str
    fixed: float
    written: float | None = None  # None: not looked up, or the fix only adds files


@dataclass(frozen=True, slots=True)
class Mined:
    fixes: tuple[Fix, ...]  # newest first
    born: float  # when the code began, as far as is known
    start: float  # every fix from here to `end` is in `fixes`
    end: float
    cut: bool = False  # older commits were not read
    hurried: bool = False  # time ran out, and another run will get further


def mine(
    repository: Repository,
    head: str,
    sources: Sequence[str] | None,
    pattern: str | None,
    until: float | None,
    most_dated: int | None = None,
) -> Mined:
    """Raises OutOfTimeError if not even the newest commits could be listed."""
    tip = repository.tip(head, until) or head
    hurried = False
    try:
        candidates, start, end, cut, listed = _candidates(repository, tip, pattern, until, MOST_COMMITS)
    except OutOfTimeError:
        hurried = True
        candidates, start, end, cut, listed = _candidates(repository, tip, pattern, until, _FEW_COMMITS)
    most_dated = most_dated or min(_MOST_DATED, max(_FEWEST_DATED, _COMMITS_BLAMED // max(listed, 1)))
    ignored = ignored_revisions(repository)
    code = find_code(repository, head, sources)
    born = code.born or start
    candidates = [candidate for candidate in candidates if candidate[1] not in ignored]

    found: list[tuple[Fix, list[Change]]] = []
    picked: set[object] = set()
    dated = 0
    try:
        for position, (fixed, commit, subject) in enumerate(candidates):
            unread = fixed
            changes = _small_change(repository, candidates, position, code)
            # A fix picked onto a second branch keeps its subject, its author's date and its size.
            likeness = (fixed, subject, *((change[1], change[2]) for change in changes))
            if changes and likeness not in picked:
                picked.add(likeness)
                found.append((Fix(commit, subject, fixed), changes))
            # Counts and ages take turns, so that both are there whenever time runs out.
            if (
                position % 10 == 9
                and dated < min(len(found), most_dated)
                and _undiffed(repository, candidates)
            ):
                _date(repository, found, dated, ignored)
                dated += 1
    except OutOfTimeError:
        hurried = cut = True
        start = unread
    for position in range(dated, min(len(found), most_dated)):
        try:
            _date(repository, found, position, ignored)
        except OutOfTimeError:
            hurried = True
    fixes = tuple(fix for fix, _ in found)
    return Mined(fixes, born, max(start, born), end, cut, hurried or not code.complete)


def _undiffed(repository: Repository, candidates: list[_Candidate]) -> bool:
    return repository.recall(f"changes {candidates[-1][1]}") is None


def _candidates(
    repository: Repository, tip: str, pattern: str | None, until: float | None, most: int
) -> tuple[list[_Candidate], float, float, bool, int]:
    """The commits whose subject fits, the times that the listing spans, if it was cut, and its length."""

    def listing() -> tuple[list[_Candidate], float, float, bool, int]:
        options = ("--no-merges", f"--max-count={most}", "--encoding=UTF-8", "--format=%at %ct %H %s")
        rows = repository.ask("rev-list", *options, tip, "--", share=0.5).split("\n")[1::2]
        commits = [
            (min(float(authored), float(committed)), commit, subject)
            for authored, committed, commit, subject in (row.split(" ", 3) for row in rows)
            if authored and committed
        ]
        # One commit from a wrong clock, in 1970 or in the future, would stretch the whole history.
        latest = time.time() + 86400 if until is None else until
        past = [commit for commit in commits if 1e8 < commit[0] <= latest]
        times = [commit[0] for commit in past]
        end = max(times, default=0.0) if until is None else until
        cut = len(rows) == most
        start = float(rows[-1].split(" ")[1]) if cut else min(times, default=end)
        fitting = [commit for commit in past if commit[0] >= start and announces_fix(commit[2], pattern)]
        return sorted(fitting, reverse=True), start, end, cut, len(rows)

    return repository.remembered(f"commits {most}", (tip, pattern or DEFAULT_PATTERN, until), listing)


def _small_change(
    repository: Repository, candidates: list[_Candidate], position: int, code: CodePaths
) -> list[Change]:
    """What the commit changes in the code, or nothing if that is too much for a fix."""
    slot = f"changes {candidates[position][1]}"
    if repository.recall(slot) is None:
        batch = [commit for _, commit, _ in candidates[position : position + _BATCH]]
        unknown = [commit for commit in batch if repository.recall(f"changes {commit}") is None]
        for commit, changes in changes_of(repository, unknown).items():
            repository.keep(f"changes {commit}", changes)
    ours = [change for change in repository.recall(slot) if change[0] in code or change[1] in code]
    return ours if sum(change[2] for change in ours) <= MOST_LINES else []


def _date(
    repository: Repository, found: list[tuple[Fix, list[Change]]], position: int, ignored: list[str]
) -> None:
    fix, changes = found[position]
    written = repository.remembered(
        f"written {fix.commit}",
        ([change[0] for change in changes], ignored),
        lambda: written_at(repository, fix.commit, changes, ignored),
    )
    if written is not None:
        found[position] = replace(fix, written=min(written, fix.fixed)), changes
