"""A history as pull requests, and which of them are worded as fixes.

A pull request is a commit on the first-parent line, with all that it merged.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.repository import Repository

_FIX = r"\b((bug|hot)?fix(e[sd]|ing)?|bugs?|crash(e[sd]|ing)?|regressions?|incorrect(ly)?|wrong(ly)?)\b"
_NOT_A_FAULT = (
    r"\b(docs?|docstrings?|documentation|readme|changelog|typos?|spelling|grammar"
    r"|typing|type[ -]?(hints?|annotations?)|mypy|pyright"
    r"|lint(er|ing|s)?|flake8?|pyflakes|pylint|ruff|pep-?8|pre-commit|ci|travis"
    r"|(coding|code) style|(deprecation|resource) ?warnings?)\b"
    r"|\bfix(e[sd])? (a |some |the |code )?(formatting|style|whitespace|indentation|comments?|warnings?)\W*$"
)
# A Conventional Commit states its type and scope, which overrule the words that follow.
_OTHER_TYPE = (
    r"((feat|feature|docs?|style|refactor|perf|tests?|build|ci|chore|revert)(\([^)]*\))?"
    r"|fix\((deps|tests?|types?|build)\))!?:"
)
_DISOWNED = rf'{_OTHER_TYPE}|(revert|reapply) "|(fixup|squash|amend)! '
_ANNOUNCES_FIX = f"^(?!{_DISOWNED})(?!.*{_NOT_A_FAULT}).*{_FIX}"
_NO_FAULT = re.compile(rf"^({_DISOWNED})|{_NOT_A_FAULT}", re.IGNORECASE)

_PREFIX = r"\W*(\[[^]]*\]\W*|[\w./#-]+:\s+|#?\d+\W+){0,3}"  # such as "[3.1] parser: "
_OTHER_WORK = re.compile(
    rf"^{_PREFIX}(add(s|ed|ing)?|support(s|ed)?|allow(s|ed|ing)?|implement\w*|introduc\w+|enabl\w+|expos\w+"
    r"|new|feat(ure)?|enh|provide|bump|release|prepare|upgrade|drop|move[sd]?|maint|mnt"
    r"|simplif\w+|optimi[sz]\w+|tidy|clean(ed)?[ -]?ups?)\b"
    r"|\b(refactor\w*|deprecat\w+|renam\w+|perf|performance|speed ?up|faster)\b",
    re.IGNORECASE,
)
_REPAIR = re.compile(
    r"\b((handl|ensur|preserv|restor)(e[sd]?|ing)|(prevent|avoid|respect|correct)(s|ed|ing)?"
    r"|do(es)?(n['\u2019]?t| not)|no longer|make sure|correctly|properly)\b",
    re.IGNORECASE,
)

# What GitHub, Bitbucket, Azure, Gerrit, Gitea, git and GitLab write as the subject of a merge.
_MERGES = (
    r"Merge pull request #\d+ (in \S+ )?from [^/\s]+/(?P<branch>\S+)",
    r"Merged in (?P<branch>\S+)",
    r"Merged PR \d+: (?P<title>.+)",
    r'Merge "(?P<title>.+)"',
    r"Merge pull request '(?P<title>.+)' \(#\d+\) from (?P<branch>\S+)",
    r"Merge (remote[- ](tracking )?)?(branch|tag|commit) '(?P<branch>[^']+)'",
    r"Merge (?P<branch>\S+): (?P<title>.+)",
    r"Merge (pull request|PR|[0-9a-f]{40} into)\b",
)
_LASTING = (
    r"(trunk|dev|devel|develop|development|next|stable|staging|maint|maintenance"
    r"|(release|stable|maint)[-/_]\S*|v?\d+\.[\d.x]+(-\w+)?)"
)
_MERGES_LASTING = re.compile(
    rf"Merge (tag |(remote[- ](tracking )?)?(branch )?'?(\S+/)?(master|main|default|{_LASTING})('| |$))"
)
_TRAILER = re.compile(
    r"([\w-]+-by|authors?|reviewers?|fixes|closes|refs|change-id):|See merge request", re.IGNORECASE
)
_SQUASHED_BY_GIT = "Squashed commit of the following:"
_NUMBERED = re.compile(r"\(#(\d+)\)$")
_REVERTS = re.compile(r"^This reverts commit ([0-9a-f]{40,64})\b", re.MULTILINE)
_MOST_COMMITS = 30  # a branch with more is taken for a long-lived one


@dataclass(frozen=True, slots=True)
class Commit:
    """A commit and its message. Times are in Unix seconds."""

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

    def why_a_fix(self, pattern: str | None) -> str | None:
        """Say what in its words makes it a fix, if anything does. `pattern` is the user's own rule."""
        if self.merged:
            steps = [commit.subject for commit in self.merged if len(commit.parents) < 2]
        else:
            steps = _squashed_subjects(self.head)
        if pattern:
            if any(announces_fix(subject, pattern) for subject in (self.title, *steps)):
                return "matches history-pattern"
            return None
        if announces_fix(self.title):
            return "its title says fix"
        if announces_fix(re.sub(r"[-_/]", " ", self.branch)) and not _NO_FAULT.search(self.title):
            return "its branch says fix"
        if self.names_other_work():
            return None
        # A branch is about its first commit, tests apart. Later ones fix the branch's own mistakes.
        for subject in steps:
            if announces_fix(subject):
                return "its first commit says fix"
            if not _is_about_tests(subject):
                break
        if verb := _REPAIR.search(self.title):
            return f'its title says "{verb[0].lower()}"'
        return None

    def names_other_work(self) -> bool:
        """Whether its title is that of a feature, a chore or the like."""
        return bool(_NO_FAULT.search(self.title) or _OTHER_WORK.search(self.title))

    def fix_commit(self, pattern: str | None) -> Commit:
        """Return the commit that it goes by: one worded as its fix, whose id is known before the merge."""
        worded = [commit for commit in self.merged if announces_fix(commit.subject, pattern)]
        return min(worded, key=lambda commit: _is_about_tests(commit.subject), default=self.head)


