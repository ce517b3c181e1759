"""The estimate where the truth is known.

python -m tests.benchmarks.known_truth --keep FOLDER --python PYTHON CLONES

Each project's 30 newest fixes that can be undone are put back, one at a time, and so are its seeds. Every
test that fails is noted. Then some tests are hidden. The past faults that the others detect are the faults
found, and the rest are known to remain. The estimate is made from that count and 50 of the seeds, as judged
by the same tests. It can fail on either side. The projects' tests run with your rights.

A hang or a crash ends a run early, so every test that reaches such a fault is taken to detect it. A test
is as old as the first commit with a function of its name. One that has no function counts as the oldest.
"""

import argparse
import math
import random
import re
import statistics
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pytest_faultseed.analysis.overall import Counts
from pytest_faultseed.analysis.places import with_minor_left_out
from pytest_faultseed.commands.history import all_fixes
from pytest_faultseed.record.run import RunSettings, from_spans
from pytest_faultseed.settings import values
from pytest_faultseed.settings.loading import project_settings
from tests.benchmarks.past_seeding import SEEDS, add_arguments, cases_in, checked_out, git, verdicts

DAY = "2026-08-31"
# The default theta was chosen with these in view. Nothing was fitted to the others.
TUNED_ON = "cachetools funcy jinja marshmallow mistune parse pyflakes sqlparse tinydb voluptuous"
HELD_OUT = "boltons glom parsel schema"
PAST_FAULTS = 30
DRAWS = 20  # of the seeds and the hidden tests, for each project and way of hiding


@dataclass(frozen=True)
class Fault:
    failing: frozenset  # the ids of the tests that detect it
    fixed: int = 0  # when
    own: frozenset = frozenset()  # the names of the test functions that its fix added or edited


@dataclass(frozen=True)
class Project:
    name: str
    born: dict  # the time of each passing test, by its id, oldest first
    faults: list
    seeds: list  # for each the tests that detect it, or None if the estimate leaves it out


@dataclass(frozen=True)
class Draw:
    project: str
    hidden: str
    counts: Counts
    remaining: int


def function_of(test):
    return test.partition("[")[0].rpartition("::")[2]


def births(checkout):
    """When each test function first came onto the main line, by its name."""
    options = ("--first-parent", "-m", "--reverse", "--format=%x00%ct", "--patch", "--unified=0")
    born = {}
    for entry in git(checkout, "log", *options, "--", "*test*.py").split("\0")[1:]:
        for name in re.findall(r"^\+\s*(?:async )?def (test\w*)", entry, flags=re.MULTILINE):
            born.setdefault(name, int(entry.split(maxsplit=1)[0]))
    return born


def failing(verdict, record):
    if verdict.status != "detected":
        return frozenset()
    indexes = set(verdict.hits)
    if verdict.cause != "failure":
        indexes.update(from_spans(verdict.reached_by))
    if verdict.cause == "collection" or not indexes:
        indexes = range(len(record.tests))
    return frozenset(record.tests[index].id for index in indexes)


def load(clone, day, args):
    seeded = verdicts(clone, day, args, ".seeds", "--faultseed=60", "--faultseed-hits=all")
    options = (f"--faultseed-past={PAST_FAULTS}", "--faultseed-history=auto", "--faultseed-hits=all")
    past = verdicts(clone, day, args, ".past", *options)
    if not (seeded and past):
        return None
    with checked_out(clone, day) as checkout:
        fixes = {fix.commit.id: fix for fix in all_fixes(project_settings(checkout)).fixes}
        times = births(checkout)
    passing = [{test.id for test in record.tests if test.outcome == "passed"} for record in (seeded, past)]
    born = {test: times.get(function_of(test), 0) for test in sorted(set.intersection(*passing))}
    faults = []
    for fault in past.past_faults:
        if fault.status in ("detected", "missed"):
            fix = fixes[fault.commit]
            own = frozenset(map(function_of, fix.change.tests))
            faults.append(Fault(failing(fault, past), fix.request.head.committed, own))
    seeds = [
        None if trial.left_out else failing(trial, seeded)
        for trial in with_minor_left_out(seeded).seeds
        if trial.status != "unmeasured"
    ]
    return Project(clone.name, dict(sorted(born.items(), key=lambda item: item[1])), faults, seeds)


