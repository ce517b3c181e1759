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
DEFAULT_PATTERN = f"^(?!.*{_NOT_A_FAULT}).*{_FIX}"


def announces_fix(subject: str, pattern: str | None) -> bool:
    return re.search(pattern or DEFAULT_PATTERN, subject, re.IGNORECASE) is not None
