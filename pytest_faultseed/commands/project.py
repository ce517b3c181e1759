"""The project in the current folder as a pytest run would see it, now or on a past day."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.counting import Project, count_fixes
from pytest_faultseed.faults.history.days import end_of
from pytest_faultseed.faults.history.repository import NoHistoryError, Repository, trouble
from pytest_faultseed.faults.history.snapshot import write_snapshot
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import History
from pytest_faultseed.seeding.sources import Selection, find_sources
from pytest_faultseed.settings import config_files
from pytest_faultseed.settings.checking import Settings


def selection(settings: Settings, named: Sequence[str] | None = None) -> Selection:
    """`named` are sources from the command line."""
    root, (_, pytest_file) = settings.root, config_files.find_root(settings.root)
    return Selection(
        root,
        tuple(named or settings.sources),
        settings.exclude,
        python_files=config_files.pytest_words(pytest_file, "python_files") or Selection.python_files,
        testpaths=config_files.pytest_words(pytest_file, "testpaths"),
        pythonpath=config_files.pytest_words(pytest_file, "pythonpath"),
        cwd=Path.cwd() if named else None,
    )


def project_today(settings: Settings, named: Sequence[str] | None = None) -> Project:
    chosen = selection(settings, named)
    return Project(chosen.root, _texts(chosen), chosen.python_files)


def tested_fixes(settings: Settings, named: Sequence[str] | None = None, at: date | None = None) -> History:
    """Dismissed ones too."""
    if at is None:
        return count_fixes(project_today(settings, named), settings.history_pattern)
    today = selection(settings, named)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            repository = Repository(today.root)
            tip = repository.tip(repository.head(), end_of(at))
            if not tip:
                return History(0, unusable=f"No commit is as old as {at}: give a later date.")
            write_snapshot(repository, tip, Path(scratch))
        except (GitError, NoHistoryError) as error:
            return History(0, unusable=trouble(error))
        texts = _texts_then(today, Path(scratch))
    return count_fixes(Project(today.root, texts, today.python_files), settings.history_pattern, tip)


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
