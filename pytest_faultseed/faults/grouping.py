"""Grouping one run's failures into distinct real faults.

Failures whose tracebacks show one cause form a cluster. `shared_lines` then joins clusters by the lines
that their tests ran, or, when nothing was traced, by the names that their tests mention.
"""

from __future__ import annotations

import ast
import functools
import os
import re
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Generic, TypeVar

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.faults.failures import MARKED, Failure, Frame, short_id
from pytest_faultseed.faults.shared_lines import (
    Cluster,
    Joined,
    LinesRun,
    Symptom,
    crash_differently_in_one_function,
    join_by_lines,
    join_by_names,
)
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import Fault

_CHECKS = ("AssertionError", "Failed", "DocTestFailure")
_ABOUT_A_NAME = ("AttributeError", "ImportError", "ModuleNotFoundError", "NameError")
_DEFINITION = re.compile(r"^[ \t]*(?:async def|def|class) (\w+)", re.MULTILINE)
_Scope = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef
T = TypeVar("T", bound=Hashable)


def group_failures(
    failures: Sequence[Failure],
    sources: Collection[str],
    lines: LinesRun | None = None,
    vocabulary: Vocabulary | None = None,
    passed: Collection[str] = (),
) -> tuple[Fault, ...]:
    """Return the distinct faults behind these failures, in suite order.

    `lines` has the source lines that each test ran, by its index. Without it, the failing tests are compared
    with those that `passed` by the names that they mention.
    """
    ordered = sorted(failures, key=lambda failure: failure.index)
    clusters = _by_traceback([failure for failure in ordered if failure.label is None], frozenset(sources))
    functions = _test_functions(ordered)
    if lines is not None and clusters:
        groups = join_by_lines(clusters, lines, {failure.index for failure in failures}, functions)
    else:
        clusters = _by_test_function(_by_crashing_function(clusters), functions)
        if len(clusters) > 1 and vocabulary:
            mentions = vocabulary.mentions([*functions, *passed])
            failing = {failure.index: mentions[failure.test] for failure in failures}
            groups = join_by_names(clusters, failing, (mentions[test] for test in passed), functions)
        else:
            groups = [Joined((cluster,)) for cluster in clusters]
    return _as_faults([*_marked(ordered), *map(_described, groups)])


def masking_note(faults: Sequence[Fault], tests: int) -> str | None:
    """Return a warning if one fault fails so much of the suite that others may hide behind it."""
    widest = max(faults, key=lambda fault: len(fault.hits), default=None)
    if widest is None:
        return None
    failed = len(widest.hits)
    if not ((failed >= 3 and 2 * failed >= tests) or (failed > 20 and 5 * failed >= tests)):
        return None
    return (
        f"Fault {widest.id} fails {failed} of {tests} tests and may hide other faults: fix it and run again."
    )


def _test_functions(failures: Sequence[Failure]) -> dict[str, str]:
    """Map each test to its function. Parameters share one, and so do classes that inherit one method."""
    same: Partition[str] = Partition()
    first_at: dict[Frame, str] = {}
    for failure in failures:
        function = without_parameters(failure.test)
        if body := _frame_of_the_test(failure):
            same.join(first_at.setdefault(body, function), function)
    return {failure.test: same.leader(without_parameters(failure.test)) for failure in failures}


def _frame_of_the_test(failure: Failure) -> Frame | None:
    name = without_parameters(failure.test).rpartition("::")[2]
    return next((frame for frame in failure.frames if frame.function == name), None)


def _by_traceback(failures: Sequence[Failure], sources: Collection[str]) -> list[Cluster]:
    """Cluster the failures with one symptom. Those that have none come in a cluster for each test."""
    groups: dict[Symptom | int, list[Failure]] = {}
    explained = set()
    for failure in failures:
        symptom = _symptom(failure, sources)
        groups.setdefault(symptom or failure.index, []).append(failure)
        if symptom:
            explained.add(failure.index)
    clusters = []
    for key, group in groups.items():
        if isinstance(key, Symptom):
            clusters.append(Cluster(tuple(group), key))
        elif key not in explained or any(failure.frames for failure in group):
            clusters.append(Cluster(tuple(group), None))
        # What is left is pytest's summary of failed subtests.
    return clusters


