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
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import count, product
from operator import and_

from pytest_faultseed.faults.clusters import Cluster, crash_differently_in_one_function

Lines = Mapping[int, Mapping[str, Collection[int]]]

# Tuned on mutations of real projects; tests/benchmarks/grouping.py measures the result.
_FAILS, _PASSES = 0.3, 0.7  # the beta prior on a fault's chance to fail a test
_PLACE = 0.5  # the cost of one more fault, for each factor e in the number of lines that the suite runs
_SAME_FUNCTION = 3.0
_SAME_CRASHING_FUNCTION = 3.0  # two faults seldom lie in one function
_OTHER_FILE = 1.0
_LINES_ABOVE = 5
_LEVELS = 12  # counts of passing tests summed over; a fault is often on a line that many of them run
_BLOCK = 64  # groups compared pairwise at a time


@dataclass(frozen=True, slots=True)
class _Evidence:
    """A kind of evidence: how to word it, and the gain that a join on it must have."""

    wording: str
    any_join: float
    other_crash: float
    own_line: float  # for different exceptions, if they share a line that no passing test runs


_TRACED = _Evidence("run {path}:{line}", any_join=0.0, other_crash=4.0, own_line=-4.0)
_UNTRACED = _Evidence("use {path}", any_join=1.0, other_crash=math.inf, own_line=math.inf)


@dataclass(frozen=True, slots=True)
class _Line:
    path: str
    line: int
    passing: int  # tests that run it and pass


@dataclass(frozen=True, slots=True)
class Suspect:
    shared: str  # what the failing tests all do, such as "run cart.py:12"
    passing: int  # tests that do so too, and pass

    @property
    def why(self) -> str:
        passing = self.passing
        others = f"{passing} passing tests do" if passing > 1 else f"{passing or 'no'} passing test does"
        return f"all {self.shared}, and {others}"


@dataclass(frozen=True, slots=True)
class Joined:
    clusters: tuple[Cluster, ...]
    suspect: Suspect | None  # the line, among those that all its tests run, that fewest passing tests run


@dataclass(frozen=True, slots=True)
class _Group:
    clusters: tuple[Cluster, ...]
    common: int  # a bit for each suspect that all its tests run
    near: int  # a bit for each suspect at or just above a line of its tracebacks
    tests: frozenset[int]
    functions: frozenset[str]
    files: frozenset[str]
    crashes: bool


def join_by_lines(
    clusters: Sequence[Cluster],
    lines: Lines,
    failing: Collection[int],
    functions: Mapping[str, str],
    evidence: _Evidence = _TRACED,
) -> list[Joined]:
    spectrum = _Spectrum(lines, failing, evidence)
    groups = [spectrum.group(cluster, functions) for cluster in clusters]
    while True:
        before = len(groups)
        if before <= 4 * _BLOCK:
            groups = spectrum.agglomerate(groups)
            break
        groups.sort(key=lambda group: _best(group.common))
        blocks = (groups[start : start + _BLOCK] for start in range(0, before, _BLOCK))
        groups = [group for block in blocks for group in spectrum.agglomerate(block)]
        if len(groups) > max(4 * _BLOCK, 0.9 * before):
            break
    return [Joined(group.clusters, spectrum.best_suspect(group)) for group in groups]


def join_by_names(
    clusters: Sequence[Cluster],
    failing: Mapping[int, Collection[str]],
    passing: Iterable[Collection[str]],
    functions: Mapping[str, str],
) -> list[Joined]:
    """Each name that a test mentions stands for a file with only a line 0."""
    mentions = {**failing, **{~number: names for number, names in enumerate(passing)}}
    lines = {index: dict.fromkeys(names, (0,)) for index, names in mentions.items()}
    # A test that failed in a fixture has not used what it mentions.
    apart = [cluster for cluster in clusters if cluster.cause and not cluster.cause.in_source]
    rest = [cluster for cluster in clusters if not cluster.cause or cluster.cause.in_source]
    joined = join_by_lines(rest, lines, failing, functions, _UNTRACED)
    return [*joined, *(Joined((cluster,), None) for cluster in apart)]


def _count_lines(lines: Lines) -> int:
    covered: dict[str, set[int]] = {}
    for ran in lines.values():
        for path, numbers in ran.items():
            covered.setdefault(path, set()).update(numbers)
    return sum(map(len, covered.values()))


def _best(common: int) -> int:
    return common.bit_length() - 1


