"""A project and its fixes, today or as they were on a past day."""

from __future__ import annotations

import re
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.counting import Project, Reading, read_or_explain
from pytest_faultseed.faults.history.days import end_of
from pytest_faultseed.faults.history.repository import NoHistoryError, Repository, trouble
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import History
from pytest_faultseed.seeding.sources import Selection, find_sources

_WANTED = re.compile(r"100\d+ blob (\w+)\t(.*(?:\.py|\.toml|\.cfg|\.ini|\.coveragerc))", re.DOTALL)


def project_of(chosen: Selection) -> Project:
    return Project(chosen.root, _texts(chosen), chosen.python_files)


def read_on(day: date | None, today: Selection, pattern: str | None) -> Reading:
    """The fixes up to that day in the code of that day. With no day, those in the files as they are."""
    if day is None:
        return read_or_explain(project_of(today), pattern)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            repository = Repository(today.root)
            tip = repository.tip(repository.head(), end_of(day))
            if not tip:
                return Reading(History(0, unusable=f"No commit is as old as {day}: give a later date."))
            _write_snapshot(repository, tip, Path(scratch))
        except (GitError, NoHistoryError) as error:
            return Reading(History(0, unusable=trouble(error)))
        texts = _texts_then(today, Path(scratch))
    return read_or_explain(Project(today.root, texts, today.python_files), pattern, tip)


def _texts(chosen: Selection) -> dict[str, str]:
    return read_sources(chosen.root, find_sources(chosen).files)


def _texts_then(today: Selection, snapshot: Path) -> dict[str, str]:
    """The sources that are chosen today, wherever they lay then. If none was there, all that was."""
    tops = find_sources(today).tops if today.sources else ()
    texts: dict[str, str] = {}
    for top in tops:
        for name in (top, top.removeprefix("src/")):
            with suppress(InputError):
                if (snapshot / name).exists() and not name.startswith("../"):
                    texts |= _texts(replace(today, root=snapshot, sources=(name,), cwd=None))
    return texts or _texts(replace(today, root=snapshot, sources=(), cwd=None))


def _write_snapshot(repository: Repository, commit: str, folder: Path) -> None:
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
