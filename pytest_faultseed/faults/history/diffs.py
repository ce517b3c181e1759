"""The lines that a commit changed, and when they were written."""

from __future__ import annotations

import codecs
import re
import statistics
from collections.abc import Sequence

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.repository import PLAIN_LOG, Repository

MOST_LINES = 60  # a larger change is a feature or a rewrite, whatever its subject says

Change = tuple[str, str, int, list[tuple[int, int]]]
"""A file's old path, its new path, the lines removed plus added, and (first, last) of the old lines."""

_HUNK = re.compile(r"^@@ -(\d+)(?:,(\d+))? \+\d+(?:,(\d+))? @@", re.MULTILINE)
_PATHS = re.compile(r"^--- (.*?)\t?\n\+\+\+ (.*?)\t?$", re.MULTILINE)
_PATCH = (
    "--no-walk=unsorted", "--format=commit %H", "--patch", "--unified=0", "--inter-hunk-context=0", "-M",
    "--diff-algorithm=myers", "--src-prefix=a/", "--dst-prefix=b/",
)  # fmt: skip


def changes_of(repository: Repository, commits: Sequence[str]) -> dict[str, list[Change]]:
    changes: dict[str, list[Change]] = {commit: [] for commit in commits}
    text = repository.ask(*PLAIN_LOG, *_PATCH, *commits, "--", "*.py")
    parts = re.split(r"^commit ([0-9a-f]+)$", text, flags=re.MULTILINE)
    for commit, patch in zip(parts[1::2], parts[2::2], strict=True):
        for file in patch.split("\ndiff --git "):
            if paths := _PATHS.search(file):
                hunks = [(int(at), int(old or 1), int(new or 1)) for at, old, new in _HUNK.findall(file)]
                size = sum(old + new for _, old, new in hunks)
                # Where lines were only added, the line above stands for the code that lacked them.
                spans = [(at, at + max(old, 1) - 1) for at, old, _ in hunks if at and size <= MOST_LINES]
                changes[commit].append((_path(paths[1]), _path(paths[2]), size, spans))
    return changes


def _path(printed: str) -> str:
    if printed.startswith('"'):
        unquoted = codecs.decode(printed[1:-1].encode(errors="surrogateescape"), "unicode_escape")
        printed = unquoted.encode("latin-1").decode(errors="surrogateescape")
    return "" if printed == "/dev/null" else printed[2:]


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
