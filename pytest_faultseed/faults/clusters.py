"""Failures that their tracebacks alone show to have one cause."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.faults.failures import Failure, Frame
from pytest_faultseed.faults.partition import Partition

_CHECKS = ("AssertionError", "Failed", "DocTestFailure")
_ABOUT_A_NAME = ("AttributeError", "ImportError", "ModuleNotFoundError", "NameError")
_ONE_FUNCTION = 30  # lines, within which two frames of one name are taken for the same function


@dataclass(frozen=True, slots=True)
class Cause:
    key: tuple[str, ...]  # what it is known by in other runs, so it has no line number
    why: str
    in_source: bool = False
    place: Frame | None = field(default=None, compare=False)  # of a crash in the source


@dataclass(frozen=True, slots=True)
class Cluster:
    failures: tuple[Failure, ...]
    cause: Cause | None  # None: only a check in a test failed


def functions_by_test(failures: Sequence[Failure]) -> dict[str, str]:
    """Tests that are cases of one have the same value: parameters, or classes that inherit one method."""
    same: Partition[str] = Partition()
    first_at: dict[Frame, str] = {}
    for failure in failures:
        function = without_parameters(failure.test)
        name = function.rpartition("::")[2]
        if body := next((frame for frame in failure.frames if frame.function == name), None):
            same.join(first_at.setdefault(body, function), function)
    return {failure.test: same.leader(without_parameters(failure.test)) for failure in failures}


def by_traceback(failures: Sequence[Failure], sources: Collection[str]) -> list[Cluster]:
    """The failures that have no telling traceback come in a cluster for each test."""
    groups: dict[Cause | int, list[Failure]] = {}
    for failure in failures:
        groups.setdefault(_cause(failure, sources) or failure.index, []).append(failure)
    explained = {
        failure.index for key, group in groups.items() if isinstance(key, Cause) for failure in group
    }
    for index in explained.intersection(groups):
        if not any(failure.frames for failure in groups[index]):  # pytest's summary of failed subtests
            del groups[index]
    return [Cluster(tuple(group), key if isinstance(key, Cause) else None) for key, group in groups.items()]


def _cause(failure: Failure, sources: Collection[str]) -> Cause | None:
    if not failure.frames:
        return None
    exception, outer, inner = failure.exception, failure.frames[0], failure.frames[-1]
    key = (exception, inner.path, inner.function or str(inner.line))
    why = f"{exception} at {inner.path}:{inner.line}"
    if inner.path in sources:
        if exception == "RecursionError":  # where the stack ran out is chance
            return Cause((exception, inner.path), f"{exception} in {inner.path}", in_source=True)
        return Cause(key, why, in_source=True, place=inner)
    if _names_the_culprit(failure):
        text = f"{exception}: {failure.message.splitlines()[0][:100]}"
        return Cause((text,), text)
    name = without_parameters(failure.test).rpartition("::")[2]
    in_fixture = outer.function and not any(frame.function == name for frame in failure.frames)
    # A function that is no test could also be the body that generated tests share, where checks differ.
    broken = exception not in _CHECKS or outer.path.endswith("conftest.py")
    return Cause(key, why) if in_fixture and broken and not outer.function.startswith("test") else None


def _names_the_culprit(failure: Failure) -> bool:
    """As when a function is gone or takes other arguments: the error is raised in each test."""
    if failure.exception == "TypeError":
        return re.match(r"[\w.]+\(\) (got|missing|takes) ", failure.message) is not None
    generic = re.match(r"'(NoneType|str|int|list|tuple|dict|bool|float)' ", failure.message)
    return failure.exception in _ABOUT_A_NAME and "'" in failure.message and not generic


def by_function(clusters: Iterable[Cluster], functions: Mapping[str, str]) -> list[Cluster]:
    """With nothing else to go on, the cases of a test are one fault."""
    caused = []
    cases: dict[str, list[Failure]] = {}
    for cluster in clusters:
        if cluster.cause:
            caused.append(cluster)
        else:
            cases.setdefault(functions[cluster.failures[0].test], []).extend(cluster.failures)
    return [*caused, *(Cluster(tuple(group), None) for group in cases.values())]


def crash_differently_in_one_function(one: Cluster, other: Cluster) -> bool:
    """As one wrong value does, which raises a KeyError for one input and a TypeError for the next."""
    here, there = (cluster.cause and cluster.cause.place for cluster in (one, other))
    if not (here and there) or here.path != there.path:
        return False
    if one.failures[0].exception == other.failures[0].exception:
        return False
    if here.function != there.function or here.function in ("", "<module>"):
        return here.line == there.line
    return here.start == there.start if here.start else abs(here.line - there.line) <= _ONE_FUNCTION


def by_crashing_function(clusters: Sequence[Cluster]) -> list[Cluster]:
    """With no lines to part them, different exceptions of one function are one fault."""
    same: Partition[int] = Partition()
    by_name: dict[tuple[str, str], list[int]] = {}
    for index, cluster in enumerate(clusters):
        if cluster.cause and (place := cluster.cause.place):
            by_name.setdefault((place.path, place.function), []).append(index)
    for indexes in by_name.values():
        for one, other in combinations(indexes, 2):
            if crash_differently_in_one_function(clusters[one], clusters[other]):
                same.join(one, other)
    groups: dict[int, list[Cluster]] = {}
    for index, cluster in enumerate(clusters):
        groups.setdefault(same.leader(index), []).append(cluster)
    return list(map(_as_one, groups.values()))


def _as_one(clusters: list[Cluster]) -> Cluster:
    first, *others = sorted(clusters, key=most_telling_first)
    if not (others and first.cause):
        return first
    failures = tuple(failure for cluster in clusters for failure in cluster.failures)
    names = sorted({failure.exception for failure in failures} - {first.failures[0].exception})
    why = f"{first.cause.why}, and {' and '.join(names)} in the same function"
    return Cluster(failures, replace(first.cause, why=why))


def most_telling_first(cluster: Cluster) -> tuple[bool, int, str]:
    return cluster.cause is None, -len(cluster.failures), cluster.cause.why if cluster.cause else ""
