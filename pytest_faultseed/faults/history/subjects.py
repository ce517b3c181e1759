"""Which commit subjects announce the fix of a fault."""

from __future__ import annotations

import re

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
DEFAULT_PATTERN = f"^(?!{_DISOWNED})(?!.*{_NOT_A_FAULT}).*{_FIX}"

_SQUASHED_BY_GIT = "Squashed commit of the following:"
_ABOUT_TESTS = re.compile(r"\b(tests?|testing)\b", re.IGNORECASE)
_NO_FIX_TITLE = re.compile(rf"^({_DISOWNED}|add|implement|support)|{_NOT_A_FAULT}", re.IGNORECASE)


def announces_fix(subject: str, pattern: str | None) -> bool:
    return re.search(pattern or DEFAULT_PATTERN, subject, re.IGNORECASE) is not None


def fix_subject(subject: str, body: str, pattern: str | None) -> str | None:
    """The subject that announces a fix: the commit's own, or that of a commit squashed into it."""
    if announces_fix(subject, pattern):
        return subject
    squashed: list[str] = []  # oldest first
    if subject.startswith(_SQUASHED_BY_GIT):
        squashed = re.findall(r"^Date: .*\n\n {4}(.+)", body, re.MULTILINE)[::-1]
    elif re.search(r"\(#\d+\)$", subject) and not _NO_FIX_TITLE.search(subject):
        squashed = re.findall(r"^\* (.+)", body, re.MULTILINE)
    # A branch is about its first commit, tests apart. Later ones fix the branch's own mistakes.
    for inner in squashed:
        if announces_fix(inner, pattern):
            return inner
        if not _ABOUT_TESTS.search(inner):
            break
    return None
