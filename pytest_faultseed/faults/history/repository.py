"""A git repository that is asked within a time limit, and whose answers are kept."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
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


class Repository:
    def __init__(self, root: Path, seconds: float) -> None:
        self.deadline = time.monotonic() + min(seconds, 86400)  # timeouts cannot be of any size
        answer = git(
            root, "rev-parse", "--is-shallow-repository", "--show-toplevel", "--show-prefix", timeout=10
        )
        shallow, top, self.prefix = os.fsdecode(answer).split("\n")[:3]
        self.shallow = shallow == "true"
        self.top = Path(top)
        self._file = cache_folder(root) / "history-1"
        self._known = {} if self.shallow else _load(self._file)
        self._changed = False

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