def _symptom(failure: Failure, sources: Collection[str]) -> Symptom | None:
    """Return what the traceback says of the cause, or None if only a check in the test failed."""
    if not failure.frames:
        return None
    exception, outer, inner = failure.exception, failure.frames[0], failure.frames[-1]
    key = (exception, inner.path, inner.function or str(inner.line))
    why = f"{exception} at {inner.path}:{inner.line}"
    if inner.path in sources:
        if exception == "RecursionError":  # where the stack ran out is chance
            return Symptom((exception, inner.path), f"{exception} in {inner.path}", in_source=True)
        return Symptom(key, why, in_source=True, place=inner)
    if _names_the_culprit(failure):
        text = f"{exception}: {failure.message.splitlines()[0][:100]}"
        return Symptom((text,), text)
    in_fixture = outer.function and not outer.function.startswith("test") and not _frame_of_the_test(failure)
    # A function that is no test could also be the body that generated tests share, where checks differ.
    if in_fixture and (exception not in _CHECKS or outer.path.endswith("conftest.py")):
        return Symptom(key, why)
    return None


def _names_the_culprit(failure: Failure) -> bool:
    """Whether the message names a function that is gone, or that takes other arguments."""
    if failure.exception == "TypeError":
        return re.match(r"[\w.]+\(\) (got|missing|takes) ", failure.message) is not None
    generic = re.match(r"'(NoneType|str|int|list|tuple|dict|bool|float)' ", failure.message)
    return failure.exception in _ABOUT_A_NAME and "'" in failure.message and not generic


def _by_crashing_function(clusters: Sequence[Cluster]) -> list[Cluster]:
    """Join the different exceptions of one function, since there are no lines to part them by."""
    same: Partition[int] = Partition()
    by_name: dict[tuple[str, str], list[int]] = {}
    for index, cluster in enumerate(clusters):
        if place := cluster.crash_site:
            by_name.setdefault((place.path, place.function), []).append(index)
    for indexes in by_name.values():
        for one, other in combinations(indexes, 2):
            if crash_differently_in_one_function(clusters[one], clusters[other]):
                same.join(one, other)
    groups: dict[int, list[Cluster]] = {}
    for index, cluster in enumerate(clusters):
        groups.setdefault(same.leader(index), []).append(cluster)
    return list(map(_as_one_cluster, groups.values()))


def _as_one_cluster(clusters: list[Cluster]) -> Cluster:
    first = _most_telling(clusters)
    if len(clusters) == 1 or not first.symptom:
        return first
    failures = tuple(failure for cluster in clusters for failure in cluster.failures)
    names = sorted({failure.exception for failure in failures} - {first.failures[0].exception})
    why = f"{first.symptom.why}, and {' and '.join(names)} in the same function"
    return Cluster(failures, replace(first.symptom, why=why))


def _most_telling(clusters: Sequence[Cluster]) -> Cluster:
    """Return the largest of the clusters that have a symptom, or else the first."""
    ranked = [(-len(one.failures), one.symptom.why, at) for at, one in enumerate(clusters) if one.symptom]
    return clusters[min(ranked)[-1]] if ranked else clusters[0]


def _by_test_function(clusters: Iterable[Cluster], functions: Mapping[str, str]) -> list[Cluster]:
    """Join the cases of a test, where there is no symptom to go on."""
    with_symptom = []
    cases: dict[str, list[Failure]] = {}
    for cluster in clusters:
        if cluster.symptom:
            with_symptom.append(cluster)
        else:
            cases.setdefault(functions[cluster.failures[0].test], []).extend(cluster.failures)
    return [*with_symptom, *(Cluster(tuple(group), None) for group in cases.values())]


def _marked(failures: Sequence[Failure]) -> Iterator[tuple[Symptom, Sequence[Failure]]]:
    """Yield the failures under each name that the user gave with @pytest.mark.fault."""
    groups: dict[str, list[Failure]] = {}
    for failure in failures:
        if failure.label is not None:
            groups.setdefault(failure.label, []).append(failure)
    for label, group in groups.items():
        yield Symptom((MARKED, label), f'{MARKED}"{label}"'), group


