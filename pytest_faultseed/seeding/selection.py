"""What decides which code is seeded."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from pytest_faultseed.seeding.inline_tests import Naming


@dataclass(frozen=True)
class Selection:
    """What the user and pytest's settings say. `root` is pytest's rootdir, and `cwd` where it was started."""

    root: Path
    sources: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    python_files: tuple[str, ...] = ("test_*.py", "*_test.py")
    testpaths: tuple[str, ...] = ()
    pythonpath: tuple[str, ...] = ()
    cwd: Path | None = None
    arguments: tuple[str, ...] = ()  # the paths and node ids that pytest was given
    pyargs: bool = False
    ignored: tuple[str, ...] = ()  # by `--ignore`
    naming: Naming = field(default_factory=Naming)
    coverage_file: str | None = None
    environment_path: tuple[str, ...] = ()  # PYTHONPATH
