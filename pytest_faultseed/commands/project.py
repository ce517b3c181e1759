"""The project in the current folder as a pytest run would see it, now or on a past day."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from pytest_faultseed.faults.history.counting import Project, Reading
from pytest_faultseed.faults.history.snapshot import project_of, read_on
from pytest_faultseed.record.run import History
from pytest_faultseed.seeding.sources import Selection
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
    return project_of(selection(settings, named))


def tested_fixes(settings: Settings, named: Sequence[str] | None = None, at: date | None = None) -> History:
    """Dismissed ones too."""
    return all_fixes(settings, named, at).history


def all_fixes(settings: Settings, named: Sequence[str] | None = None, at: date | None = None) -> Reading:
    """Those without a test too."""
    return read_on(at, selection(settings, named), settings.history_pattern)