def at_random(tests, chance, share, unit):
    """The tests that are left when this share of the functions, or of the files, is hidden."""
    units = sorted(set(map(unit, tests)))
    hidden = set(chance.sample(units, int(share * len(units))))
    return {test for test in tests if unit(test) not in hidden}


def by_function(test):
    return test.partition("[")[0]


def by_file(test):
    return test.partition("::")[0]


def oldest(tests, share):
    functions = list(dict.fromkeys(map(by_function, tests)))
    kept = set(functions[: round(share * len(functions))])
    return {test for test in tests if by_function(test) in kept}


# The tests that are kept, from all of them, oldest first.
WAYS = {
    "none": lambda tests, chance: set(tests),
    "half, at random": lambda tests, chance: at_random(tests, chance, 0.5, by_function),
    "three quarters, at random": lambda tests, chance: at_random(tests, chance, 0.75, by_function),
    "half of the files": lambda tests, chance: at_random(tests, chance, 0.5, by_file),
    "the newest quarter": lambda tests, chance: oldest(tests, 0.75),
    "the newest half": lambda tests, chance: oldest(tests, 0.5),
}


def draws(project):
    for hidden, way in WAYS.items():
        chance = random.Random(f"{project.name} {hidden}")
        for _ in range(DRAWS):
            kept = way(list(project.born), chance)
            drawn = chance.sample(project.seeds, min(SEEDS, len(project.seeds)))
            seeds = [tests for tests in drawn if tests is not None]
            detected = sum(not tests.isdisjoint(kept) for tests in seeds)
            found = sum(not fault.failing.isdisjoint(kept) for fault in project.faults)
            yield Draw(project.name, hidden, Counts(len(seeds), detected, found), len(project.faults) - found)


def without_seeds(judged, others, is_like):
    """Each draw with the share of seeds that other projects detected, in the draws that are like it."""
    shares = {}
    for draw in judged:
        key = draw.project, draw.hidden
        if key not in shares:
            alike = [one.counts for one in others if one.project != draw.project and is_like(one, draw)]
            shares[key] = sum(one.detected for one in alike) / sum(one.seeded for one in alike)
        yield replace(draw, counts=replace(draw.counts, detected=round(shares[key] * draw.counts.seeded)))


@cache
def answer(counts, theta):
    return counts.answer(RunSettings(theta=theta))


def log_error(draw, theta):
    return math.log((answer(draw.counts, theta).remaining + 1) / (draw.remaining + 1))


def row(label, judged, theta):
    """Where no fault remains, one keeps the ratios finite."""
    pairs = [(answer(draw.counts, theta), draw.remaining) for draw in judged]
    lower = statistics.fmean(math.floor(figures.lower) <= truth for figures, truth in pairs)
    upper = statistics.fmean(figures.upper >= truth for figures, truth in pairs)
    width = statistics.median(figures.upper / max(truth, 1) for figures, truth in pairs)
    middle = statistics.median(figures.remaining / max(truth, 1) for figures, truth in pairs)
    error = math.sqrt(statistics.fmean(log_error(draw, theta) ** 2 for draw in judged))
    return f"| {label} | {lower:.1%} | {upper:.1%} | {width:.1f} | {middle:.2f} | {error:.2f} |"


def gain_from_seeds(with_seeds, without, theta):
    """By how much they lower the mean squared log error, with 95% limits from resampling the projects."""
    gains = defaultdict(list)
    for draw, other in zip(with_seeds, without, strict=True):
        gains[draw.project].append(log_error(other, theta) ** 2 - log_error(draw, theta) ** 2)
    means = np.array([statistics.fmean(one) for one in gains.values()])
    resampled = np.random.default_rng(0).choice(means, (2000, len(means))).mean(axis=1)
    low, high = np.quantile(resampled, [0.025, 0.975])
    return (
        f"{means.mean():.2f} ({low:.2f} to {high:.2f}); better in {sum(means > 0)} of {len(means)} projects"
    )


