"""A ledger that should be there and is not. Taken as empty, it would lower the estimate."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book

_GIT_SECONDS = 5


def why_missing(path: Path, root: Path, expected: bool) -> str | None:
    """A sentence, if it is missing or has lost faults. `expected`: it was named, and this run makes none."""
    name, committed = storage.shown_path(path, root), _committed(path)
    restore = "Restore it with `git restore --source=HEAD`, or commit the change."
    if not path.exists():
        if committed is not None:
            return f"git tracks the ledger {name}, but it is not there. {restore}"
        if expected or path.is_symlink():
            return f"The ledger {name} is not there. Correct the path, or start it with an empty file."
    elif committed:
        lost = (
            Book(storage.from_bytes(committed).entries).first.keys() - Book(storage.read(path).entries).first
        )
        if lost:
            return f"The ledger {name} lacks {len(lost)} of the faults that are committed in it. {restore}"
    return None


def _committed(path: Path) -> bytes | None:
    """Its content at HEAD, or in the index if it is new."""
    real = Path(os.path.realpath(path))
    folder = next(parent for parent in real.parents if os.path.isdir(parent))
    name = real.relative_to(folder).as_posix()
    for blob in (f"HEAD:./{name}", f":./{name}"):
        with suppress(GitError):
            if int(git(folder, "cat-file", "-s", blob, timeout=_GIT_SECONDS)) > storage.MAX_BYTES:
                return b""  # tracked, and too large to compare with
            return git(folder, "cat-file", "blob", blob, timeout=_GIT_SECONDS)
    return None