def announces_fix(subject: str, pattern: str | None = None) -> bool:
    return re.search(pattern or _ANNOUNCES_FIX, subject, re.IGNORECASE) is not None


def _is_about_tests(subject: str) -> bool:
    return re.search(r"\b(tests?|testing)\b", subject, re.IGNORECASE) is not None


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
        """The days from the first commit to the last."""
        commits = list(self._commits.values())
        return max(0, commits[0].authored - commits[-1].authored) // 86400

    def is_void(self, request: PullRequest, commit: Commit) -> bool:
        """Whether it, or the commit that it goes by, was reverted later or is marked as a reformatting."""
        for name in (request.head.id, commit.id):
            if name in self._ignored or self._reverted_by.get(name, name) not in request.ids:
                return True
        return False

    def pull_requests(self) -> list[PullRequest]:
        """Return them newest first. The merge of a long-lived branch gives those that were made to it."""
        places = {name: place for place, name in enumerate(self._commits)}
        found = []
        newest = next(iter(self._commits))
        branches = [(newest, dict(self._commits))]
        while branches:
            tip, untaken = branches.pop()
            on_main_line = tip == newest
            for head in reversed(list(_first_parents(tip, untaken))):
                del untaken[head.id]
                sides = [(parent, _take_ancestors(parent, untaken)) for parent in head.parents[1:]]
                merged = [commit for _, side in sides for commit in side.values()]
                merged.sort(key=lambda commit: places[commit.id], reverse=True)
                if not sides:
                    found.append(PullRequest(head, _title_of_commit(head), on_main_line=on_main_line))
                elif _is_one_piece_of_work(head, merged):
                    title, branch = _title_and_branch(head)
                    own = [commit for commit in merged if len(commit.parents) < 2] or merged
                    title = title or min((commit.subject for commit in own), key=_is_about_tests)
                    found.append(PullRequest(head, title, branch, tuple(merged), on_main_line))
                else:
                    branches += sides
        return sorted(found, key=lambda request: places[request.head.id])


