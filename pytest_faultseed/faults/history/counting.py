"""Counting the tested fixes that still stand. No clock and no cache has a say, so the count is repeatable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history import subjects
from pytest_faultseed.faults.history.changes import Change, Files, changes_of
from pytest_faultseed.faults.history.changes import Project as Project
from pytest_faultseed.faults.history.commits import Commit, Log, PullRequest
from pytest_faultseed.faults.history.repository import NoHistoryError, Repository, trouble
from pytest_faultseed.faults.history.standing import Code, written_by
from pytest_faultseed.record.run import History, PastFix, Repair

MOST_READ = 25_000  # pull requests that may be fixes; of more, a sample is read


@dataclass(frozen=True, slots=True)
class Fix:
    """A small pull request that fixed the code, with a test or without."""

    request: PullRequest
    commit: Commit  # that it goes by
    change: Change
    why: str  # it is taken for a fix
    stands: bool = False  # some line of it is still there


@dataclass(frozen=True, slots=True)
class Reading:
    history: History
    fixes: tuple[Fix, ...] = ()  # newest first


def size_only(project: Project, why: str) -> History:
    return History(Code(project.texts).lines, unusable=why)


def count_fixes(
    project: Project, pattern: str | None = None, tip: str | None = None, most: int = MOST_READ
) -> History:
    """From the commits up to `tip`, by default HEAD."""
    return read_or_explain(project, pattern, tip, most).history


def read_or_explain(
    project: Project, pattern: str | None, tip: str | None = None, most: int = MOST_READ
) -> Reading:
    """If git cannot be read, the history says why."""
    try:
        return read_fixes(Repository(project.root), project, pattern, tip, most)
    except (GitError, NoHistoryError) as error:
        return Reading(size_only(project, trouble(error)))


def read_fixes(
    repository: Repository,
    project: Project,
    pattern: str | None,
    tip: str | None = None,
    most: int = MOST_READ,
) -> Reading:
    """Raises GitError and NoHistoryError."""
    head = repository.head()
    files = Files(repository, tip, project)
    log = Log(repository, tip or head)
    requests = [request for request in log.pull_requests() if _may_be_a_fix(request, pattern)]
    # Ids are as good as random, and the lowest stay nearly the same as commits are added.
    sample = set(sorted(request.head.id for request in requests)[:most])
    read = [request for request in requests if request.head.id in sample]
    fixes = [
        fix for fix in _fixes(repository, read, files, pattern) if not log.is_void(fix.request, fix.commit)
    ]
    code = Code({path: project.texts[name] for path, name in files.seeded.items()})
    sampled = len(sample) / len(requests) if requests else 1.0
    return _found_today(fixes, code, files, History(code.lines, days=log.days, sampled=sampled))


def _why_by_words(request: PullRequest, pattern: str | None) -> str | None:
    return subjects.why_a_fix(request.title, request.branch, request.steps, pattern)


def _may_be_a_fix(request: PullRequest, pattern: str | None) -> bool:
    """Going by its words, which cost nothing to read."""
    if not request.head.parents:
        return False
    if _why_by_words(request, pattern):
        return True
    return not (pattern or subjects.names_other_work(request.title))


def _fixes(
    repository: Repository, requests: Sequence[PullRequest], files: Files, pattern: str | None
) -> Iterator[Fix]:
    changes = changes_of(repository, [request.head.id for request in requests], files)
    parts = {
        request.head.id: _parts_of_a_batch(request, pattern)
        for request in requests
        if request.head.id in changes and changes[request.head.id] is None
    }
    changes |= changes_of(repository, [part.head.id for batch in parts.values() for part in batch], files)
    for whole in requests:
        for request in parts.get(whole.head.id, [whole]):
            change = changes.get(request.head.id)
            if not change:
                continue
            why = _why_by_words(request, pattern)
            if not why and change.adds_a_test and not change.offers_something_new:
                why = "a new test, and no new feature"
            if why:
                yield Fix(request, request.named_by(pattern), change, why)


def _parts_of_a_batch(request: PullRequest, pattern: str | None) -> list[PullRequest]:
    """One that is too large for a fix may hold several, if it or most of its commits are worded so."""
    own = [commit for commit in reversed(request.merged) if len(commit.parents) == 1]
    worded = [commit for commit in own if subjects.announces_fix(commit.subject, pattern)]
    if _why_by_words(request, pattern) or 2 * len(worded) > len(own):
        return [PullRequest(commit, commit.subject) for commit in worded]
    return []


def _found_today(fixes: Sequence[Fix], code: Code, files: Files, history: History) -> Reading:
    """Add to `history` the fixes that still stand in `code`."""
    tested: list[PastFix] = []
    repairs: dict[str, Repair] = {}
    seen, standing = set(), set()
    # The first to claim a line has it, so a fix goes before its backport.
    for fix in sorted(fixes, key=lambda one: (not one.change.tests, not one.request.on_main_line)):
        commit, written = fix.commit, written_by(fix.change.code)
        likeness = commit.authored, *((line.block, line.words) for line in written)
        if likeness in seen:  # a cherry-pick
            continue
        seen.add(likeness)
        lines = [(files.seeded[path], line) for path, line in code.claim(written)]
        functions = [(files.seeded[path], line) for path, line in code.definitions(fix.change.code)]
        if lines or functions:
            repairs[commit.id] = Repair(commit.id, tuple(sorted({*lines, *functions})))
        if lines:
            standing.add(commit.id)
        if lines and fix.change.tests:
            facts = commit.id, fix.request.title, commit.committed, *lines[0], fix.change.tests
            tested.append(PastFix(*facts, why=fix.why, commits=fix.request.ids))
    history = replace(
        history,
        fixes=tuple(tested),
        untested=len(standing) - len(tested),
        repairs=tuple(repairs[fix.commit.id] for fix in fixes if fix.commit.id in repairs),
    )
    return Reading(history, tuple(replace(fix, stands=fix.commit.id in standing) for fix in fixes))
