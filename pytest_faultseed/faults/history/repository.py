"""The git repository that holds a project."""

from __future__ import annotations

import io
import os
import posixpath
from collections.abc import Iterator, Sequence
from pathlib import Path

from pytest_faultseed.common.git import GitError, git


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
