"""Plain pytest, this plugin, mutmut and pytest-gremlins side by side, on real projects.

    python -m tests.benchmarks.speed FOLDER [PART...]

The parts are ratio, reuse, memory, mutmut, gremlins, start, scale, confinement and data.
Downloads the projects into FOLDER and installs the tools in virtual environments there.
"""

import json
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import venv
from pathlib import Path

from tests.benchmarks.measure import measure

CHECKOUT = Path(__file__).resolve().parents[2]
PROJECTS = {
    "tomlkit": "0.15.3",
    "tabulate": "0.10.0",
    "sqlparse": "0.6.1",
    "more_itertools": "11.2.1",
    "cachetools": "8.0.0",
}
FIFTY = ("--faultseed=50", "--faultseed-random-state=3")
ONE_FILE = "src/cachetools/__init__.py"


class Bench:
    def __init__(self, folder):
        self.folder = folder
        self.projects = {name: folder / f"{name}-{version}" for name, version in PROJECTS.items()}
        for name, project in self.projects.items():
            if not project.exists():
                wanted = f"{name}=={PROJECTS[name]}"
                self.pip(sys.executable, "download", "--no-deps", "--no-binary", name, wanted, "-d", folder)
                with tarfile.open(f"{project}.tar.gz") as archive:
                    archive.extractall(folder, filter="data")
        self.python = self.environment("ours", CHECKOUT)
        self.pip(self.python, "install", "--no-deps", "--force-reinstall", CHECKOUT)

    def pip(self, python, *arguments):
        subprocess.run([python, "-m", "pip", "-q", *arguments], check=True, stderr=subprocess.DEVNULL)

    def environment(self, name, package):
        python = self.folder / name / "bin/python"
        if not python.exists():
            venv.create(self.folder / name, with_pip=True)
            self.pip(python, "install", package, "-e", self.projects["cachetools"])
        return python

    def pytest(self, project, *arguments, python=None, cold=True, **how):
        """A cold project has no bytecode and no pytest cache, as in a new checkout."""
        for cache in [*project.rglob("__pycache__"), project / ".pytest_cache"] if cold else ():
            shutil.rmtree(cache, ignore_errors=True)
        run = measure([python or self.python, "-m", "pytest", "-q", *arguments], project, **how)
        assert run.status == 0, run.output
        return run

    def seeded(self, project, *arguments, reuse="off", **how):
        report = self.folder / "run.json"
        options = f"--faultseed-reuse={reuse}", f"--faultseed-report=json:{report}"
        run = self.pytest(project, *arguments, *options, **how)
        return run, json.loads(report.read_text())["seeds"]


def ratio(bench, seeded=None):
    seeded = seeded or (lambda project: bench.seeded(project, *FIFTY)[0])
    ratios = []
    for name, project in list(bench.projects.items())[:4]:
        pairs = []
        while not pairs or (len(pairs) < 3 and pairs[0][0] < 10):  # a short run is noisy
            pairs.append((bench.pytest(project).seconds, seeded(project).seconds))
        plain, ours = map(statistics.median, zip(*pairs, strict=True))
        ratios.append(ours / plain)
        print(f"{name}: plain {plain:.2f} s, 50 seeds {ours:.1f} s, {ratios[-1]:.1f}x")
    print(f"geometric mean {statistics.geometric_mean(ratios):.1f}x")


def reuse(bench):
    """A second run, after a change to the README."""
    first = {}

    def after_an_edit(project):
        if project not in first:
            first[project] = bench.seeded(project, *FIFTY, reuse="auto")[1]
        with next(project.glob("README.*")).open("a") as readme:
            readme.write("\n")
        run, seeds = bench.seeded(project, *FIFTY, reuse="auto")
        changed = [new["id"] for old, new in zip(first[project], seeds, strict=True) if old != new]
        if changed:
            print(f"{project.name}: other results for {changed}")
        return run

    ratio(bench, after_an_edit)


def memory(bench):
    for name in ("tomlkit", "sqlparse", "cachetools"):
        plain = bench.pytest(bench.projects[name], memory=True).megabytes
        ours = bench.seeded(bench.projects[name], *FIFTY, memory=True)[0].megabytes
        print(f"{name}: plain {plain:.0f} MB, our largest process {ours:.0f} MB, {ours - plain:+.0f} MB")


def confinement(bench):
    for name in ("cachetools", "tomlkit"):
        seconds = {"auto": [], "off": []}
        for level in ("auto", "off", "off", "auto") * 2:
            run = bench.seeded(bench.projects[name], *FIFTY, f"--faultseed-confine={level}")[0]
            seconds[level].append(run.seconds)
        confined, free = map(statistics.median, seconds.values())
        print(f"{name}: {confined:.2f} s confined, {free:.2f} s not, {confined / free - 1:+.1%}")


