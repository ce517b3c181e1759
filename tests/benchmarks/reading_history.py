"""How long a run's work on the history takes from cold: python -m tests.benchmarks.reading_history [CLONE...]

With no clone, it makes a repository of 5,000 commits that all have a test. Every second one is worded as
a fix, and the others have to be read to tell.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from pytest_faultseed.commands.history import selection
from pytest_faultseed.seeding.sources import find_sources
from pytest_faultseed.session.tasks import ReadHistory
from pytest_faultseed.settings.loading import project_settings
from tests.benchmarks.past_seeding import git

COMMITS = 5_000
MODULES, FUNCTIONS = 100, 40


def data(text):
    return f"data {len(text)}\n{text}\n"


def make_repository(folder):
    values = [[0] * FUNCTIONS for _ in range(MODULES)]

    def module(number):
        text = "".join(
            f"def f{n}(x):\n    return x + {value}\n\n\n" for n, value in enumerate(values[number])
        )
        return f"M 644 inline shop/m{number}.py\n{data(text)}"

    stream = []
    for step in range(COMMITS):
        number = step * 7 % MODULES
        values[number][step // MODULES % FUNCTIONS] = step
        stream.append(
            f"commit refs/heads/main\ncommitter T <t@example.org> {1.3e9 + step * 86400:.0f} +0000\n"
        )
        stream.append(data(f"{'Fix' if step % 2 else 'Extend'} step {step}"))
        stream += map(module, [number] if step else range(MODULES))
        stream.append(f"M 644 inline tests/test_m{number}.py\n{data(f'def test_{step}(): pass')}")
    git(folder, "init", "-b", "main")
    subprocess.run(["git", "fast-import", "--quiet"], cwd=folder, input="".join(stream).encode(), check=True)
    git(folder, "checkout", "main")


def measure(folder):
    settings = project_settings(folder)
    chosen = selection(settings)
    task = ReadHistory(settings, find_sources(chosen), settings.root, chosen.python_files)
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        start = time.perf_counter()
        history = task.run().history
        seconds.append(time.perf_counter() - start)
        start = time.perf_counter()
        task.count()
        seconds.append(time.perf_counter() - start)
    commits = git(folder, "rev-list", "--count", "HEAD")
    print(
        f"{folder.name}: {commits} commits, {history.tested_fixes} tested fixes, "
        f"{seconds[1]:.1f} s for the count, {seconds[0]:.1f} s with the forecast"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clones", nargs="*", type=Path)
    clones = parser.parse_args().clones
    for clone in clones:
        measure(clone.resolve())
    if not clones:
        with tempfile.TemporaryDirectory(prefix="made-") as scratch:
            make_repository(scratch)
            measure(Path(scratch))


if __name__ == "__main__":
    main()
