"""Joining clusters of failures by the lines that their tests ran and passing tests did not.

A fault lies on a line, and fails each test that runs the line with some chance of its own. The cost of a
group is minus the log of how likely its failures are, summed over the lines that all its tests run. Two
groups are joined while that lowers the total cost. The cases of a test count as one failure.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import count, product
from operator import and_

from pytest_faultseed.faults.failures import Failure, Frame

LinesRun = Mapping[int, Mapping[str, Collection[int]]]  # by the index of a test, then by path

# Tuned on mutations of real projects; tests/benchmarks/grouping.py measures the result.
_FAILS, _PASSES = 0.3, 0.7  # the beta prior on a fault's chance to fail a test
_PLACE = 0.5  # the cost of one more fault, for each factor e in the number of lines that the suite runs
_SAME_FUNCTION = 3.0
_SAME_CRASHING_FUNCTION = 3.0  # two faults seldom lie in one function
_OTHER_FILE = 1.0
_LINES_ABOVE = 5
_LEVELS = 12  # counts of passing tests summed over; a fault is often on a line that many of them run
_BLOCK = 64  # groups compared pairwise at a time
_ONE_FUNCTION = 30  # lines, within which two frames of one name are taken for the same function


@dataclass(frozen=True, slots=True)
class Symptom:
    """What several failures have in common, which shows that they have one cause."""

    key: tuple[str, ...]  # what it is known by in other runs, so it has no line number
    why: str
    in_source: bool = False
    place: Frame | None = field(default=None, compare=False)  # of a crash in the source


@dataclass(frozen=True, slots=True)
class Cluster:
    """Failures that their tracebacks alone show to belong together."""

    failures: tuple[Failure, ...]
    symptom: Symptom | None  # None: only a check in a test failed

    @property
    def crash_site(self) -> Frame | None:
        return self.symptom.place if self.symptom else None


@dataclass(frozen=True, slots=True)
class Joined:
    """Clusters that are taken for one fault."""

    clusters: tuple[Cluster, ...]
    why: str = ""  # names the line, among those that all its tests run, that fewest passing tests run


@dataclass(frozen=True, slots=True)
class _Evidence:
    """A kind of evidence: how to word it, and the gain that a join on it must have."""

    wording: str
    any_join: float
    other_crash: float
    own_line: float  # for different exceptions, if they share a line that no passing test runs


_TRACED = _Evidence("run {path}:{line}", any_join=0.0, other_crash=4.0, own_line=-4.0)
_UNTRACED = _Evidence("use {path}", any_join=1.0, other_crash=math.inf, own_line=math.inf)


def join_by_lines(
    clusters: Sequence[Cluster],
    lines: LinesRun,
    failing: Collection[int],
    functions: Mapping[str, str],
    evidence: _Evidence = _TRACED,
) -> list[Joined]:
    """Join the clusters that one faulty line explains. `functions` maps each test to its function."""
    joiner = _Joiner(lines, failing, evidence)
    groups = [joiner.group_of(cluster, functions) for cluster in clusters]
    # With too many to compare all pairs, those with a like suspect are compared, while that thins them out.
    while len(groups) > 4 * _BLOCK:
        before = len(groups)
        groups.sort(key=lambda group: _best(group.common))
        blocks = [groups[start : start + _BLOCK] for start in range(0, before, _BLOCK)]
        groups = [group for block in blocks for group in joiner.join(block)]
        if len(groups) > 0.9 * before:
            break
    if len(groups) <= 4 * _BLOCK:
        groups = joiner.join(groups)
    return [Joined(group.clusters, joiner.why_one(group)) for group in groups]


def join_by_names(
    clusters: Sequence[Cluster],
    failing: Mapping[int, Collection[str]],
    passing: Iterable[Collection[str]],
    functions: Mapping[str, str],
) -> list[Joined]:
    """Join clusters by the names that their tests mention, each taken for a file with only a line 0."""
    mentions = {**failing, **{-number: names for number, names in enumerate(passing, 1)}}
    lines = {index: dict.fromkeys(names, (0,)) for index, names in mentions.items()}
    apart, rest = [], []
    for cluster in clusters:
        if cluster.symptom and not cluster.symptom.in_source:
            apart.append(Joined((cluster,)))  # a test that failed in a fixture has not used what it mentions
        else:
            rest.append(cluster)
    return [*join_by_lines(rest, lines, failing, functions, _UNTRACED), *apart]


def crash_differently_in_one_function(one: Cluster, other: Cluster) -> bool:
    """Whether they are different exceptions of one function, as one wrong value raises for two inputs."""
    here, there = one.crash_site, other.crash_site
    if not (here and there) or here.path != there.path:
        return False
    if one.failures[0].exception == other.failures[0].exception:
        return False
    if here.function != there.function or here.function in ("", "<module>"):
        return here.line == there.line
    if here.start:
        return here.start == there.start
    return abs(here.line - there.line) <= _ONE_FUNCTION


@dataclass(frozen=True, slots=True)
class _Suspect:
    """A line that a failing test ran."""

    path: str
    line: int
    passing: int  # tests that run it and pass


@dataclass(frozen=True, slots=True)
class _Group:
    """Clusters that have been joined so far."""

    clusters: tuple[Cluster, ...]
    common: int  # a bit for each suspect that all its tests run
    near: int  # a bit for each suspect at or just above a line of its tracebacks
    tests: frozenset[int]
    functions: frozenset[str]
    files: frozenset[str]
    crashes: bool

    @property
    def exceptions(self) -> set[str]:
        return {cluster.failures[0].exception for cluster in self.clusters if cluster.symptom}

    def union(self, other: _Group) -> _Group:
        return _Group(
            self.clusters + other.clusters,
            (self.common & other.common) or self.common or other.common,
            self.near | other.near,
            self.tests | other.tests,
            self.functions | other.functions,
            self.files | other.files,
            self.crashes or other.crashes,
        )


class _Joiner:
    """Weighs and makes joins. A set of suspects is an int, whose highest bit is the most suspect line."""

    def __init__(self, lines: LinesRun, failing: Collection[int], evidence: _Evidence) -> None:
        self._lines = lines
        self._evidence = evidence
        failed: dict[str, Counter[int]] = {}
        for index in failing:
            for path, numbers in lines.get(index, {}).items():
                failed.setdefault(path, Counter()).update(numbers)
        passed: dict[str, Counter[int]] = {path: Counter() for path in failed}
        covered: dict[str, set[int]] = {}
        for index, ran in lines.items():
            for path, numbers in ran.items():
                covered.setdefault(path, set()).update(numbers)
                if path in passed and index not in failing:
                    passed[path].update(numbers)
        self._suspects = sorted(
            (_Suspect(path, line, passed[path][line]) for path in failed for line in failed[path]),
            key=lambda one: (one.passing, failed[one.path][one.line], one.path, one.line),
            reverse=True,
        )
        self._bits: dict[str, dict[int, int]] = {path: {} for path in failed}
        self._first_bit: dict[int, int] = {}  # by the number of passing tests
        for bit, suspect in enumerate(self._suspects):
            self._bits[suspect.path][suspect.line] = bit
            self._first_bit.setdefault(suspect.passing, bit)
        self._one_more_fault = _PLACE * math.log(sum(map(len, covered.values())) + 1)

    def group_of(self, cluster: Cluster, function_of: Mapping[str, str]) -> _Group:
        tests = frozenset(failure.index for failure in cluster.failures)
        functions = frozenset(function_of[failure.test] for failure in cluster.failures)
        files = frozenset(function.partition("::")[0] for function in functions)
        # A test that met a cached error, as from a shared fixture, ran nothing and rules nothing out.
        masks = [mask for mask in map(self._suspects_run_by, tests) if mask]
        crashes = cluster.symptom is not None and cluster.symptom.in_source
        near = 0
        if crashes:
            for frame in {frame for failure in cluster.failures for frame in failure.frames}:
                bits = self._bits.get(frame.path, {})
                for line in bits.keys() & range(frame.line - _LINES_ABOVE, frame.line + 1):
                    near |= 1 << bits[line]
        return _Group((cluster,), reduce(and_, masks or [0]), near, tests, functions, files, crashes)

    def join(self, groups: list[_Group]) -> list[_Group]:
        """Join the pair with the most gain, again and again, until no pair gains."""
        alive: dict[int, tuple[_Group, float]] = {}
        pairs: list[tuple[float, int, int]] = []
        numbers = count()

        def enter(new: _Group) -> None:
            own, cost = next(numbers), self._cost(new.common, new.near, len(new.functions))
            for number, (group, its_cost) in alive.items():
                gain = self._gain(group, new, cost + its_cost)
                if gain > 0:
                    heapq.heappush(pairs, (-gain, number, own))
            alive[own] = new, cost

        for group in groups:
            enter(group)
        while pairs:
            _, one, other = heapq.heappop(pairs)
            if one in alive and other in alive:
                enter(alive.pop(one)[0].union(alive.pop(other)[0]))
        return [group for group, _ in alive.values()]

    def why_one(self, group: _Group) -> str:
        """Say what all its tests do, such as "run cart.py:12". It is empty if they share no line."""
        if not group.common:
            return ""
        best = self._suspects[_best(group.common)]
        shared = self._evidence.wording.format(path=best.path, line=best.line)
        if best.passing > 1:
            return f"all {shared}, and {best.passing} passing tests do"
        return f"all {shared}, and {best.passing or 'no'} passing test does"

    def _suspects_run_by(self, test: int) -> int:
        digits = bytearray(b"0" * (len(self._suspects) + 1))  # far quicker than setting each bit of an int
        one = ord("1")
        for path, numbers in self._lines.get(test, {}).items():
            bits = self._bits[path]
            for number in numbers:
                digits[bits[number]] = one
        return int(digits[::-1], 2)

    def _cost(self, common: int, near: int, functions: int) -> float:
        """Return a group's cost, from its most suspect lines. The others add little."""
        if not common:
            return 0.0
        logs = []
        if common & near:  # a traceback points to the place, which saves the cost of choosing one
            passing = self._suspects[_best(common & near)].passing
            logs.append(self._one_more_fault + _log_chance(functions, passing))
        for _ in range(_LEVELS):
            if not common:
                break
            passing = self._suspects[_best(common)].passing
            first = self._first_bit[passing]
            level = common >> first
            common ^= level << first
            logs.append(math.log(level.bit_count()) + _log_chance(functions, passing))
        most = max(logs)
        return self._one_more_fault - most - math.log(sum(math.exp(log - most) for log in logs))

    def _gain(self, one: _Group, other: _Group, costs: float) -> float:
        """Return what joining two groups saves, if apart they have these `costs`."""
        if one.crashes and other.crashes and not one.tests.isdisjoint(other.tests):
            return 0.0  # lines are known by test, so they cannot tell its subtests apart
        shared_functions = len(one.functions & other.functions)
        common = one.common & other.common
        if not common:
            if shared_functions and not (one.common and other.common):
                return 1.0 - self._evidence.any_join  # a case that ran no line goes with its test's others
            return 0.0
        functions = len(one.functions) + len(other.functions) - shared_functions
        gain = costs - self._cost(common, one.near | other.near, functions)
        if shared_functions:
            gain += _SAME_FUNCTION
        if one.files.isdisjoint(other.files):
            gain -= _OTHER_FILE
        return gain - self._hurdle(one, other)

    def _hurdle(self, one: _Group, other: _Group) -> float:
        """Return the gain that this join must exceed."""
        if not (one.crashes and other.crashes):
            return self._evidence.any_join
        ours = [cluster for cluster in one.clusters if cluster.symptom]
        theirs = [cluster for cluster in other.clusters if cluster.symptom]
        if any(crash_differently_in_one_function(*pair) for pair in product(ours, theirs)):
            return -_SAME_CRASHING_FUNCTION
        # As when a rare branch of a helper returns None, and each of its callers trips in its own way.
        only_they_run_it = not self._suspects[_best(one.common & other.common)].passing
        if only_they_run_it and one.exceptions.isdisjoint(other.exceptions):
            return self._evidence.own_line
        return self._evidence.other_crash


def _best(suspects: int) -> int:
    """Return the bit of the most suspect line."""
    return suspects.bit_length() - 1


@lru_cache(maxsize=4096)
def _log_chance(failing: int, passing: int) -> float:
    """Return the log of the chance that a fault fails these tests and not those, of all that run its line."""
    return _log_beta(failing + _FAILS, passing + _PASSES) - _log_beta(_FAILS, _PASSES)


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