def _described(group: Joined) -> tuple[Symptom, Sequence[Failure]]:
    """Return what makes the group one fault, and its failures."""
    members = [failure for cluster in group.clusters for failure in cluster.failures]
    functions = {without_parameters(failure.test) for failure in members}
    symptom = _most_telling(group.clusters).symptom
    if symptom and len(group.clusters) == 1:
        return symptom, members
    if group.why and (symptom or len(functions) > 1):
        why = group.why
    elif len({failure.test for failure in members}) > 1:
        why = "cases of one test"
    else:
        why = f"{members[0].exception} in the test"
    if symptom:
        return Symptom(symptom.key, f"{symptom.why}; {why}"), members
    return Symptom((min(functions),), why), members


def _as_faults(groups: Iterable[tuple[Symptom, Sequence[Failure]]]) -> tuple[Fault, ...]:
    """Give each group an id. Tests are compared by name, since the order of the suite may be random."""
    named = [(min(failure.test for failure in members), symptom, members) for symptom, members in groups]
    faults: dict[str, Fault] = {}
    for first_test, symptom, members in sorted(named, key=lambda one: (one[0], one[1].why)):
        name = short_id(*symptom.key)
        if name in faults:  # such as two crashes in one function
            name = short_id(*symptom.key, first_test, symptom.why)
        tests = dict(sorted((failure.index, failure.test) for failure in members))
        faults[name] = Fault(name, tuple(tests.values()), tuple(tests), symptom.why)
    return tuple(sorted(faults.values(), key=lambda fault: fault.hits))


class Vocabulary:
    """The names of the sources that each test mentions.

    It finds and reads nothing until it is asked, so a green run does not pay for it.
    """

    def __init__(self, root: Path, sources: Callable[[], Collection[str]]) -> None:
        self._root = root
        self._sources = sources
        self._parse = functools.lru_cache(maxsize=1)(_parse)
        self._known: dict[str, frozenset[str]] = {}  # by test function

    def mentions(self, tests: Collection[str]) -> dict[str, frozenset[str]]:
        """Return each test's functions, classes and keyword arguments, the last as `name=`."""
        for function in sorted(set(map(without_parameters, tests)) - self._known.keys()):
            self._known[function] = frozenset(self._names_in(function))
        return {test: self._known[without_parameters(test)] for test in tests}

    def _names_in(self, function: str) -> Iterator[str]:
        path, *names = function.split("::")
        if not names:
            return
        scope: _Scope | None = self._parse(self._root / path)
        for name in names:
            scope = scope and _definition_in(scope, name)
        if scope is None:  # the test is gone
            return
        defined, words = self._source_names
        for node in ast.walk(scope):
            if isinstance(node, ast.Name) and node.id in defined:
                yield node.id
            elif isinstance(node, ast.Attribute) and node.attr in defined:
                yield node.attr
            elif isinstance(node, ast.keyword) and node.arg in words:
                yield f"{node.arg}="

    @functools.cached_property
    def _source_names(self) -> tuple[set[str], set[str]]:
        """What the sources define, and all their words."""
        defined: set[str] = set()
        words: set[str] = set()
        for text in read_sources(self._root, self._sources()).values():
            defined.update(_DEFINITION.findall(text))
            words.update(re.findall(r"\w+", text))
        return defined, words


def _parse(path: Path) -> ast.Module | None:
    if path.suffix != ".py" or not os.path.isfile(path):  # a report can name anything
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _definition_in(scope: _Scope, name: str) -> _Scope | None:
    for node in reversed(scope.body):
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef) and node.name == name:
            return node
    return None


class Partition(Generic[T]):
    """Sets that are joined one pair at a time (union-find)."""

    def __init__(self) -> None:
        self._parent: dict[T, T] = {}

    def leader(self, member: T) -> T:
        """Return the member that stands for the whole set."""
        leader = member
        while leader in self._parent:
            leader = self._parent[leader]
        while member != leader:
            self._parent[member], member = leader, self._parent[member]
        return leader

    def join(self, kept: T, other: T) -> None:
        """Make the two sets one, under the leader of `kept`."""
        kept, other = self.leader(kept), self.leader(other)
        if kept != other:
            self._parent[other] = kept
