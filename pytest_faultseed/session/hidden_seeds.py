"""Looking for a false miss that another seed of its group has hidden, as `+= 2` does for `-= 2`.

A false miss that was found shows which test leaves something behind, and which later test sees it.
The other misses that the first test runs are tried with those two, each on its own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pytest_faultseed.record.run import Seed, Trial, from_spans
from pytest_faultseed.session.examining import in_first_available, isolation_for
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import Run, VisibleRun

if TYPE_CHECKING:
    from pytest_faultseed.trials.workers.trials import Trials

_LEAST_SECONDS = 20  # of tests, for all these runs. A longer suite gets its own time


def tests_to_try(
    false_misses: Sequence[Trial], misses: Sequence[Trial], visible: VisibleRun
) -> dict[Seed, tuple[int, ...]]:
    """Pick the misses to try again, and the tests for each. Those in a file with a false miss go first."""
    leaks = []
    for one in false_misses:
        leaving, seeing = set(from_spans(one.reached_by)), one.hits[0]
        if not one.at_import and seeing not in leaving:
            leaks.append((leaving - visible.failed, seeing))
    if not leaks:
        return {}
    paths = {one.seed.path for one in false_misses}
    chosen, seconds_left = {}, max(visible.seconds, _LEAST_SECONDS)
    for miss in sorted(misses, key=lambda one: (one.seed.path not in paths, one.seed.id)):
        reaching = set(from_spans(miss.reached_by))
        tests: set[int] = set()
        for leaving, seeing in leaks:
            if shared := leaving & reaching:
                tests |= {*shared, seeing}
        seconds = visible.time_of(tests)
        if tests and seconds <= seconds_left:
            chosen[miss.seed] = tuple(sorted(tests))
            seconds_left -= seconds
    return chosen


def doubted_if_one_fails(
    tests_of: Mapping[Seed, tuple[int, ...]], trial: Trial, trials: Trials, execute: Execute
) -> Trial:
    """Take back the confirmation of a miss, if one of its tests fails with no other seed beside it."""
    if trials.is_past_budget():
        return trial
    plan, tests = trials.plan(trial.seed), tests_of[trial.seed]
    run = Run(isolation_for(plan, trials, tests), tests, plan.change, "provisional", cap=1)
    _, outcome = in_first_available(run, execute)
    if outcome.failures:
        return replace(trial, confirmed=False)
    return trial
