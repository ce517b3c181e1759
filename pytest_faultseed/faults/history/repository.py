"""The git repository that holds a project.

Days in UTC, to and from git's Unix seconds.

What commits changed, read from `git log`.
"""

from __future__ import annotations

import codecs
import io
import os
import posixpath
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timezone
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.history.statements import defined_name


class NoHistoryError(Exception):
    """The message says why, and what to do."""


def trouble(error: GitError | NoHistoryError) -> str:
    """A sentence with the cause and the remedy."""
    message = str(error)
    if isinstance(error, NoHistoryError):
        return message
    if "could not be started" in message:
        return f"{message}: install git."
    if "not a git repository" in message or "filesystem boundary" in message:
        return "This is not a git repository: run in a full clone."
    if "promisor" in message or "not allowed" in message:
        return "This is a partial clone, which lacks old files: clone without --filter."
    return (
        f"git could not read the history ({message.strip()}): repair that, or pass --faultseed-history=off."
    )


class Repository:
    def __init__(self, root: Path) -> None:
        facts = ("--is-shallow-repository", "--show-toplevel", "--show-prefix", "--absolute-git-dir")
        shallow, top, self.prefix, folder = os.fsdecode(git(root, "rev-parse", *facts)).split("\n")[:4]
        # Options that keep `.gitattributes` from changing a diff, by working in git's own folder.
        self.no_attributes = ("-C", folder, "--git-dir=.", "--work-tree=.", "-c", "core.attributesFile=")
        self.shallow = shallow == "true"
        self.top = Path(top)

    def head(self) -> str:
        """Raises NoHistoryError if the commits before it are not all there."""
        if self.shallow:
            raise NoHistoryError(
                "This is a shallow clone: run `git fetch --unshallow`, or fetch with depth 0 in CI."
            )
        head = self.ask("rev-list", "-1", "--ignore-missing", "HEAD", "--").strip()
        if not head:
            raise NoHistoryError("The repository has no commits yet: commit fixes as you go.")
        return head

    def tip(self, head: str, until: float | None) -> str:
        """The commit that the branch was at, or nothing if none is so old."""
        if until is None:
            return head
        if tip := self.ask("rev-list", "-1", "--first-parent", f"--min-age={until:.0f}", head, "--").strip():
            return tip
        # History may have been rewritten, and the authors' dates must do.
        rows = self.ask("rev-list", "--first-parent", "--format=%H %at", head, "--").split("\n")[1::2]
        dated = (row.partition(" ") for row in rows)
        return next((commit for commit, _, authored in dated if float(authored or 0) <= until), "")

    def from_top(self, path: str) -> str:
        """A path from the project's root, as git names it. The top itself is ""."""
        joined = posixpath.normpath(self.prefix + path)
        return "" if joined == "." else joined

    def from_root(self, path: str) -> str:
        """The reverse, which starts with .. for a path outside the project's root."""
        return posixpath.relpath(f"/{path}", f"/{self.prefix}")

    def ask(self, *arguments: str) -> str:
        return git(self.top, *arguments).decode(errors="surrogateescape")

    def contents(self, blobs: Sequence[str]) -> Iterator[bytes]:
        output = io.BytesIO(git(self.top, "cat-file", "--batch", given="\n".join(blobs).encode()))
        for blob in blobs:
            header = output.readline().split()
            if len(header) != 3:
                raise GitError(f"the object {blob} is missing")
            yield output.read(int(header[2]) + 1)[:-1]


def day_of(seconds: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(seconds))


def end_of(day: date | None) -> float | None:
    if day is None:
        return None
    return max(0.0, datetime(day.year, day.month, day.day, 23, 59, 59, tzinfo=timezone.utc).timestamp())


