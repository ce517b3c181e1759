"""The lines that a commit changed, and when they were written."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.patches import patches_of
from pytest_faultseed.faults.history.repository import Repository

MOST_LINES = 60  # a larger change is a feature or a rewrite, whatever its subject says

Change = tuple[str, str, int, list[tuple[int, int]]]
"""A file's old path, its new path, the lines removed plus added, and (first, last) of the old lines."""


def changes_of(repository: Repository, commits: Sequence[str]) -> dict[str, list[Change]]:
    changes: dict[str, list[Change]] = {commit: [] for commit in commits}
    for commit, patches in patches_of(repository, commits).items():
        for patch in patches:
            hunks = patch.hunks if patch.size <= MOST_LINES else ()
            # Where lines were only added, the line above stands for the code that lacked them.
            spans = [(hunk.at, hunk.at + max(len(hunk.removed), 1) - 1) for hunk in hunks if hunk.at]
            changes[commit].append((patch.old_path, patch.new_path, patch.size, spans))
    return changes


def written_at(
    repository: Repository, commit: str, changes: Sequence[Change], ignored: Sequence[str]
) -> float | None:
    """The median time at which the changed lines were written. None if the commit only adds files."""
    times: list[int] = []
    skip = [f"--ignore-rev={revision}" for revision in ignored]
    for old_path, _, _, spans in changes:
        if spans:
            ranges = [f"-L{first},{last}" for first, last in spans]
            options = ("--line-porcelain", "-w", "--no-textconv", "--no-ignore-revs-file", *skip, *ranges)
            try:
                text = repository.ask("blame", *options, f"{commit}^", "--", old_path)
            except GitError:  # the fix still counts, with the others' mean age
                continue
            times += map(int, re.findall(r"^author-time (\d+)$", text, flags=re.MULTILINE))
    return statistics.median_high(times) if times else None


def ignored_revisions(repository: Repository) -> list[str]:
    """The commits in .git-blame-ignore-revs. git itself would stop at one bad line."""
    names: set[str] = set()
    for folder in ("", repository.prefix):
        try:
            text = (repository.top / folder / ".git-blame-ignore-revs").read_text("utf-8-sig", "replace")
        except OSError:
            continue
        names.update(re.findall(r"^[ \t]*([0-9a-fA-F]{7,64})[ \t]*(?:#|$)", text, flags=re.MULTILINE))
    if not names:
        return []
    listing = ("rev-list", "--no-walk", "--ignore-missing", *sorted(names), "--")
    return repository.remembered("ignored", listing, lambda: sorted(repository.ask(*listing).split()))