def _ignored_revisions(repository: Repository) -> set[str]:
    """Return the commits in .git-blame-ignore-revs. git itself would stop at one bad line."""
    names: set[str] = set()
    for folder in ("", repository.prefix):
        with suppress(OSError):
            text = (repository.top / folder / ".git-blame-ignore-revs").read_text("utf-8-sig", "replace")
            names.update(re.findall(r"^[ \t]*([0-9a-fA-F]{7,64})[ \t]*(?:#|$)", text, flags=re.MULTILINE))
    if not names:
        return set()
    return set(repository.ask("rev-list", "--no-walk", "--ignore-missing", *sorted(names), "--").split())


def _first_parents(tip: str, commits: Mapping[str, Commit]) -> Iterator[Commit]:
    while tip in commits:
        yield commits[tip]
        tip = next(iter(commits[tip].parents), "")


def _take_ancestors(tip: str, commits: dict[str, Commit]) -> dict[str, Commit]:
    """Move `tip` and its ancestors out of `commits`, and return them."""
    taken, waiting = {}, [tip]
    while waiting:
        if commit := commits.pop(waiting.pop(), None):
            taken[commit.id] = commit
            waiting += commit.parents
    return taken


def _is_one_piece_of_work(merge: Commit, merged: Sequence[Commit]) -> bool:
    """Whether the merge closed one pull request, and did not bring in a long-lived branch."""
    if len(merge.parents) > 2 or not merged or len(merged) > _MOST_COMMITS:
        return False
    # A pull request from a branch named main is no lasting one: that is how people work in a fork.
    title, branch = _title_and_branch(merge)
    if _MERGES_LASTING.match(merge.subject) or _MERGES_LASTING.match(title) or re.fullmatch(_LASTING, branch):
        return False
    numbers = set()
    for commit in merged:
        closes_a_request = re.match(r'Merge pull request |Merged (in|PR) |Merge "', commit.subject)
        if closes_a_request or "\nSee merge request " in f"\n{commit.body}":
            return False
        numbers.update(_NUMBERED.findall(commit.subject))
    return len(numbers) < 2  # of squashed pull requests; one may be that of the issue which it closes


def _title_and_branch(merge: Commit) -> tuple[str, str]:
    """Return those of the pull request that a merge closed. Either is empty if the message lacks it."""
    for pattern in _MERGES:
        if match := re.match(pattern, merge.subject):
            parts = match.groupdict()
            return parts.get("title") or _title_in(merge.body), parts.get("branch") or ""
    return merge.subject, ""


def _title_in(body: str) -> str:
    """Return the first line that is no trailer, unless a list of commits or of conflicts comes before it."""
    for line in map(str.strip, body.splitlines()):
        if re.match(r"# |#$|\* |Conflicts:", line):
            break
        if line and not _TRAILER.match(line):
            return line
    return ""


def _title_of_commit(commit: Commit) -> str:
    """Return its subject, unless that is the one of `git merge --squash`, which says nothing."""
    if commit.subject.startswith(_SQUASHED_BY_GIT):
        return min(_squashed_subjects(commit), key=_is_about_tests, default=commit.subject)
    return commit.subject


def _squashed_subjects(commit: Commit) -> list[str]:
    """Return the subjects of the commits that git or GitHub squashed into this one, oldest first."""
    if commit.subject.startswith(_SQUASHED_BY_GIT):
        return re.findall(r"^Date: .*\n\n {4}(.+)", commit.body, re.MULTILINE)[::-1]
    if _NUMBERED.search(commit.subject):
        return re.findall(r"^\* (.+)", commit.body, re.MULTILINE)
    return []


def commit_named(root: Path, name: str) -> str | None:
    """Return the whole id of the one commit whose id starts with `name`."""
    if re.fullmatch(r"[0-9a-f]{7,64}", name):  # a shorter one could be the mistyped id of a fault
        with suppress(GitError):
            commit = Repository(root).ask("rev-parse", "--verify", f"{name}^{{commit}}").strip()
            if commit.startswith(name):  # a branch may be named like an id
                return commit
    return None
