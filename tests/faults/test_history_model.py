import random

import pytest
from scipy import stats

from pytest_faultseed.faults.history.model import CALIBRATION, YEAR, expected_fixes, limits
from tests.benchmarks import history


def steady_fixes(per_year, wait):
    generator = random.Random(0)
    times = [generator.uniform(5, 10) * YEAR for _ in range(5 * per_year)]
    return [(time - wait * YEAR, time) for time in times]


def expected(fixes, horizon=3, start=5):
    return expected_fixes(
        [fix for fix in fixes if fix[1] >= start * YEAR], 0, start * YEAR, 10 * YEAR, horizon
    )


@pytest.mark.parametrize("mean", [0.01, 0.7, 9, 250, 20_000])
def test_limits_are_negative_binomial_quantiles(mean):
    assert limits(mean, 2.5) == tuple(stats.nbinom.ppf([0.025, 0.975], 2.5, 2.5 / (2.5 + mean)))


def test_ten_times_the_fixes_give_ten_times_the_forecast():
    fixes = steady_fixes(20, wait=2)
    assert expected(fixes * 10) / expected(fixes) == pytest.approx(10, rel=0.05)


def test_older_faults_and_longer_horizons_give_more():
    assert expected(steady_fixes(20, wait=0.01)) < expected(steady_fixes(20, wait=3)) / 4
    by_horizon = [expected(steady_fixes(20, wait=2), horizon) for horizon in (0.1, 1, 3, 10, 100)]
    assert by_horizon == sorted(set(by_horizon))


def test_bounded_work_does_not_shrink_the_forecast():
    fixes = steady_fixes(400, wait=2)
    few_dated = [
        (written if number % 10 == 0 else None, fixed) for number, (written, fixed) in enumerate(fixes)
    ]
    assert expected(few_dated, start=9) == pytest.approx(expected(fixes), rel=0.1)


def test_the_forecast_holds_on_projects_that_it_was_not_fitted_to(shared):
    files = sorted((shared / "data" / "fix-histories").glob("*.json"))
    projects = [history.cases(history.load(str(file)), 3) for file in files]
    for score in (history.leave_one_out(projects), history.score(projects, [CALIBRATION] * len(projects))):
        assert score.held >= 0.85
        assert score.upper_ratio <= 5
        assert score.error < score.constant_error
