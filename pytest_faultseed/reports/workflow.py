"""Keeping users' text from giving orders to a CI runner that reads the output."""

from __future__ import annotations

import re

from pytest_faultseed.reports.text import visible


def inert(line: str) -> str:
    """Runners take ##[...] anywhere, and :: at the start of a line, for commands."""
    return re.sub(r"^( *)::", r"\1\\x3a:", re.sub(r"(##\w*)\[", r"\1\\x5b", visible(line)))


def inert_json(text: str) -> str:
    """The same value. In JSON a # can only stand inside a string, where it may be escaped."""
    return text.replace("##", "#\\u0023")
