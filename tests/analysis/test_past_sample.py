"""What the past faults that were put back say of theta."""

import math
import random

import pytest

from pytest_faultseed.analysis.estimates import past_sample
from pytest_faultseed.record.run import PastFault, RunRecord, RunSettings, SuiteTest, Trial
from tests.reports.helpers import make_history, make_past, make_run, seed_at


def test_they_change_no_other_figure():
    plain, with_past = (make_run(history=make_history(), past_faults=past) for past in ((), make_past()))
    assert (plain.overall, plain.estimate) == (with_past.overall, with_past.estimate)
    assert {figures.found for figures in with_past.past_sample.methods} == {8}


def test_theta_by_detection_solves_the_estimates_own_equation():
    theta = make_run(past_faults=make_past(6, 4)).past_sample.theta_by_detection
    assert 1 - (1 - 41 / 50) ** theta.value == pytest.approx(6 / 10)
    assert 0 < theta.lower < theta.value < theta.upper


def test_with_every_one_detected_there_is_only_a_lower_limit():
    theta = make_run(past_faults=make_past(9, 0)).past_sample.theta_by_detection
    assert (theta.value, theta.upper) == (None, None) and theta.lower > 0


@pytest.mark.parametrize(
    "changes", [{"past_faults": make_past(3, 1, 9)}, {"past_faults": make_past(), "diff": "main"}]
)
def test_too_few_or_the_seeds_of_a_change_give_no_figure(changes):
    assert make_run(**changes).past_sample is None


def test_the_limits_hold_a_known_theta():
    chance, theta, tests = random.Random(0), 0.4, 100

    def verdict(rate):
        hits = tuple(index for index in range(tests) if chance.random() < -math.expm1(-rate))[:3]
        return ("detected", "failure", hits) if hits else ("missed",)

    held = []
    for _ in range(20):
        record = RunRecord(
            1,
            tuple(SuiteTest(str(index), "passed", 0) for index in range(tests)),
            tuple(Trial(seed_at(number, "a.py", 1), *verdict(0.02)) for number in range(100)),
            settings=RunSettings(hits=3),
            past_faults=tuple(PastFault(str(n), "Fix", *verdict(0.02 * theta)) for n in range(60)),
        )
        sample = past_sample(record)
        held += [
            one.lower < theta < one.upper < 1 for one in (sample.theta_by_detection, sample.theta_by_hits)
        ]
    assert sum(held) >= 36
