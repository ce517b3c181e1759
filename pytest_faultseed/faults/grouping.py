"""One run's failures, grouped into distinct real faults."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.faults.clusters import (
    Cause,
    by_crashing_function,
    by_function,
    by_traceback,
    functions_by_test,
    most_telling_first,
)
from pytest_faultseed.faults.failures import MARKED, Failure, short_id
from pytest_faultseed.faults.mentions import Vocabulary
from pytest_faultseed.faults.spectra import Joined, Lines, join_by_lines, join_by_names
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
