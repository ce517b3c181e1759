"""Fifty seeds against plain pytest, on a project that is already set up for this Python.

    python -m tests.benchmarks.application PROJECT RUN_JSON [PYTEST_ARGUMENT...]

Plain pytest is timed before and after, since a shared machine's speed drifts.
"""

import shutil
import sys
from pathlib import Path

from tests.benchmarks.measure import measure
from tests.benchmarks.speed import FIFTY


def seconds(project, *arguments):
    for cache in [*project.rglob("__pycache__"), project / ".pytest_cache"]:
        shutil.rmtree(cache, ignore_errors=True)
    run = measure([sys.executable, "-m", "pytest", "-q", *arguments], project)
    assert run.status in (0, 1), run.output
    return run.seconds


def main(project, report, *arguments):
    project = Path(project)
    seeding = (*FIFTY, "--faultseed-reuse=off", f"--faultseed-report=json:{Path(report).resolve()}")
    before, seeded, after = (seconds(project, *arguments, *more) for more in ((), seeding, ()))
    ratio = 2 * seeded / (before + after)
    print(f"{project.name}: plain {before:.1f} s and {after:.1f} s, 50 seeds {seeded:.1f} s, {ratio:.1f}x")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