def meetings(project, tests_for):
    """For each fault, whether the chosen tests detect it, and the share of the seeds that they detect."""
    seeds = [tests for tests in project.seeds if tests is not None]
    for fault in project.faults:
        chosen = tests_for(project, fault)
        detected = sum(not tests.isdisjoint(chosen) for tests in seeds)
        if 0 < detected < len(seeds):
            yield not fault.failing.isdisjoint(chosen), detected / len(seeds)


def not_its_own(project, fault):
    return {test for test in project.born if function_of(test) not in fault.own}


def written_later(project, fault):
    """Older tests are known to have missed the fault, and its own to catch it. These could do either."""
    return {test for test in not_its_own(project, fault) if project.born[test] > fault.fixed}


def fitted_theta(projects, tests_for):
    """The most likely one, with 95% limits from resampling the projects."""
    grid = np.geomspace(0.02, 10, 600)
    likelihoods = np.zeros((len(projects), grid.size))
    outcomes = []
    for likelihood, project in zip(likelihoods, projects, strict=True):
        for caught, share in meetings(project, tests_for):
            log_missed = grid * math.log1p(-share)
            likelihood += np.log(-np.expm1(log_missed)) if caught else log_missed
            outcomes.append(caught)
    samples = np.random.default_rng(0).integers(len(projects), size=(1000, len(projects)))
    low, high = np.quantile([grid[likelihoods[one].sum(axis=0).argmax()] for one in samples], [0.025, 0.975])
    best = grid[likelihoods.sum(axis=0).argmax()]
    return f"{best:.2f} ({low:.2f} to {high:.2f}), from {sum(outcomes)} of {len(outcomes)} faults detected"


def report(title, projects, all_draws, theta):
    names = {project.name for project in projects}
    judged = [draw for draw in all_draws if draw.project in names]
    print(f"\n{title}: {len(projects)} projects, {sum(len(one.faults) for one in projects)} past faults")
    print("| Tests hidden | Lower held | Upper held | Upper / truth | Estimate / truth | Log error |")
    print("|---" * 6 + "|")
    for hidden in WAYS:
        print(row(hidden, [draw for draw in judged if draw.hidden == hidden], theta))
    print(row("all six ways", judged, theta))
    if len({draw.project for draw in all_draws}) > 1:
        rivals = {
            "no seeds: one rate": lambda one, other: True,
            "no seeds: a rate for each way": lambda one, other: one.hidden == other.hidden,
        }
        for label, is_like in rivals.items():
            without = list(without_seeds(judged, all_draws, is_like))
            print(row(label, without, theta), "seeds gain", gain_from_seeds(judged, without, theta))
    print("theta by all tests:", fitted_theta(projects, lambda project, fault: project.born))
    print("theta without a fault's own tests:", fitted_theta(projects, not_its_own))
    print("theta by later tests alone:", fitted_theta(projects, written_later))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--theta", type=values.theta, default=RunSettings().theta, help="to try another")
    args = parser.parse_args()
    names = args.cases or " ".join(f"{name}@{DAY}" for name in f"{TUNED_ON} {HELD_OUT}".split())
    projects = [load(clone, day, args) for clone, day in cases_in(args.clones, names)]
    projects = [project for project in projects if project]
    for one in projects:
        print(f"{one.name}: {len(one.born)} tests, {len(one.seeds)} seeds, {len(one.faults)} past faults")
    all_draws = [draw for project in projects for draw in draws(project)]
    held_out = [project for project in projects if project.name not in TUNED_ON.split()]
    for title, group in (("Held out", held_out), ("All", projects)):
        if group:
            report(title, group, all_draws, args.theta)


if __name__ == "__main__":
    main()
