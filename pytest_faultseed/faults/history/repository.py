"""A git repository that is asked within a time limit, and whose answers are kept."""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
import posixpath
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import cache_folder, write_atomically
from pytest_faultseed.common.git import GitError, git

T = TypeVar("T")

# A partial clone would otherwise download what it lacks, one object at a time.
_OFFLINE = ("-c", "protocol.allow=never")
# Keeps the user's settings from changing what `git log` prints.
PLAIN_LOG = (
    "-c", "log.follow=false", "-c", "log.showRoot=true",
    "log", "--no-show-signature", "--no-color", "--no-ext-diff", "--no-textconv", "--no-notes",
    "--encoding=UTF-8",
)  # fmt: skip


class OutOfTimeError(Exception):
    pass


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
    def __init__(self, root: Path, seconds: float = math.inf) -> None:
        self.deadline = time.monotonic() + min(seconds, 86400)  # timeouts cannot be of any size
        facts = ("--is-shallow-repository", "--show-toplevel", "--show-prefix", "--absolute-git-dir")
        shallow, top, self.prefix, folder = os.fsdecode(git(root, "rev-parse", *facts)).split("\n")[:4]
        # Options that keep `.gitattributes` from changing a diff, by working in git's own folder.
        self.no_attributes = ("-C", folder, "--git-dir=.", "--work-tree=.", "-c", "core.attributesFile=")
        self.shallow = shallow == "true"
        self.top = Path(top)
        self._file = cache_folder(root) / "history-1"
        self._changed = False

    @cached_property
    def _known(self) -> dict[str, Any]:
        return _load(self._file)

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

    def ask(self, *arguments: str, share: float = 1.0) -> str:
        """git's output, given `share` of the time that is left."""
        started = time.monotonic()
        limit = (self.deadline - started) * share
        if limit <= 0:
            raise OutOfTimeError
        try:
            return git(self.top, *_OFFLINE, *arguments, timeout=limit).decode(errors="surrogateescape")
        except GitError:
            if time.monotonic() - started >= limit:
                raise OutOfTimeError from None
            raise

    def contents(self, blobs: Sequence[str]) -> Iterator[bytes]:
        output = io.BytesIO(git(self.top, *_OFFLINE, "cat-file", "--batch", given="\n".join(blobs).encode()))
        for blob in blobs:
            header = output.readline().split()
            if len(header) != 3:
                raise GitError(f"the object {blob} is missing")
            yield output.read(int(header[2]) + 1)[:-1]

    def recall(self, slot: str) -> Any:
        return self._known.get(slot)

    def keep(self, slot: str, value: object) -> None:
        self._known[slot] = value
        self._changed = True

    def remembered(self, slot: str, inputs: object, compute: Callable[[], T]) -> T:
        """The slot's value if it was made from the same inputs. Tuples come back as lists."""
        stamp = _digest(ascii(inputs).encode()).decode()[:16]
        if (self.recall(slot) or [None])[0] != stamp:
            self.keep(slot, [stamp, compute()])
        return cast("T", self.recall(slot)[1])

    def save(self) -> None:
        if self._changed:
            body = json.dumps(self._known).encode()
            with suppress(InputError):
                write_atomically(self._file, _digest(body) + b"\n" + body)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _load(file: Path) -> dict[str, Any]:
    try:
        digest, _, body = file.read_bytes().partition(b"\n")
    except OSError:
        return {}
    return dict(json.loads(body)) if digest == _digest(body) else {}
