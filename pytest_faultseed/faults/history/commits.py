"""The commits that announce a fix and were not reverted."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.subjects import fix_subject

_REVERTS = re.compile(r"^This reverts commit ([0-9a-f]{40,64})\b", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Commit:
    id: str
    subject: str
    authored: int
    committed: int


def fix_commits(repository: Repository, tip: str, pattern: str | None) -> tuple[list[Commit], int]:
    """Newest first, and the days that the history spans."""
    options = ("--no-merges", "--date-order", "--encoding=UTF-8", "--format=%x00%H %at %ct %s%n%b%x00")
    fixes, times = [], []
    reverted: set[str] = set()
    for entry in repository.ask("rev-list", *options, tip, "--").split("\0")[1::2]:
        head, _, body = entry.partition("\n")
        commit, authored, committed, subject = head.split(" ", 3)
        times.append(int(authored or 0))
        if commit not in reverted:  # so reverting a revert brings the fix back
            reverted.update(_REVERTS.findall(body))
            if announced := fix_subject(subject, body, pattern):
                fixes.append(Commit(commit, announced, times[-1], int(committed or 0)))
    return fixes, max(0, times[0] - times[-1]) // 86400 if times else 0


def commit_named(root: Path, name: str) -> str | None:
    """The whole id of the one commit whose id starts so."""
    if re.fullmatch(r"[0-9a-f]{7,64}", name):  # a shorter one could be the mistyped id of a fault
        with suppress(GitError):
            commit = Repository(root).ask("rev-parse", "--verify", f"{name}^{{commit}}").strip()
            return commit if commit.startswith(name) else None  # a branch may be named like an id
    return None
