"""The last look at the detections, in simulated suites."""

import pytest

from pytest_faultseed.trials.verdicts.review import review
from pytest_faultseed.trials.verdicts.verdict import Detected, Knowledge, Unmeasured
from tests.trials.verdicts.simulated import Fault, Habits, Suite


def with_two_detections():
    suite = Suite([Habits()] * 2, [Fault(("fails", None)), Fault((None, "fails"))])
    verdicts = suite.verdicts()
    suite.runs.clear()
    return suite, verdicts


@pytest.mark.parametrize(("spared", "run_again"), [(set(), [(0, 1)]), ({0}, [(1,)]), ({0, 1}, [])])
def test_the_detecting_tests_run_once_more_unless_spared(spared, run_again):
    suite, verdicts = with_two_detections()
    assert review(verdicts, Knowledge(), set(), suite.question, suite.execute, spared).verdicts == verdicts
    assert [run.tests for run in suite.runs] == run_again


def test_a_test_that_no_longer_passes_loses_its_detection():
    suite, verdicts = with_two_detections()
    suite.habits = [Habits(), Habits(works_from=3)]
    after = review(verdicts, Knowledge(), set(), suite.question, suite.execute).verdicts
    assert [type(verdict) for verdict in after.values()] == [Detected, Unmeasured]


def test_a_spared_test_that_may_have_collided_is_still_checked():
    suite, verdicts = with_two_detections()
    review(verdicts, Knowledge(), {1}, suite.question, suite.execute, spared={0, 1})
    assert [(run.tests, bool(run.change)) for run in suite.runs] == [((1,), True), ((1,), False)]
