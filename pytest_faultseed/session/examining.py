"""Further runs of a missed seed: who runs it, does it repair a failing test, and why did no test notice?

These functions run in the supervisor. Their runs are a worker's, confined in its workspace as any other.
The last question is that of Reneri (Vera-Pérez et al., 2019): did the function give another value?
"""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from pytest_faultseed.record.run import Difference, Survival, Trial, to_spans
from pytest_faultseed.session.call_recorder import CallRecorder, Calls
from pytest_faultseed.trials.reach.changes import parsed
from pytest_faultseed.trials.runs.outcome import Execute, Outcome
from pytest_faultseed.trials.runs.run import Isolation, Run, next_safer, only_tests, safest

if TYPE_CHECKING:
    from pytest_faultseed.trials.reach.plans import Plan
    from pytest_faultseed.trials.workers.trials import Trials

_RUNS = 3  # without the seed, with it, and without it again
_SLOWDOWN = 4  # of a test whose calls are recorded
_PER_TEST = 0.002  # seconds that pytest and the recorder add
_PER_VALUE = 0.000012  # seconds that it takes to record one
_FORK = 0.02  # seconds
_ABSENT = "absent"


def with_tests_on_its_lines(trial: Trial, trials: Trials, execute: Execute) -> Trial:
    """Narrow `reached_by` to the tests that run the seed's own lines.

    A verdict goes by all the tests that might notice, such as those of a whole function.
    """
    seed = trial.seed
    tests = trials.survey.trace.running(seed.path, parsed(trials.read(seed.path)).lines_edited_by(seed))
    return replace(trial, reached_by=to_spans(only_tests(tests)))


def with_repairs(trial: Trial, trials: Trials, execute: Execute) -> Trial:
    """Mark the seed if a failing test passes with it, twice, and fails in the same run without it."""
    plan = trials.plan(trial.seed)
    failing = trials.visible.failed - trials.survey.recovered - trials.known.flaky
    if plan.reached_by and not plan.at_import:
        failing = failing.intersection(plan.reached_by)
    if not failing or trials.is_past_budget():
        return trial
    tests = tuple(sorted(failing))
    seeded = Run(isolation_for(plan, trials, tests), tests, plan.change, "provisional")
    seeded, outcome = in_first_available(seeded, execute)
    if not (passing := failing & outcome.succeeded):
        return trial
    if not passing <= execute(replace(seeded, change=None, reusable=True)).failures.keys():
        seeded = replace(seeded, tests=range(max(passing) + 1))  # it fails only after the tests before it
    passing = passing.intersection(execute(replace(seeded, change=None, reusable=True)).failures)
    passing &= execute(seeded).succeeded
    if not passing:
        return trial
    return replace(trial, repairs=tuple(sorted(passing)), left_out=trial.left_out or "repairs")


def isolation_for(plan: Plan, trials: Trials, tests: Sequence[int]) -> Isolation:
    """Give the quickest faithful way to run these tests with a seed."""
    isolation = safest(plan.isolation, trials.known.isolation_for(tests))
    return "fresh" if isolation == "plain" else isolation  # a plain run cannot pick its tests


def in_first_available(run: Run, execute: Execute) -> tuple[Run, Outcome]:
    """Carry out the run, in a safer isolation if its own cannot be used."""
    outcome = execute(run)
    while outcome.unavailable and run.isolation != "fresh":
        run = replace(run, isolation=next_safer(run.isolation))
        outcome = execute(run)
    return run, outcome


class Inquiry(NamedTuple):
    """The function that holds a seed, and the passing tests that run the seed's line, the nearest first."""

    function: str
    first_line: int
    tests: Sequence[int]


class Explainer:
    """Gives each seed its `survival`, for as long as the time lasts."""

    def __init__(self, inquiries: Mapping[str, Inquiry], seconds: float) -> None:
        self._inquiries = inquiries
        self._seconds_left = seconds
        self._seeds_left = len(inquiries)

    def __call__(self, trial: Trial, trials: Trials, execute: Execute) -> Trial:
        began = time.monotonic()
        share = self._seconds_left / min(max(self._seeds_left, 1), 3)  # the first seeds matter most
        survival = None if trials.is_past_budget() else self._explain(trial, trials, execute, share)
        self._seconds_left -= time.monotonic() - began
        self._seeds_left -= 1
        return replace(trial, survival=survival)

    def _explain(self, trial: Trial, trials: Trials, execute: Execute, seconds: float) -> Survival | None:
        """Record the function's calls in as many tests as fit, without the seed and with it."""
        inquiry, plan, visible = self._inquiries[trial.seed.id], trials.plan(trial.seed), trials.visible
        isolation = isolation_for(plan, trials, inquiry.tests)
        cost = visible.fixture_time + (_FORK if isolation == "swap" else visible.start_up)
        tests: list[int] = []
        for test in inquiry.tests:
            more = _SLOWDOWN * visible.durations[test] + _PER_TEST
            if _RUNS * (cost + more) <= (seconds if tests else self._seconds_left):
                tests.append(test)
                cost += more
        if not tests:
            return None
        recorder = partial(CallRecorder, trial.seed.path, inquiry.function, inquiry.first_line)
        control = Run(isolation, tuple(sorted(tests)), None, "provisional", plugin=recorder)
        control, before = in_first_available(control, execute)
        # How many values the calls have is known only now. If they are too many, the nearest tests go on.
        usual = _calls_by_test(before)
        values = sum(len(calls.values) for calls in usual.values())
        needed = _RUNS * (cost + _PER_VALUE * values)
        tests = [test for test in tests if test in usual]  # recording can make one too slow for its limit
        if not tests:
            return None
        if needed > seconds:
            tests = tests[: max(1, int(len(tests) * seconds / needed))]
        control = replace(control, tests=tuple(sorted(tests)))
        seeded = execute(replace(control, change=plan.change))
        # A value that moves with the clock, or by chance, differs between the runs on either side.
        after = execute(control)
        return _compared(inquiry.function, tests, usual, _calls_by_test(seeded), _calls_by_test(after))


def _calls_by_test(outcome: Outcome) -> dict[int, Calls]:
    return {test: Calls(*calls) for test, calls in outcome.noted if test in outcome.succeeded}


def _compared(
    function: str,
    tests: Sequence[int],
    before: Mapping[int, Calls],
    seeded: Mapping[int, Calls],
    after: Mapping[int, Calls],
) -> Survival | None:
    """Find the most telling difference in the nearest test that has one."""
    compared = 0
    for test in tests:
        if not all(test in calls and calls[test].values for calls in (before, seeded, after)):
            continue
        usual, changed, again = before[test].values, seeded[test].values, after[test].values
        if usual.keys() != again.keys():  # the calls themselves vary
            continue
        is_whole = before[test].is_whole and seeded[test].is_whole
        keys = usual.keys() | changed.keys() if is_whole else usual.keys() & changed.keys()
        differing = [key for key in keys if usual.get(key) == again.get(key) != changed.get(key)]
        if differing:
            in_both = usual.keys() & changed.keys()
            key = min(differing, key=lambda key: (key not in in_both, "._" in key[-1], key))  # public first
            difference = Difference(test, key[-1], usual.get(key, _ABSENT), changed.get(key, _ABSENT))
            return Survival(function, compared + 1, difference)
        if is_whole and usual == again:
            compared += 1
    return Survival(function, compared) if compared else None
