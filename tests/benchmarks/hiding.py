"""How often the other misses of its group would hide a seed that was wrongly proposed as missed.

    python -m tests.benchmarks.hiding PROJECT RUN_JSON [PROJECT RUN_JSON]...

Real false misses are too rare to count, so each detected seed of the run takes their place in turn. It joins
the run's misses, and plain pytest runs in a copy with its group on disk. The copy is not confined.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pytest_faultseed.record import runfile
from pytest_faultseed.trials.reach import changes
from pytest_faultseed.trials.runs.run import VisibleRun
from pytest_faultseed.trials.verdicts.misses import Miss, form_groups

LONG_SUITE = VisibleRun(("test",), (600.0,))  # which gets the fewest groups


def passes(copy, seconds):
    paths = os.pathsep.join([str(copy / "src"), str(copy)])
    variables = {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1", "HOME": str(copy.parent)}
    command = [sys.executable, "-m", "pytest", "-xq", "--tb=no"]
    try:
        ended = subprocess.run(
            command, cwd=copy, env=os.environ | variables, capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return False
    return ended.returncode == 0


def hidden_seeds(project, trials, copy):
    def read(path):
        return (project / path).read_bytes()

    def as_miss(trial):
        return Miss(trial.seed, changes.function_of(trial.seed, read), trial.status != "unreached")

    shutil.copytree(project, copy, ignore=shutil.ignore_patterns("__pycache__", ".git"))
    began = time.monotonic()
    assert passes(copy, None), f"{project} is not green"
    seconds = 5 + 3 * (time.monotonic() - began)
    misses = [trial for trial in trials if trial.undetected]
    for trial in (trial for trial in trials if trial.status == "detected"):
        proposed = [as_miss(one) for one in sorted([trial, *misses], key=lambda one: one.seed.id)]
        groups = form_groups(proposed, LONG_SUITE)
        change = changes.together(next(group for group in groups if trial.seed in group), read)
        files = dict([(change.source, change.content), *change.others])
        for path, content in files.items():
            (copy / path).write_bytes(content)
        if passes(copy, seconds):
            yield trial.seed
        for path in files:
            (copy / path).write_bytes(read(path))


def main(*arguments):
    for project, run_file in zip(map(Path, arguments[::2]), map(Path, arguments[1::2]), strict=True):
        trials = runfile.load(run_file).seeds
        with tempfile.TemporaryDirectory() as folder:
            hidden = list(hidden_seeds(project, trials, Path(folder, "project")))
        detected = sum(trial.status == "detected" for trial in trials)
        places = "".join(f" {seed.path}:{seed.start[0]}" for seed in hidden)
        print(f"{project.name}: {len(hidden)} of {detected} hidden{places}", flush=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
