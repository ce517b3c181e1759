"""What the words of a commit message say: whether it announces a fix, and what a merge brought in."""

from __future__ import annotations

import re
from collections.abc import Sequence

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
