"""Asking git about the repository that holds a project, and about what its commits changed."""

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
_HUNK = re.compile(r"\n@@ -(\d+)(?:,\d+)? \+\d+(?:,\d+)? @@(.*)")
_PATHS = re.compile(r"^--- (.*?)\t?\n\+\+\+ (.*?)\t?$", re.MULTILINE)
_ADDED_OR_EDITED = re.compile(r"^(?!R100)[AMR]\d*\t(?:.*\t)?(.+)$", re.MULTILINE)


class NoHistoryError(Exception):
    """The history cannot be used. The message says why, and what to do."""


@dataclass(frozen=True, slots=True)
class DiffHunk:
    """Neighbouring lines that a commit changed."""

    at: int  # the first old line, or the line above if none was removed
    block: str  # the function or class that begins last before it
    removed: tuple[str, ...]
    added: tuple[str, ...]

    def added_by_block(self) -> Iterator[tuple[str, str]]:
        """Yield each added line after the name of the function or class that it is in."""
        block = self.block
        for line in self.added:
            block = defined_name(line) or block
            yield block, line


@dataclass(frozen=True, slots=True)
class Patch:
    """The change to one file. Paths are from the top of the repository, and "" where the file is absent."""

    old_path: str
    new_path: str
    hunks: tuple[DiffHunk, ...]

    @property
    def removed(self) -> list[str]:
        return [line for hunk in self.hunks for line in hunk.removed]

    @property
    def added(self) -> list[str]:
        return [line for hunk in self.hunks for line in hunk.added]


class Repository:
    """The git repository around a folder. Every method, and making one, can raise GitError."""

    def __init__(self, root: Path) -> None:
        facts = ("--is-shallow-repository", "--show-toplevel", "--show-prefix", "--absolute-git-dir")
        shallow, top, prefix, git_folder = os.fsdecode(git(root, "rev-parse", *facts)).split("\n")[:4]
        self.top = Path(top)
        self.prefix = prefix  # from the top to the project's root
        self._shallow = shallow == "true"
        self._git_folder = git_folder

    def ask(self, *arguments: str) -> str:
        """Run git at the top, and return what it prints."""
        return git(self.top, *arguments).decode(errors="surrogateescape")

    def head(self) -> str:
        """Return the id of HEAD. Raises NoHistoryError if the commits before it are not all there."""
        if self._shallow:
            raise NoHistoryError(
                "This is a shallow clone: run `git fetch --unshallow`, or fetch with depth 0 in CI."
            )
        head = self.ask("rev-list", "-1", "--ignore-missing", "HEAD", "--").strip()
        if not head:
            raise NoHistoryError("The repository has no commits yet: commit fixes as you go.")
        return head

    def head_on(self, day: date) -> str:
        """Return the commit that the branch was at when that day ended. Raises NoHistoryError."""
        head, until = self.head(), end_of(day)
        if tip := self.ask("rev-list", "-1", "--first-parent", f"--min-age={until:.0f}", head, "--").strip():
            return tip
        # History may have been rewritten, and the authors' dates must do.
        for row in self.ask("rev-list", "--first-parent", "--format=%H %at", head, "--").split("\n")[1::2]:
            commit, _, authored = row.partition(" ")
            if float(authored or 0) <= until:
                return commit
        raise NoHistoryError(f"No commit is as old as {day}: give a later date.")

    def from_top(self, path: str) -> str:
        """Turn a path from the project's root into the one that git knows."""
        return posixpath.normpath(self.prefix + path)

    def from_root(self, path: str) -> str:
        """Turn git's path into one from the project's root, which starts with .. if it lies outside."""
        return posixpath.relpath(f"/{path}", f"/{self.prefix}")

    def contents(self, blobs: Sequence[str]) -> Iterator[bytes]:
        """Yield the content of each blob, which is named by its id or as `commit:path`."""
        output = io.BytesIO(git(self.top, "cat-file", "--batch", given="\n".join(blobs).encode()))
        for blob in blobs:
            header = output.readline().split()
            if len(header) != 3:
                raise GitError(f"the object {blob} is missing")
            yield output.read(int(header[2]) + 1)[:-1]

    def files_written(self, commits: Sequence[str]) -> dict[str, list[str]]:
        """Return the files of any kind that each commit added or edited. Moving or deleting is neither."""
        return {
            commit: list(map(_unquoted, _ADDED_OR_EDITED.findall(text)))
            for commit, text in self._log(commits, ["--name-status", "-M100%"])  # reads no file
        }

    def patches(self, commits: Sequence[str]) -> Iterator[tuple[str, list[Patch]]]:
        """Yield each commit that changed Python files, with its patches to them."""
        for commit, text in self._log(commits, _PATCH, "*.py"):
            yield commit, list(_parse_diff(text))

    def _log(self, commits: Sequence[str], options: Sequence[str], *paths: str) -> Iterator[tuple[str, str]]:
        """Yield each commit with what `git log` prints for it."""
        # Working in git's own folder keeps `.gitattributes` from changing a diff.
        no_attributes = ("-C", self._git_folder, "--git-dir=.", "--work-tree=.", "-c", "core.attributesFile=")
        for start in range(0, len(commits), _BATCH):
            batch = commits[start : start + _BATCH]
            text = self.ask(*no_attributes, *_HEADERS, *_LOG, *options, *batch, "--", *paths)
            parts = re.split(r"\ncommit ([0-9a-f]+)(?=\n)", f"\n{text}")
            yield from zip(parts[1::2], parts[2::2], strict=True)


def _parse_diff(text: str) -> Iterator[Patch]:
    """Yield a patch for each file whose lines changed."""
    for file in text.split("\ndiff --git "):
        head, *rest = _HUNK.split(file)
        paths = _PATHS.search(head)
        if not paths:
            continue
        hunks = []
        for at, header, body in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            lines = body.split("\n")
            removed = tuple(line[1:] for line in lines if line.startswith("-"))
            added = tuple(line[1:] for line in lines if line.startswith("+"))
            hunks.append(DiffHunk(int(at), defined_name(header) or "", removed, added))
        old, new = ("" if path == "/dev/null" else _unquoted(path)[2:] for path in paths.groups())
        yield Patch(old, new, tuple(hunks))


def _unquoted(path: str) -> str:
    """Undo git's quoting of a path with unusual characters."""
    if not path.startswith('"'):
        return path
    unquoted = codecs.decode(path[1:-1].encode(errors="surrogateescape"), "unicode_escape")
    return unquoted.encode("latin-1").decode(errors="surrogateescape")


def trouble(error: GitError | NoHistoryError) -> str:
    """Return a sentence with the cause of the error, and the remedy."""
    message = str(error)
    if isinstance(error, NoHistoryError):
        return message
    if isinstance(error.__cause__, OSError):  # git could not be started
        return f"{message}: install git."
    if "not a git repository" in message or "filesystem boundary" in message:
        return "This is not a git repository: run in a full clone."
    if "promisor" in message or "not allowed" in message:
        return "This is a partial clone, which lacks old files: clone without --filter."
    return (
        f"git could not read the history ({message.strip()}): repair that, or pass --faultseed-history=off."
    )


def day_of(seconds: float) -> str:
    """Return the day in UTC, as YYYY-MM-DD."""
    return time.strftime("%Y-%m-%d", time.gmtime(seconds))


def end_of(day: date) -> float:
    """Return the last second of that day in UTC."""
    return max(0.0, datetime(day.year, day.month, day.day, 23, 59, 59, tzinfo=timezone.utc).timestamp())
