"""The baseline gate on real history: python -m tests.benchmarks.gates FOLDER CLONE... [--only PART]

alarms  Each of the last 30 commits against the run of the one before it. Every alarm is listed.
fall    Tests are removed at random until 10 points fewer of the seeds are detected.
speed   A pull request's run over plain pytest, for every third of those commits.

The clones are checked out in FOLDER, where each result is kept, so a run that is stopped can be taken up
again. Their tests run with your rights, in this Python or in --python, which needs what they import.
The manual's figures are for andialbrecht/sqlparse at 60cdc64 and pallets/jinja at 5ef7011. Jinja needs
markupsafe and trio, and a Python without pytest-asyncio.
"""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.record import runfile
from pytest_faultseed.reports.seeds import place
from tests.benchmarks.past_seeding import git

COMMITS = 30
SMALL_BASELINE = 50  # for the fall and the speed
MATRIX_SEEDS, FALL, DRAWS, REAL_DRAWS = 400, 0.1, 1000, 20
REMOVER = """
import json, os

def pytest_collection_modifyitems(items):
    kept = set(json.load(open(os.environ["KEPT_TESTS"])))
    items[:] = [item for item in items if item.nodeid in kept]
"""


class Clone:
    def __init__(self, source, args):
        self.name, self._args = source.name, args
        self.folder = args.folder.resolve() / source.name
        self.tree = self.folder / "tree"
        if not self.tree.exists():
            (self.folder / "plugins").mkdir(parents=True)
            (self.folder / "plugins/remover.py").write_text(REMOVER)
            git(self.folder, "clone", "--shared", source.resolve(), self.tree)
        self.commits = git(source, "rev-list", "--first-parent", f"-{COMMITS + 1}", "HEAD").split()[::-1]

    def pytest(self, commit, *arguments):
        """Its wall time."""
        if time.monotonic() > self._args.deadline:
            sys.exit("Out of time. Run it again to go on.")
        git(self.tree, "checkout", "--force", "--detach", commit)
        paths = os.pathsep.join(map(str, [self.tree / "src", self.tree, self.folder / "plugins"]))
        home = str(self.folder / "home")
        os.makedirs(home, exist_ok=True)
        environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": paths}
        environment |= {"KEPT_TESTS": str(self.folder / "kept.json"), "PYTHONDONTWRITEBYTECODE": ""}
        began = time.perf_counter()
        command = [self._args.python, "-m", "pytest", "-q", "-o", "addopts=", *arguments]
        done = subprocess.run(command, cwd=self.tree, env=environment, capture_output=True, text=True)
        assert done.returncode in (0, 1), done.stdout + done.stderr
        return time.perf_counter() - began

    def run(self, name, commit, *arguments):
        file = self.folder / f"{name}.json"
        if not file.exists():
            self.pytest(commit, *arguments, f"--faultseed-report=json:{file}")
        return runfile.load(file)

    def main_run(self, number):
        baseline = [f"--faultseed-baseline={self.folder}/main-{number - 1}.json"] if number else []
        return self.run(f"main-{number}", self.commits[number], f"--faultseed={self._args.seeds}", *baseline)

    def as_pull_request(self, base, record, seeds):
        """The options of a run whose baseline has these of the record's seeds."""
        file = self.folder / "baseline.json"
        file.write_text(runfile.dumps(replace(record, seeds=tuple(seeds))))
        return "--faultseed=50", f"--faultseed-diff={base}", f"--faultseed-baseline={file}"