def data(bench):
    """A script among 100,000 small files, and another beside 2 GB."""
    bare, heavy = bench.folder / "without-data", bench.folder / "with-data"
    for project in (bare, heavy):
        shutil.rmtree(project, ignore_errors=True)
        _make_up(project, 4)
    for number in range(100_000):
        (folder := heavy / f"samples/{number // 1000}").mkdir(parents=True, exist_ok=True)
        (folder / f"{number}.txt").write_text("sample")
    (heavy / "models").mkdir()
    for number in range(100):
        with (heavy / f"models/{number}.bin").open("wb") as file:
            file.truncate(20 << 20)
    for folder in ("samples", "models"):
        (heavy / folder / "fetch.py").write_text("print('fetched')\n")
    rounds = [[bench.seeded(one, *FIFTY, "tests")[0].seconds for one in (bare, heavy)] for _ in range(3)]
    without, with_data = map(statistics.median, zip(*rounds, strict=True))
    print(f"50 seeds: {without:.2f} s without the data, {with_data:.2f} s with it")
    shutil.rmtree(heavy)


def mutmut(bench):
    """In turns, since a shared machine's speed drifts by more than the margin that matters."""
    rounds = [(_our_rate(bench, 1), _mutmut_rate(bench), _our_rate(bench, 5)) for _ in range(3)]
    for hits, place in ((1, 0), (5, 2)):
        ratios = [rates[place] / rates[1] for rates in rounds]
        print(
            f"{hits} hits: {statistics.median(ratios):.1f}x mutmut ({min(ratios):.1f} to {max(ratios):.1f})"
        )


def _mutmut_rate(bench):
    project = bench.projects["cachetools"]
    copy = bench.folder / "for-mutmut"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(project, copy)
    with (copy / "pyproject.toml").open("a") as file:
        file.write(f'\n[tool.mutmut]\nsource_paths = ["src"]\nonly_mutate = ["{ONE_FILE}"]\n')
    run = measure([bench.python.with_name("mutmut"), "run", "--max-children=1"], copy)
    return _rate("mutmut", int(re.findall(r"\d+/(\d+)", run.output)[-1]), run)


def _our_rate(bench, hits):
    options = (f"--faultseed-source={ONE_FILE}", "--faultseed-jobs=1", f"--faultseed-hits={hits}")
    run, seeds = bench.seeded(bench.projects["cachetools"], "--faultseed=all", *options)
    return _rate(f"{hits} hits", len(seeds), run)


def _rate(tool, count, run):
    print(f"{tool}: {count} in {run.seconds:.1f} s, {count / run.seconds:.1f} a second")
    return count / run.seconds


def gremlins(bench):
    project = bench.projects["cachetools"]
    python = bench.environment("gremlins", "pytest-gremlins")
    run = bench.pytest(project, "--gremlins", f"--gremlin-targets={ONE_FILE}", python=python)
    count = sum(map(int, re.findall(r"^\w+: (\d+) gremlins", run.output, re.MULTILINE)))
    _rate("pytest-gremlins", count, run)


def start(bench):
    project = bench.folder / "one-test"
    project.mkdir(exist_ok=True)
    (project / "pytest.ini").write_text("[pytest]\n")
    (project / "test_one.py").write_text("def test_one(): pass\n")
    pairs = [
        [bench.pytest(project, "-p", f"no:{name}", cold=False).seconds for name in ("none", "faultseed")]
        for _ in range(60)
    ]
    added = statistics.median(installed / blocked - 1 for installed, blocked in pairs)
    print(
        f"installed but not asked for: {added:+.1%} of {statistics.median(pair[1] for pair in pairs):.2f} s"
    )


def scale(bench):
    for modules, seeds in ((20, 50), (200, 500)):
        project = bench.folder / f"made-up-{modules}"
        shutil.rmtree(project, ignore_errors=True)
        _make_up(project, modules)
        plain = bench.pytest(project, memory=True)
        ours = bench.seeded(project, f"--faultseed={seeds}", memory=True)[0]
        print(
            f"{250 * modules} tests, {seeds} seeds: plain {plain.seconds:.1f} s, {plain.megabytes:.0f} MB; "
            f"ours {ours.seconds:.1f} s, {ours.megabytes:.0f} MB, {ours.seconds / plain.seconds:.1f}x"
        )


def _make_up(project, modules):
    """Each module has 10 functions of 25 tests each, which never reach one of its branches."""
    (project / "made_up").mkdir(parents=True)
    (project / "tests").mkdir()
    (project / "pytest.ini").write_text("[pytest]\n")
    (project / "made_up/__init__.py").touch()
    function = "def f{n}(x):\n    if x > 90:\n        return x - 1\n    return x * 2 + {n}\n\n"
    test = (
        "@pytest.mark.parametrize('x', range(25))\ndef test_f{n}(x):\n    assert m.f{n}(x) == x * 2 + {n}\n\n"
    )
    for module in range(modules):
        (project / f"made_up/m{module}.py").write_text("".join(function.format(n=n) for n in range(10)))
        head = f"import pytest\nfrom made_up import m{module} as m\n\n"
        (project / f"tests/test_m{module}.py").write_text(head + "".join(test.format(n=n) for n in range(10)))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    parts = {
        part.__name__: part
        for part in (ratio, reuse, memory, mutmut, gremlins, start, scale, confinement, data)
    }
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    shared = Bench(Path(sys.argv[1]).resolve())
    for chosen in sys.argv[2:] or parts:
        parts[chosen](shared)