_HUNK = re.compile(r"\n@@ -(\d+)(?:,\d+)? \+\d+(?:,\d+)? @@(.*)")
_PATHS = re.compile(r"^--- (.*?)\t?\n\+\+\+ (.*?)\t?$", re.MULTILINE)
# By itself git would head a hunk with the class of its method.
_HEADERS = ("-c", "diff.default.xfuncname=^[ \t]*((class|(async[ \t]+)?def)[ \t].*)$")
# Keeps the user's settings from changing what is printed. A merge is compared with its first parent.
_LOG = (
    "-c", "log.follow=false", "-c", "log.showRoot=true", "-c", "log.diffMerges=separate",
    "log", "--no-show-signature", "--no-color", "--no-ext-diff", "--no-textconv", "--no-notes",
    "--encoding=UTF-8", "--no-walk=unsorted", "--format=commit %H", "-M", "-l1000", "-m", "--first-parent",
)  # fmt: skip
_PATCH = (
    "--patch", "--text", "--unified=0", "--inter-hunk-context=0", "--diff-algorithm=myers",
    "--indent-heuristic", "--src-prefix=a/", "--dst-prefix=b/",
)  # fmt: skip
_BATCH = 400  # commits on one command line, which Windows limits to 32,767 characters


@dataclass(frozen=True, slots=True)
class Hunk:
    at: int  # the first old line, or the line above if none was removed
    block: str  # the function or class that begins last before it
    removed: tuple[str, ...]
    added: tuple[str, ...]

    def added_by_block(self) -> Iterator[tuple[str, str]]:
        block = self.block
        for line in self.added:
            block = defined_name(line) or block
            yield block, line


@dataclass(frozen=True, slots=True)
class Patch:
    """Of one file. Paths are from the top of the repository, and "" on the side where it is absent."""

    old_path: str
    new_path: str
    hunks: tuple[Hunk, ...]

    @property
    def size(self) -> int:
        return sum(len(hunk.removed) + len(hunk.added) for hunk in self.hunks)


def patches_of(repository: Repository, commits: Sequence[str]) -> Iterator[tuple[str, list[Patch]]]:
    """By commit, for Python files only. A commit that changed none is left out."""
    for commit, text in _log(repository, commits, _PATCH, "*.py"):
        yield commit, [patch for file in text.split("\ndiff --git ") if (patch := _patch(file))]


def files_written(repository: Repository, commits: Sequence[str]) -> dict[str, list[str]]:
    """The files of any kind that each commit added or edited. Moving or deleting one is neither."""
    rows = re.compile(r"^(?!R100)[AMR]\d*\t(?:.*\t)?(.+)$", re.MULTILINE)
    return {
        commit: list(map(_unquoted, rows.findall(text)))
        for commit, text in _log(repository, commits, ["--name-status", "-M100%"])  # reads no file
    }


def _log(
    repository: Repository, commits: Sequence[str], options: Sequence[str], *paths: str
) -> Iterator[tuple[str, str]]:
    log = (*repository.no_attributes, *_HEADERS, *_LOG)
    for start in range(0, len(commits), _BATCH):
        batch = commits[start : start + _BATCH]
        text = repository.ask(*log, *options, *batch, "--", *paths)
        parts = re.split(r"\ncommit ([0-9a-f]+)(?=\n)", f"\n{text}")
        yield from zip(parts[1::2], parts[2::2], strict=True)


def _patch(text: str) -> Patch | None:
    head, *rest = _HUNK.split(text)
    paths = _PATHS.search(head)
    if not paths:
        return None
    hunks = []
    for at, header, body in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        lines = body.split("\n")
        removed, added = (tuple(line[1:] for line in lines if line[:1] == sign) for sign in "-+")
        hunks.append(Hunk(int(at), defined_name(header) or "", removed, added))
    old, new = ("" if path == "/dev/null" else _unquoted(path)[2:] for path in paths.groups())
    return Patch(old, new, tuple(hunks))


def _unquoted(path: str) -> str:
    if not path.startswith('"'):
        return path
    unquoted = codecs.decode(path[1:-1].encode(errors="surrogateescape"), "unicode_escape")
    return unquoted.encode("latin-1").decode(errors="surrogateescape")
