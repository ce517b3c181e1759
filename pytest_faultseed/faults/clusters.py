"""Failures that their tracebacks alone show to have one cause."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.faults.failures import Failure, Frame
from pytest_faultseed.faults.partition import Partition

_CHECKS = ("AssertionError", "Failed", "DocTestFailure")
_ABOUT_A_NAME = ("AttributeError", "ImportError", "ModuleNotFoundError", "NameError")


@dataclass(frozen=True, slots=True)
class Cause:
    key: tuple[str, ...]  # what it is known by in other runs, so it has no line number
    why: str
    in_source: bool = False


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
        return Cause(key, why, in_source=True)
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
