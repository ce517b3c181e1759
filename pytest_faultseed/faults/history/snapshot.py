"""A project's Python files and settings as they were at a past commit."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from pytest_faultseed.faults.history.repository import Repository

_WANTED = re.compile(r"100\d+ blob (\w+)\t(.*(?:\.py|\.toml|\.cfg|\.ini|\.coveragerc))", re.DOTALL)


def write_snapshot(repository: Repository, commit: str, folder: Path) -> None:
    """`folder` stands for the project's root. `git archive` would leave out what is marked export-ignore."""
    rows = repository.ask("ls-tree", "-r", "-z", commit).split("\0")
    files = [match.groups() for row in rows if (match := _WANTED.fullmatch(row))]
    blobs = {
        folder / path.removeprefix(repository.prefix): blob
        for blob, path in files
        if path.startswith(repository.prefix)
    }
    for path, content in zip(blobs, repository.contents(list(blobs.values())), strict=True):
        if path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts:
            with suppress(OSError):  # a name that this system cannot hold
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
