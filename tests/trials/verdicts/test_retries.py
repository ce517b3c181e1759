"""Seeds that a baseline detected, in simulated suites."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_faultseed.trials.verdicts.decide import decide
from pytest_faultseed.trials.verdicts.verdict import Detected, Earlier, Missed
from tests.trials.verdicts.simulated import Fault, Habits, Suite
from tests.trials.verdicts.test_decisions import SEEDED, claim, suites


@SEEDED
@given(suites("red", "order", "collision", "fork", "refusal"), st.data())
def test_whichever_tests_are_tried_first_no_verdict_is_wrong(suite, data):
    tests = st.sets(st.integers(0, len(suite.habits) - 1)).map(sorted).map(tuple)
    suite.faults = [replace(fault, earlier=Earlier(data.draw(tests))) for fault in suite.faults]
    for number, verdict in suite.verdicts().items():
        assert claim(verdict) in (None, suite.is_detected(number))


@pytest.mark.parametrize(("effect", "runs"), [("fails", 1), ("hangs", 2)])
def test_only_the_known_test_runs_while_it_still_detects(effect, runs):
    suite = Suite([Habits()] * 3, [Fault(("runs", "runs", effect), earlier=Earlier((2,), effect == "hangs"))])
    assert list(decide(suite.question(0), suite.execute).verdict.hits) == [2]
    assert [run.tests for run in suite.runs] == [(2,)] * runs


def test_another_test_may_take_over():
    suite = Suite([Habits()] * 2, [Fault(("runs", "fails"), earlier=Earlier((0,)))])
    assert list(suite.verdicts()[0].hits) == [1]


def test_a_test_that_is_only_slow_now_detects_nothing():
    suite = Suite([Habits()], [Fault(("slows",), earlier=Earlier((0,)))])
    assert isinstance(suite.verdicts()[0], Missed)


def test_no_seed_is_lost_without_a_run_of_the_test_that_caught_it():
    suite = Suite([Habits()], [Fault(("fails",), earlier=Earlier((0,)))])
    question = suite.question(0)
    unreached = replace(question, plan=replace(question.plan, subset=()))
    assert isinstance(decide(unreached, suite.execute).verdict, Detected)


def test_a_test_that_detects_only_sometimes_gets_more_chances_before_it_is_lost():
    sometimes = Habits(flaky=(False, False, False, True, False))
    suite = Suite([sometimes], [Fault(("runs",), earlier=Earlier((0,)))])
    question = suite.question(0)
    fresh = replace(question, plan=replace(question.plan, isolation="plain", subset=None))
    assert isinstance(decide(fresh, suite.execute).verdict, Detected)
