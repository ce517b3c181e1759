"""Confirming misses. A shortcut only proposes one: plain pytest must pass with it on disk.

The proposed misses go on disk together, in groups, so that one plain run serves for many.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.changes import overlap
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, SLOW, Change, Run, VisibleRun, only_tests, safest
from pytest_faultseed.trials.verdicts.verdict import Knowledge

# Groups that only keep the seeds of one function apart may be opened up to the largest of these.
_GROUPS_IN_ANY_CASE = 2
_MISSES_FOR_A_GROUP = 25
_SECONDS_FOR_GROUPS = 4  # of plain runs, in all
_TRIES = 3  # for a plain run in which only flaky tests fail, before a seed is suspected

Group = Sequence[Seed]
Together = Callable[[Group], Change]


@dataclass(frozen=True, slots=True)
class Miss:
    """A proposed miss, with what decides on its group."""

    seed: Seed
    function: tuple[str, int]  # its file and first line. Outside a function, the seed's own line
    may_hide: bool  # tests run its line, and plain pytest has yet to pass with it


@dataclass(frozen=True, slots=True)
class Confirmed:
    """Plain pytest passed with the whole group."""


@dataclass(frozen=True, slots=True)
class Split:
    """It failed. Each part needs a plain run of its own, and a lone seed a verdict by plain runs."""

    parts: Sequence[Group]
    suspects: Group = ()  # they are in no part
    failed: tuple[int, ...] = ()  # the tests that fail with the suspects, in a quick run too


@dataclass(frozen=True, slots=True)
class Unconfirmed:
    """Plain pytest cannot tell."""

    reason: str


def form_groups(misses: Sequence[Miss], visible: VisibleRun) -> list[list[Seed]]:
    """Share out the misses so that none overlap, and one can seldom hide another.

    That happens within a line, and less often within a function. So the first always takes another group,
    and the second while the groups are few.
    """
    affordable = math.ceil(_SECONDS_FOR_GROUPS / max(visible.seconds, SLOW))
    most = max(_GROUPS_IN_ANY_CASE, len(misses) // _MISSES_FOR_A_GROUP, affordable)
    groups: list[list[Miss]] = []
    for miss in sorted(misses, key=lambda miss: (not miss.may_hide, miss.seed.path, miss.seed.start)):
        choices = [
            (*_crowding(miss, group), len(group), number)
            for number, group in enumerate(groups)
            if not any(overlap(miss.seed, other.seed) for other in group)
        ]
        on_line, in_function, *_, number = min(choices, default=(0, 0, len(groups)))
        if miss.may_hide and (on_line or (in_function and len(groups) < most)):
            number = len(groups)
        if number == len(groups):
            groups.append([])
        groups[number].append(miss)
    return [[miss.seed for miss in group] for group in groups]


def try_group(
    group: Group, together: Together, visible: VisibleRun, known: Knowledge, execute: Execute
) -> Confirmed | Split | Unconfirmed:
    """Run plain pytest with the whole group on disk. If it fails, look for the seeds at fault."""
    for _ in range(_TRIES):
        outcome = execute(Run("plain", visible.tests, together(group)))
        failing = _failing(outcome, visible)
        if not (failing or outcome.refused or outcome.unavailable):
            return Confirmed()
        if not failing or failing - known.flaky:
            break
    failed, suspects = only_tests(failing - known.flaky), []
    if failed or COLLECTION in failing:
        suspects = _suspects(group, together, failed, known, execute)
    if failed and not suspects:  # the failure may need what an earlier test leaves behind
        unfit = visible.failed | known.flaky
        failed = tuple(test for test in visible.with_quick_ones_before(failed) if test not in unfit)
        suspects = _suspects(group, together, failed, known, execute)
    if suspects:
        rest = [seed for seed in group if seed not in suspects]
        return Split([rest] if rest else [], suspects, failed)
    if reason := _fault_without_seeds(visible, execute):
        return Unconfirmed(reason)
    return Split([part for part in (group[::2], group[1::2]) if part])


def _failing(outcome: Outcome, visible: VisibleRun) -> set[int]:
    """List the failures that count. A test that fails anyway does so only if it ends the run."""
    return {
        test for test, cause in outcome.failures.items() if test not in visible.failed or cause != "failure"
    }


def _suspects(
    group: Group, together: Together, tests: tuple[int, ...], known: Knowledge, execute: Execute
) -> list[Seed]:
    """Find the seeds without which these tests pass, by quick runs. This only guides the split."""
    isolation = safest("import", known.isolation_for(tests))

    def fails(seeds: Group) -> bool:
        change = together(seeds) if seeds else None
        return not execute(Run(isolation, tests, change, "provisional", cap=1)).clean

    if fails([]):
        return []
    rest, suspects = list(group), []
    passing = 0  # so many of the rest, from its start, are known to pass
    while passing < len(rest) and fails(rest):
        failed = len(rest)
        while failed - passing > 1:
            middle = (passing + failed) // 2
            if fails(rest[:middle]):
                failed = middle
            else:
                passing = middle
        suspects.append(rest.pop(passing))
    return suspects


def _fault_without_seeds(visible: VisibleRun, execute: Execute) -> str | None:
    """Say why plain pytest fails in a workspace with no seed, if it does so twice."""
    control = Run("plain", visible.tests, limits="unseeded", reusable=True, any_worker=True)
    first = execute(control)
    if not (_failing(first, visible) or first.unavailable):
        return None
    second = execute(control)
    if steady := _failing(first, visible) & _failing(second, visible):
        return f"{visible.name(min(steady))} fails under plain pytest in a copy of the project, with no seed"
    return second.unavailable


def _crowding(miss: Miss, group: Sequence[Miss]) -> tuple[int, int, int]:
    """Count the group's seeds on the same line, in the same function, and of the same kind in the file.

    The last can undo each other, as when both `+=` and `-=` are turned round.
    """
    seed = miss.seed
    neighbours = [other.seed for other in group if other.function == miss.function]
    on_line = sum(other.start[0] == seed.start[0] for other in neighbours)
    alike = sum((other.seed.path, other.seed.operator) == (seed.path, seed.operator) for other in group)
    return on_line, len(neighbours), alike
