"""How well failures are grouped: python -m tests.benchmarks.grouping PROJECT...

Writes 1 to 10 mutations into a copy of each project, each of which fails 1 to 20 tests alone, and compares
the number of faults counted with the number written. Needs a POSIX system.

The manual's figures are from 60 draws from each of three pools of 80 mutations, with the arguments
sqlparse-0.6.1 toolz-1.2.0 -k "not dos_prevention and not keeps_file", which leave out ten tests that are slow
or time themselves. Grouping by lines was tuned on other draws, and grouping by names on half of these.
"""

import argparse
import hashlib
import itertools
import json
import os
import pickle
import random
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from pytest_faultseed.faults.grouping import Vocabulary, group_failures
from pytest_faultseed.record.edits import seeded_bytes
from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Selection, find_sources

MOST_FAILING = 20
MOST_MUTATIONS = 10
# As when the plugin traces lines. To explain a failure, pytest would run the project's __repr__ methods.
OPTIONS = ("--tb=no", "--assert=plain")


class Project:
    """Runs a project's tests under mutations, and keeps each result so that a second study is free."""

    def __init__(self, folder, cache, scratch, keyword):
        self.folder = Path(shutil.copytree(folder, scratch / folder.resolve().name)).resolve()
        self.cache = cache
        self.keyword = keyword
        self.sources = find_sources(Selection(self.folder))
        self._writes = itertools.count(1)

    def run(self, seeds, *, only=None, trace=True):
        """(failures, lines), or None if the run broke off."""
        key = hashlib.sha256(ascii((self.sources.tree, OPTIONS, self.keyword, seeds, only, trace)).encode())
        output = self.cache / key.hexdigest()[:24]
        if not output.exists():
            originals = {seed.path: (self.folder / seed.path).read_bytes() for seed in seeds}
            for seed in sorted(seeds, key=lambda seed: seed.start, reverse=True):
                self._write(seed.path, seeded_bytes((self.folder / seed.path).read_bytes(), seed))
            self._pytest({"files": self.sources.files, "only": only, "trace": trace, "output": str(output)})
            for path, content in originals.items():
                self._write(path, content)
        if not output.exists():
            output.write_bytes(pickle.dumps(None))
        return pickle.loads(output.read_bytes())

    def tests(self):
        command = [sys.executable, "-m", "pytest", "--collect-only", "--verbosity=-1", "-k", self.keyword]
        listing = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=True).stdout
        return {line for line in listing.splitlines() if "::" in line}

    def _write(self, path, content):
        (self.folder / path).write_bytes(content)
        os.utime(self.folder / path, (0, next(self._writes)))  # or old bytecode could pass for current

    def _pytest(self, order):
        order_file = self.folder.with_name("order.json")
        order_file.write_text(json.dumps(order))
        probe = shutil.copy(Path(__file__).with_name("grouping_probe.py"), self.folder.parent)
        settings = {
            "GROUPING_ORDER": str(order_file),
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "COVERAGE_CORE": "ctrace",
            "PYTHONHASHSEED": "0",
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPATH": os.pathsep.join(map(str, (self.folder, self.folder / "src", Path(probe).parent))),
        }
        limit = [] if order["trace"] else [f"--maxfail={MOST_FAILING + 1}"]
        subprocess.run(
            [sys.executable, "-m", "pytest", "-p", "grouping_probe", *OPTIONS, "-k", self.keyword, *limit],
            cwd=self.folder,
            env={**os.environ, **settings},
            capture_output=True,
            preexec_fn=lambda: limit_resources(30 if order["trace"] else 8),
        )

    def stand_ins(self, wanted, random_state):
        """Mutations that fail few tests, each with the indexes of those tests."""
        failures, lines = self.run([])
        if failures:
            sys.exit(f"{self.folder} is not green: {failures[0].test} fails")
        found = {}
        for seed in draw(self.sources, self.folder, 20 * wanted, random_state).seeds:
            reaching = [index for index, ran in lines.items() if seed.start[0] in ran.get(seed.path, ())]
            # The whole suite too: a line that one test runs can fill a cache for all the others.
            if self._few_failing(seed, reaching or None) and (failing := self._few_failing(seed, None)):
                found[seed] = failing
            if len(found) == wanted:
                break
        return found

    def _few_failing(self, seed, only):
        result = self.run([seed], only=only, trace=False)
        failing = sorted({failure.index for failure in result[0]}) if result else []
        return failing if len(failing) <= MOST_FAILING else []


def limit_resources(seconds):
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))


def overlap(one, other):
    return one.path == other.path and one.start[0] <= other.end[0] and other.start[0] <= one.end[0]


def choose(pool, size, generator):
    chosen = []
    for seed in generator.sample(list(pool), len(pool)):
        if len(chosen) < size and not any(overlap(seed, other) for other in chosen):
            chosen.append(seed)
    return chosen


def each_has_its_own_test(failing):
    """A test stops at its first failure, so a mutation that shares all its tests may leave no trace."""
    mutations = Counter(test for tests in failing for test in tests)
    return all(any(mutations[test] == 1 for test in tests) for tests in failing)


def study(project, draws, pool_size, random_state):
    """The error of each way of counting, in each draw."""
    pool = project.stand_ins(pool_size, random_state)
    generator = random.Random(random_state)
    errors = defaultdict(list)
    files, tests = project.sources.files, project.tests()
    vocabulary = Vocabulary(project.folder, lambda: files)
    while len(errors["with lines"]) < draws:
        seeds = choose(pool, len(errors["with lines"]) % MOST_MUTATIONS + 1, generator)
        if result := project.run(seeds):
            failures, lines = result
            failing = {failure.test for failure in failures}
            counted = {
                "with lines": group_failures(failures, files, lines),
                "with names": group_failures(failures, files, None, vocabulary, tests - failing),
                "tracebacks alone": group_failures(failures, files),
                "failing tests": failing,
            }
            for name, faults in counted.items():
                errors[name].append(len(faults) - len(seeds))
            if each_has_its_own_test([pool[seed] for seed in seeds]):
                errors["with lines, none hidden"].append(errors["with lines"][-1])
    return errors


def show(project, studies):
    for name in studies[0]:
        values = [error for errors in studies for error in errors[name]]
        near = sum(abs(error) <= 1 for error in values)
        print(
            f"{project.folder.name}, {name}: within 1 in {near} of {len(values)} draws, "
            f"mean error {sum(values) / len(values):+.1f}; by pool "
            + ", ".join(str(sum(abs(error) <= 1 for error in errors[name])) for errors in studies)
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--pool", type=int, default=80, help="mutations from which each draw chooses")
    parser.add_argument("--random-state", type=int, nargs="+", default=[11, 12, 13], help="a pool for each")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the runs for the next study")
    parser.add_argument("-k", default="", help="as in pytest, to leave out tests that time themselves")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache = (args.cache or Path(scratch)).resolve()
        cache.mkdir(parents=True, exist_ok=True)
        for folder in args.projects:
            project = Project(folder, cache, Path(scratch), args.k)
            show(project, [study(project, args.draws, args.pool, state) for state in args.random_state])


if __name__ == "__main__":
    main()