class _Spectrum:
    def __init__(self, lines: Lines, failing: Collection[int], evidence: _Evidence) -> None:
        self._lines = lines
        self._evidence = evidence
        failed: dict[str, Counter[int]] = {}
        passed: dict[str, Counter[int]] = {}
        for index in failing:
            for path, numbers in lines.get(index, {}).items():
                failed.setdefault(path, Counter()).update(numbers)
                passed.setdefault(path, Counter())
        for index, ran in lines.items():
            if index not in failing:
                for path in ran.keys() & passed.keys():
                    passed[path].update(ran[path])
        # The most suspect comes last, so that it is the highest bit.
        self._suspects = sorted(
            (_Line(path, line, passed[path][line]) for path in failed for line in failed[path]),
            key=lambda one: (one.passing, failed[one.path][one.line], one.path, one.line),
            reverse=True,
        )
        self._bits: dict[str, dict[int, int]] = {path: {} for path in failed}
        self._first_bit: dict[int, int] = {}  # by the number of passing tests
        for bit, suspect in enumerate(self._suspects):
            self._bits[suspect.path][suspect.line] = bit
            self._first_bit.setdefault(suspect.passing, bit)
        self._one_more = _PLACE * math.log(_count_lines(lines) + 1)

    def _mask(self, index: int) -> int:
        digits = bytearray(b"0" * (len(self._suspects) + 1))
        for path, numbers in self._lines.get(index, {}).items():
            for bit in map(self._bits[path].__getitem__, numbers):
                digits[bit] = 49  # "1"
        return int(digits[::-1], 2)

    def best_suspect(self, group: _Group) -> Suspect | None:
        if not group.common:
            return None
        best = self._suspects[_best(group.common)]
        return Suspect(self._evidence.wording.format(path=best.path, line=best.line), best.passing)

    def group(self, cluster: Cluster, by_test: Mapping[str, str]) -> _Group:
        tests = frozenset(failure.index for failure in cluster.failures)
        functions = frozenset(by_test[failure.test] for failure in cluster.failures)
        files = frozenset(function.partition("::")[0] for function in functions)
        # A test that met a cached error, as from a shared fixture, ran nothing and rules nothing out.
        masks = [mask for mask in map(self._mask, tests) if mask]
        crashes = cluster.cause is not None and cluster.cause.in_source
        near = 0
        for frame in {frame for failure in cluster.failures for frame in failure.frames} if crashes else ():
            bits = self._bits.get(frame.path, {})
            for line in bits.keys() & range(frame.line - _LINES_ABOVE, frame.line + 1):
                near |= 1 << bits[line]
        return _Group((cluster,), reduce(and_, masks or [0]), near, tests, functions, files, crashes)

    def _cost(self, common: int, near: int, functions: int) -> float:
        """Sums over the most suspect lines; those that more passing tests run add little."""
        if not common:
            return 0.0
        logs = []
        if common & near:  # a traceback points to the place, which saves the cost of choosing one
            passing = self._suspects[_best(common & near)].passing
            logs.append(self._one_more + _log_chance(functions, passing))
        for _ in range(_LEVELS):
            if not common:
                break
            passing = self._suspects[_best(common)].passing
            first = self._first_bit[passing]
            level = common >> first
            common ^= level << first
            logs.append(math.log(level.bit_count()) + _log_chance(functions, passing))
        most = max(logs)
        return self._one_more - most - math.log(sum(math.exp(log - most) for log in logs))

    def _gain(self, one: _Group, other: _Group, costs: float) -> float:
        shared = len(one.functions & other.functions)
        if one.crashes and other.crashes and not one.tests.isdisjoint(other.tests):
            return 0.0  # lines are known by test, so they cannot tell its subtests apart
        if not one.common & other.common:  # a case that ran no line goes with the other cases of its test
            return float(shared and not (one.common and other.common)) - self._evidence.any_join
        functions = len(one.functions) + len(other.functions) - shared
        return (
            costs
            - self._cost(one.common & other.common, one.near | other.near, functions)
            + _SAME_FUNCTION * bool(shared)
            - _OTHER_FILE * one.files.isdisjoint(other.files)
            - self._hurdle(one, other)
        )

    def _hurdle(self, one: _Group, other: _Group) -> float:
        if not (one.crashes and other.crashes):
            return self._evidence.any_join
        pairs = product(*([cluster for cluster in group.clusters if cluster.cause] for group in (one, other)))
        if any(crash_differently_in_one_function(*pair) for pair in pairs):
            return -_SAME_CRASHING_FUNCTION
        # As when a rare branch of a helper returns None, and each of its callers trips in its own way.
        only_theirs = not self._suspects[_best(one.common & other.common)].passing
        if only_theirs and _exceptions(one).isdisjoint(_exceptions(other)):
            return self._evidence.own_line
        return self._evidence.other_crash

    def agglomerate(self, groups: list[_Group]) -> list[_Group]:
        alive: dict[int, tuple[_Group, float]] = {}
        pairs: list[tuple[float, int, int]] = []
        numbers = count()

        def enter(new: _Group) -> None:
            own, cost = next(numbers), self._cost(new.common, new.near, len(new.functions))
            for number, (group, its_cost) in alive.items():
                if (gain := self._gain(group, new, cost + its_cost)) > 0:
                    heapq.heappush(pairs, (-gain, number, own))
            alive[own] = new, cost

        for group in groups:
            enter(group)
        while pairs:
            _, one, other = heapq.heappop(pairs)
            if one in alive and other in alive:
                enter(_union(alive.pop(one)[0], alive.pop(other)[0]))
        return [group for group, _ in alive.values()]


def _exceptions(group: _Group) -> set[str]:
    return {cluster.failures[0].exception for cluster in group.clusters if cluster.cause}


def _union(one: _Group, other: _Group) -> _Group:
    return _Group(
        one.clusters + other.clusters,
        one.common & other.common or one.common or other.common,
        one.near | other.near,
        one.tests | other.tests,
        one.functions | other.functions,
        one.files | other.files,
        one.crashes or other.crashes,
    )


@lru_cache(maxsize=4096)
def _log_chance(failing: int, passing: int) -> float:
    """That a fault fails these tests and not those, of the ones that run its line."""
    return _log_beta(failing + _FAILS, passing + _PASSES) - _log_beta(_FAILS, _PASSES)


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
