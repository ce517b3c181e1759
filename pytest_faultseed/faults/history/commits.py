"""A history as pull requests: each commit on the first-parent line, with all that it merged."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history import subjects
from pytest_faultseed.faults.history.repository import Repository

_MOST_COMMITS = 30  # a branch with more is taken for a long-lived one
_REVERTS = re.compile(r"^This reverts commit ([0-9a-f]{40,64})\b", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Commit:
    id: str
    parents: tuple[str, ...]
    authored: int
    committed: int
    subject: str
    body: str


@dataclass(frozen=True, slots=True)
class PullRequest:
    """One piece of work. A commit that was made or squashed on the main line is one too."""

    head: Commit  # its difference from its first parent is the whole change
    title: str
    branch: str = ""
    merged: tuple[Commit, ...] = ()  # oldest first
    on_main_line: bool = True  # or it was made to a long-lived branch

    @property
    def ids(self) -> tuple[str, ...]:
        return self.head.id, *(commit.id for commit in self.merged)

    @property
    def steps(self) -> list[str]:
        """The subjects of the commits that it merged or squashed, oldest first."""
        if self.merged:
            return [commit.subject for commit in self.merged if len(commit.parents) < 2]
        return subjects.squashed(self.head.subject, self.head.body)

    def named_by(self, pattern: str | None) -> Commit:
        """The commit that it goes by: one worded as its fix, whose id is known before the merge."""
        worded = [commit for commit in self.merged if subjects.announces_fix(commit.subject, pattern)]
        return min(worded, key=lambda commit: subjects.is_about_tests(commit.subject), default=self.head)


class Log:
    """The commits up to `tip`."""

    def __init__(self, repository: Repository, tip: str) -> None:
        options = ("--date-order", "--encoding=UTF-8", "--format=%x00%H %P%n%at %ct %s%n%b%x00")
        self._commits: dict[str, Commit] = {}  # newest first
        self._reverted_by: dict[str, str] = {}
        for entry in repository.ask("rev-list", *options, tip, "--").split("\0")[1::2]:
            ids, head, body = entry.split("\n", 2)
            name, *parents = ids.split()
            authored, committed, subject = head.split(" ", 2)
            times = int(authored or 0), int(committed or 0)
            self._commits[name] = Commit(name, tuple(parents), *times, subject, body)
            if name not in self._reverted_by:  # so reverting a revert brings the fix back
                self._reverted_by.update(dict.fromkeys(_REVERTS.findall(body), name))
        self._ignored = _ignored_revisions(repository)

    @property
    def days(self) -> int:
        """From the first commit to the last."""
        commits = list(self._commits.values())
        return max(0, commits[0].authored - commits[-1].authored) // 86400

    def is_void(self, request: PullRequest, commit: Commit) -> bool:
        """Whether it, or the commit that it goes by, was reverted later or is marked as a reformatting."""
        for name in (request.head.id, commit.id):
            if name in self._ignored or self._reverted_by.get(name, name) not in request.ids:
                return True
        return False

    def pull_requests(self) -> list[PullRequest]:
        """Newest first. The merge of a long-lived branch gives the pull requests that were made to it."""
        places = {name: place for place, name in enumerate(self._commits)}
        found = []
        newest = next(iter(self._commits))
        lines = [(newest, dict(self._commits))]
        while lines:
            tip, untaken = lines.pop()
            for head in reversed(list(_first_parents(tip, untaken))):
                del untaken[head.id]
                sides = [(parent, _take_ancestors(parent, untaken)) for parent in head.parents[1:]]
                merged = [commit for _, side in sides for commit in side.values()]
                merged.sort(key=lambda commit: places[commit.id], reverse=True)
                if not sides:
                    title = subjects.title_of(head.subject, head.body)
                    found.append(PullRequest(head, title, on_main_line=tip == newest))
                elif _is_one_piece(head, merged):
                    found.append(replace(_merged_request(head, merged), on_main_line=tip == newest))
                else:
                    lines += sides
        return sorted(found, key=lambda request: places[request.head.id])


def _first_parents(tip: str, commits: Mapping[str, Commit]) -> Iterator[Commit]:
    while commit := commits.get(tip):
        yield commit
        tip = next(iter(commit.parents), "")


def _take_ancestors(tip: str, commits: dict[str, Commit]) -> dict[str, Commit]:
    """Move `tip` and its ancestors out of `commits`."""
    taken, waiting = {}, [tip]
    while waiting:
        if commit := commits.pop(waiting.pop(), None):
            taken[commit.id] = commit
            waiting += commit.parents
    return taken


def _is_one_piece(merge: Commit, merged: Sequence[Commit]) -> bool:
    if len(merge.parents) > 2 or not 0 < len(merged) <= _MOST_COMMITS:
        return False
    if subjects.merges_a_lasting_branch(merge.subject, merge.body):
        return False
    if any(subjects.merges_a_pull_request(commit.subject, commit.body) for commit in merged):
        return False
    numbers = {subjects.number_of(commit.subject) for commit in merged} - {None}
    return len(numbers) < 2  # one may be that of the issue which it closes


def _merged_request(merge: Commit, merged: Sequence[Commit]) -> PullRequest:
    title, branch = subjects.title_and_branch(merge.subject, merge.body)
    if not title:
        own = [commit for commit in merged if len(commit.parents) < 2] or merged
        title = min(own, key=lambda commit: subjects.is_about_tests(commit.subject)).subject
    return PullRequest(merge, title, branch, tuple(merged))


def _ignored_revisions(repository: Repository) -> set[str]:
    """The commits in .git-blame-ignore-revs. git itself would stop at one bad line."""
    names: set[str] = set()
    for folder in ("", repository.prefix):
        with suppress(OSError):
            text = (repository.top / folder / ".git-blame-ignore-revs").read_text("utf-8-sig", "replace")
            names.update(re.findall(r"^[ \t]*([0-9a-fA-F]{7,64})[ \t]*(?:#|$)", text, flags=re.MULTILINE))
    if not names:
        return set()
    return set(repository.ask("rev-list", "--no-walk", "--ignore-missing", *sorted(names), "--").split())


def commit_named(root: Path, name: str) -> str | None:
    """The whole id of the one commit whose id starts so."""
    if re.fullmatch(r"[0-9a-f]{7,64}", name):  # a shorter one could be the mistyped id of a fault
        with suppress(GitError):
            commit = Repository(root).ask("rev-parse", "--verify", f"{name}^{{commit}}").strip()
            return commit if commit.startswith(name) else None  # a branch may be named like an id
    return None