def alarms(clone):
    runs = [clone.main_run(number) for number in range(COMMITS + 1)][1:]
    failed = [(commit, run) for commit, run in zip(clone.commits[1:], runs, strict=True) if run.failed_a_gate]
    retries = [retry for run in runs for retry in run.retries]
    print(
        f"{clone.name} {clone.commits[0][:7]}..{clone.commits[-1][:7]}: {len(failed)} alarms in {COMMITS} "
        f"commits, {len(retries)} retries, {sum(r.baseline_id != r.trial.seed.id for r in retries)} under a "
        f"new id, {sum(run.baseline.detected for run in runs) - len(retries)} seeds gone"
    )
    for commit, run in failed:
        print(f"  {git(clone.tree, 'log', '-1', '--format=%h %s', commit)}: {run.gates[0].reason}")
        for loss in run.lost:
            seed = loss.trial.seed
            print(f"    {place(seed)} {seed.original!r} -> {seed.replacement!r}, caught by {loss.caught_by}")


def fall(clone):
    """Most draws are worked out from which tests fail for each seed. The first few are also run."""
    last = clone.commits[-1]
    matrix = clone.run("matrix", last, f"--faultseed={MATRIX_SEEDS}", "--faultseed-hits=all")
    caught = run_and_caught = agreed = 0
    for number in range(DRAWS):
        chance = random.Random(number)
        kept, weakened = _weakened(matrix, chance)
        sample = chance.sample(matrix.seeds, SMALL_BASELINE)
        expected = {trial.seed.id for trial in sample} & weakened
        caught += bool(expected)
        if number < REAL_DRAWS:
            (clone.folder / "kept.json").write_text(json.dumps(kept))
            run = clone.run(
                f"fall-{number}", last, "-p", "remover", *clone.as_pull_request(last, matrix, sample)
            )
            run_and_caught += bool(run.lost)
            agreed += {retry.baseline_id for retry in run.lost} == expected
    print(
        f"{clone.name}: the fall is caught in {caught / DRAWS:.1%} of {DRAWS} draws, and in {run_and_caught} "
        f"of the {REAL_DRAWS} that were run, of which {agreed} lost just the expected seeds"
    )


def _weakened(matrix, chance):
    """The tests that are left, and the seeds that they no longer detect."""
    functions = [without_parameters(test.id) for test in matrix.tests]
    order = sorted(set(functions))
    chance.shuffle(order)
    turn = {function: number for number, function in enumerate(order)}
    by_tests = [trial for trial in matrix.seeds if trial.hits and trial.cause != "collection"]
    last_turn = {trial.seed.id: max(turn[functions[hit]] for hit in trial.hits) for trial in by_tests}
    end = sorted(last_turn.values())[round(FALL * len(matrix.seeds)) - 1]
    kept = [test.id for test, function in zip(matrix.tests, functions, strict=True) if turn[function] > end]
    return kept, {seed for seed, last in last_turn.items() if last <= end}


def speed(clone):
    """In a clean checkout, as in CI."""
    file = clone.folder / "speed.json"
    times = json.loads(file.read_text()) if file.exists() else {}
    for number in range(3, COMMITS + 1, 3):
        base, commit = clone.commits[number - 1 : number + 1]
        if commit not in times:
            main = clone.main_run(number - 1)
            pair = []
            for options in ((), clone.as_pull_request(base, main, main.seeds[:SMALL_BASELINE])):
                git(clone.tree, "clean", "-fdx")
                pair.append(clone.pytest(commit, *options))
            times[commit] = pair
            file.write_text(json.dumps(times))
    plain, ours = (statistics.median(column) for column in zip(*times.values(), strict=True))
    ratios = sorted(seeded / plain for plain, seeded in times.values())
    print(
        f"{clone.name}: plain {plain:.1f} s, pull request {ours:.1f} s, "
        f"{statistics.median(ratios):.1f} times ({ratios[0]:.1f} to {ratios[-1]:.1f})"
    )


def main():
    parts = {part.__name__: part for part in (alarms, fall, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("clones", nargs="+", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seeds", type=int, default=100, help="of each commit's run, for the alarms")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--seconds", type=float, default=float("inf"), help="start no run after this long")
    args = parser.parse_args()
    args.deadline = time.monotonic() + args.seconds
    for source in args.clones:
        for name in [args.only] if args.only else parts:
            parts[name](Clone(source, args))


if __name__ == "__main__":
    main()
