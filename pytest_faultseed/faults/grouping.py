"""One run's failures, grouped into distinct real faults.

Which of the code's names each test mentions. It stands in for the lines run, when nothing was traced.
"""

from __future__ import annotations

import ast
import functools
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.faults.clusters import (
    Cause,
    by_crashing_function,
    by_function,
    by_traceback,
    functions_by_test,
    most_telling_first,
)
from pytest_faultseed.faults.failures import MARKED, Failure, short_id
from pytest_faultseed.faults.spectra import Joined, Lines, join_by_lines, join_by_names
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import Fault


def group_failures(
    failures: Sequence[Failure],
    sources: Collection[str],
    lines: Lines | None = None,
    vocabulary: Vocabulary | None = None,
    passed: Collection[str] = (),
) -> tuple[Fault, ...]:
    """The faults in suite order.

    `lines` has the source lines that each test ran, by its index. Without it, the failing tests are compared
    with those that `passed` by the names that they mention.
    """
    ordered = sorted(failures, key=lambda failure: failure.index)
    clusters = by_traceback([failure for failure in ordered if failure.label is None], frozenset(sources))
    functions = functions_by_test(ordered)
    if lines is not None and clusters:
        groups = join_by_lines(clusters, lines, {failure.index for failure in failures}, functions)
    elif len(clusters := by_function(by_crashing_function(clusters), functions)) > 1 and vocabulary:
        mentions = vocabulary.mentions([*functions, *passed])
        failing = {failure.index: mentions[failure.test] for failure in failures}
        groups = join_by_names(clusters, failing, (mentions[test] for test in passed), functions)
    else:
        groups = [Joined((cluster,), None) for cluster in clusters]
    named = sorted(
        [*_marked(ordered), *map(_named, groups)], key=lambda one: (_first_test(one[1]), one[0].why)
    )
    faults: dict[str, Fault] = {}
    for cause, members in named:
        name = short_id(*cause.key)
        if name in faults:  # such as two crashes in one function
            name = short_id(*cause.key, _first_test(members), cause.why)
        tests = dict(sorted((failure.index, failure.test) for failure in members))
        faults[name] = Fault(name, tuple(tests.values()), tuple(tests), cause.why)
    return tuple(sorted(faults.values(), key=lambda fault: fault.hits))


def _first_test(failures: Sequence[Failure]) -> str:
    """By name, since the order of the suite may be random."""
    return min(failure.test for failure in failures)


def _marked(failures: Sequence[Failure]) -> Iterator[tuple[Cause, Sequence[Failure]]]:
    groups: dict[str, list[Failure]] = {}
    for failure in failures:
        if failure.label is not None:
            groups.setdefault(failure.label, []).append(failure)
    for label, group in groups.items():
        yield Cause((MARKED, label), f'{MARKED}"{label}"'), group


def _named(group: Joined) -> tuple[Cause, Sequence[Failure]]:
    members = [failure for cluster in group.clusters for failure in cluster.failures]
    functions = {without_parameters(failure.test) for failure in members}
    causes = sorted(group.clusters, key=most_telling_first)
    cause = causes[0].cause
    if cause and len(causes) == 1:
        return cause, members
    if group.suspect and (cause or len(functions) > 1):
        why = group.suspect.why
    elif len({failure.test for failure in members}) > 1:
        why = "cases of one test"
    else:
        why = f"{members[0].exception} in the test"
    if cause:
        return Cause(cause.key, f"{cause.why}; {why}"), members
    return Cause((min(functions),), why), members


def masking_note(faults: Sequence[Fault], tests: int) -> str | None:
    """The warning for when one fault fails so much of the suite that others may hide behind it."""
    widest = max(faults, key=lambda fault: len(fault.hits), default=None)
    if widest is None:
        return None
    failed = len(widest.hits)
    if not ((failed >= 3 and 2 * failed >= tests) or (failed > 20 and 5 * failed >= tests)):
        return None
    return (
        f"Fault {widest.id} fails {failed} of {tests} tests and may hide other faults: fix it and run again."
    )


_DEFINITION = re.compile(r"^[ \t]*(?:async def|def|class) (\w+)", re.MULTILINE)
_Scope = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef


class Vocabulary:
    """Finds and reads nothing until it is asked, so a green run does not pay for it."""

    def __init__(self, root: Path, sources: Callable[[], Collection[str]]) -> None:
        self._root = root
        self._sources = sources
        self._parse = functools.lru_cache(maxsize=1)(_parse)
        self._known: dict[str, frozenset[str]] = {}

    def mentions(self, tests: Collection[str]) -> dict[str, frozenset[str]]:
        """Functions, classes and keyword arguments, the last as `name=`. None for a test that is gone."""
        for function in sorted(set(map(without_parameters, tests)) - self._known.keys()):
            path, *names = function.split("::")
            body = _find(self._parse(self._root / path), names) if names else None
            self._known[function] = frozenset(_names_in(body, *self._names) if body else ())
        return {test: self._known[without_parameters(test)] for test in tests}

    @functools.cached_property
    def _names(self) -> tuple[set[str], set[str]]:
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


def _find(scope: _Scope | None, names: list[str]) -> _Scope | None:
    for name in names:
        inner = (node for node in reversed(scope.body if scope else []) if isinstance(node, _Scope))
        scope = next((node for node in inner if getattr(node, "name", None) == name), None)
    return scope


def _names_in(test: ast.AST, defined: Collection[str], words: Collection[str]) -> Iterator[str]:
    for node in ast.walk(test):
        if isinstance(node, ast.Name) and node.id in defined:
            yield node.id
        elif isinstance(node, ast.Attribute) and node.attr in defined:
            yield node.attr
        elif isinstance(node, ast.keyword) and node.arg in words:
            yield f"{node.arg}="
