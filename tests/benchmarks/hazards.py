"""Random projects full of hazards, with each verdict held against plain pytest.

python -m tests.benchmarks.hazards FIRST LAST    # the projects' numbers; each gives up to 40 verdicts
"""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from tests.benchmarks.hazard_projects import RandomProject

_LONGEST = 20  # seconds; with no seed, a project's tests take about one


def plain_pytest_fails(project):
    command = [project.python, "-m", "pytest", "-x", "--tb=no", *project.options]
    environment = {name: text for name, text in project.environment.items() if name != "PYTEST_PLUGINS"}
    try:
        ended = subprocess.run(
            command, cwd=project.cwd, env=environment, capture_output=True, timeout=_LONGEST
        )
    except subprocess.TimeoutExpired:
        return True
    return ended.returncode != 0


def check(folder, number, seeds=40):
    """For each seed "right", "unmeasured" or "wrong", and a line that says where."""
    project = RandomProject(folder, number)
    assert not plain_pytest_fails(project), f"project {number} is not green: {project}"
    project.renew()
    options = [f"--faultseed-random-state={number}", "--faultseed-jobs=2", *project.options]
    result = project.seed(*options, seeds=seeds, cwd=project.cwd)
    assert result.status == 0 and result.run["seeds"], f"project {number}: {project}\n{result.output}"
    for seed in result.run["seeds"]:
        where = f"project {number} ({project}): {seed['original']!r} to {seed['replacement']!r}"
        if seed["status"] != "detected" and not seed["confirmed"]:
            yield "unmeasured", f"{where}: {seed['reason']}"
            continue
        names = ("id", "path", "start", "end", "original", "replacement", "operator")
        edit = Seed(**{name: seed[name] for name in names})
        text = edits.seeded_text(result.run["sources"][edit.path], edit)
        project.renew({os.path.normpath(project.cwd / edit.path): text.encode()})
        right = plain_pytest_fails(project) == (seed["status"] == "detected")
        yield "right" if right else "wrong", f"{where} at {edit.path}:{edit.start[0]} is {seed['status']}"


def main(first, last):
    counts = Counter()
    for number in range(first, last + 1):
        with tempfile.TemporaryDirectory() as folder:
            for kind, line in check(Path(folder), number):
                counts[kind] += 1
                if kind != "right":
                    print(f"{kind}: {line}", flush=True)
    print(f"{counts.total()} verdicts: {counts['wrong']} wrong, {counts['unmeasured']} unmeasured")
    return int(counts["wrong"] > 0 or 50 * counts["unmeasured"] >= counts.total())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) if len(sys.argv) == 3 else __doc__)
