"""A history as pull requests: each commit on the first-parent line, with all that it merged.

What the words of a commit message say: whether it announces a fix, and what a merge brought in.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pytest_faultseed.common.git import GitError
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
        return squashed(self.head.subject, self.head.body)

    def named_by(self, pattern: str | None) -> Commit:
        """The commit that it goes by: one worded as its fix, whose id is known before the merge."""
        worded = [commit for commit in self.merged if announces_fix(commit.subject, pattern)]
        return min(worded, key=lambda commit: is_about_tests(commit.subject), default=self.head)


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
                    title = title_of(head.subject, head.body)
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
    if merges_a_lasting_branch(merge.subject, merge.body):
        return False
    if any(merges_a_pull_request(commit.subject, commit.body) for commit in merged):
        return False
    numbers = {number_of(commit.subject) for commit in merged} - {None}
    return len(numbers) < 2  # one may be that of the issue which it closes


def _merged_request(merge: Commit, merged: Sequence[Commit]) -> PullRequest:
    title, branch = title_and_branch(merge.subject, merge.body)
    if not title:
        own = [commit for commit in merged if len(commit.parents) < 2] or merged
        title = min(own, key=lambda commit: is_about_tests(commit.subject)).subject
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


def announces_fix(subject: str, pattern: str | None) -> bool:
    return re.search(pattern or _ANNOUNCES_FIX, subject, re.IGNORECASE) is not None


def is_about_tests(subject: str) -> bool:
    return re.search(r"\b(tests?|testing)\b", subject, re.IGNORECASE) is not None


def names_other_work(title: str) -> bool:
    return bool(_NO_FAULT.search(title) or _OTHER_WORK.search(title))


def why_a_fix(title: str, branch: str, steps: Sequence[str], pattern: str | None) -> str | None:
    """What in the words of a pull request makes it a fix. `steps` are the subjects of its commits."""
    if pattern:
        if any(announces_fix(subject, pattern) for subject in (title, *steps)):
            return "matches history-pattern"
        return None
    if announces_fix(title, None):
        return "its title says fix"
    if announces_fix(re.sub(r"[-_/]", " ", branch), None) and not _NO_FAULT.search(title):
        return "its branch says fix"
    if names_other_work(title):
        return None
    # A branch is about its first commit, tests apart. Later ones fix the branch's own mistakes.
    for subject in steps:
        if announces_fix(subject, None):
            return "its first commit says fix"
        if not is_about_tests(subject):
            break
    if verb := _REPAIR.search(title):
        return f'its title says "{verb[0].lower()}"'
    return None


def title_of(subject: str, body: str) -> str:
    """Of a commit that is no merge. `git merge --squash` writes a subject that says nothing."""
    if subject.startswith(_SQUASHED_BY_GIT):
        return min(squashed(subject, body), key=is_about_tests, default=subject)
    return subject


def title_and_branch(subject: str, body: str) -> tuple[str, str]:
    """Of the pull request that a merge commit closed. Either is empty if the message does not give it."""
    for pattern in _MERGES:
        if match := re.match(pattern, subject):
            parts = match.groupdict()
            return parts.get("title") or _first_sentence(body), parts.get("branch") or ""
    return subject, ""


def _first_sentence(body: str) -> str:
    """The first line that is no trailer, unless a list of commits or of conflicts comes before it."""
    for line in map(str.strip, body.splitlines()):
        if re.match(r"# |#$|\* |Conflicts:", line):
            break
        if line and not _TRAILER.match(line):
            return line
    return ""


def merges_a_lasting_branch(subject: str, body: str) -> bool:
    """A pull request from a branch named main is none: that is how people work in a fork."""
    title, branch = title_and_branch(subject, body)
    return bool(
        _MERGES_LASTING.match(subject) or _MERGES_LASTING.match(title) or re.fullmatch(_LASTING, branch)
    )


def merges_a_pull_request(subject: str, body: str) -> bool:
    by_subject = re.match(r'Merge pull request |Merged (in|PR) |Merge "', subject)
    return bool(by_subject) or "\nSee merge request " in f"\n{body}"


def number_of(subject: str) -> str | None:
    """That of the pull request which was squashed into a commit, or else of an issue."""
    match = _NUMBERED.search(subject)
    return match[1] if match else None


def squashed(subject: str, body: str) -> list[str]:
    """The subjects of the commits that git or GitHub squashed into this one, oldest first."""
    if subject.startswith(_SQUASHED_BY_GIT):
        return re.findall(r"^Date: .*\n\n {4}(.+)", body, re.MULTILINE)[::-1]
    if _NUMBERED.search(subject):
        return re.findall(r"^\* (.+)", body, re.MULTILINE)
    return []
