"""The removal likelihood for counts per period, and the curve."""

import math

import numpy as np
import pytest
from scipy import optimize, special

from pytest_faultseed.estimators import EventLog, NotApplicable, estimate, growth
from pytest_faultseed.studies import periods_coverage

pytestmark = pytest.mark.filterwarnings("error")


def fit(counts, ends=None, **options):
    return estimate(EventLog.from_periods(counts, ends), "removal-mle", **options)


def at_times(times, duration=None):
    return EventLog.from_times([], [[time] for time in times], duration or times[-1], "removal")


# Schnute (1983), samples 1, 6 and 11 under Moran's model, as the R package FSAdata gives them.
@pytest.mark.parametrize(
    ("counts", "published"),
    [
        ([45, 11, 18, 8], (90.6, 83.4, 109.2)),
        ([44, 12, 1, 0], (57, 57, 58)),
        ([16, 22, 6, 4], (55, 48.4, 81.6)),
    ],
)
def test_published_totals_and_limits(counts, published):
    result = fit(counts)
    ours = result.total, result.found + result.lower, result.found + result.upper
    assert ours == pytest.approx(published, abs=0.051)


def multinomial(counts, ends, remaining):
    """The log-likelihood written out in full, at its best rate."""

    def loss(log_rate):
        left = np.exp(-math.exp(log_rate) * np.append(0, ends) / ends[-1])
        return -(counts @ np.log(-np.diff(left)) + remaining * math.log(left[-1]))

    best = optimize.minimize_scalar(loss, method="bounded", bounds=(-8, 4), options={"xatol": 1e-10})
    return special.gammaln(counts.sum() + remaining + 1) - special.gammaln(remaining + 1) - best.fun


@pytest.mark.parametrize("state", range(8))
def test_uneven_periods_against_the_likelihood_in_full(state):
    rng = np.random.default_rng(state)
    ends = np.cumsum(rng.uniform(0.1, 3, 7))
    counts = np.histogram(rng.exponential(ends[-1] / 2, 400), np.append(0, ends))[0]
    result = fit(counts, ends, confidence=0.9)
    before, top, after = (multinomial(counts, ends, result.remaining + step) for step in (-0.1, 0, 0.1))
    assert after - before == pytest.approx(0, abs=1e-6)
    assert (2 * top - before - after) / 0.01 == pytest.approx(result.std_error**-2, rel=1e-3)
    for limit in (result.lower, result.upper):
        assert top - multinomial(counts, ends, limit) == pytest.approx(2.705543 / 2, abs=1e-5)


def test_short_periods_give_the_result_of_exact_times():
    times = np.sort(np.random.default_rng(0).exponential(1, 60))[:50]
    grouped = fit([0, 1] * 50, np.ravel([times - 1e-8, times], order="F"))
    exact = estimate(at_times(times), "removal-mle")
    assert (grouped.remaining, grouped.lower, grouped.upper) == pytest.approx(
        (exact.remaining, exact.lower, exact.upper), rel=1e-5
    )


def test_the_limits_hold_about_as_often_as_they_claim():
    assert 0.92 <= periods_coverage(200, [1, 2, 5, 6, 10], detection=0.8, runs=300, random_state=0) <= 0.985


def test_a_known_intensity_stretches_the_periods():
    log = EventLog.from_periods([20, 25, 9]).with_intensity(lambda time: time)
    assert estimate(log, "removal-mle").total == pytest.approx(fit([20, 25, 9], [1, 4, 9]).total)


def test_edges():
    assert fit([9, 0, 0]).remaining == 0
    assert fit([1, 5, 9]).remaining == fit([0, 0]).upper == math.inf
    with pytest.raises(NotApplicable, match="two periods"):
        fit([50])
    with pytest.raises(NotApplicable, match="hit times"):
        estimate(EventLog.from_periods([9, 5]), "yip-optimal")
    with pytest.raises(NotApplicable, match="real fault"):
        growth(EventLog.from_periods([0, 0]))


@pytest.mark.parametrize(
    ("counts", "ends", "message"),
    [
        ([], None, "one or more"),
        ([1.5], None, "whole"),
        ([10**8], None, "at most"),
        ([3, -1], None, r"counts\[1\]"),
        ("95", None, "list of numbers"),
        ([9, 5], [1], "2 counts and 1 ends"),
        ([9, 5], [2, 2], r"ends\[1\] must be above 2"),
        ([9, 5], [1, math.nan], r"ends\[1\]"),
    ],
)
def test_bad_arguments(counts, ends, message):
    with pytest.raises(ValueError, match=message):
        EventLog.from_periods(counts, ends)


@pytest.mark.parametrize(
    ("log", "trend"),
    [
        (EventLog.from_periods([40, 20, 10]), "slowing"),
        (EventLog.from_periods([11, 10, 9]), "unclear"),
        (EventLog.from_periods([10, 10, 10]), "not-slowing"),
        (EventLog.from_periods([10, 20, 40], [1, 3, 7]), "not-slowing"),
        (EventLog.from_periods([2, 10, 30]), "not-slowing"),
        (at_times([n * n for n in range(1, 41)]), "slowing"),
        (at_times(range(1, 41)), "not-slowing"),
        (at_times([3]), "unclear"),
    ],
)
def test_trend(log, trend):
    assert growth(log).trend == trend


def test_the_laplace_factor_of_equal_periods():
    expected = (0 * 40 + 1 * 20 + 2 * 10 - 70) / math.sqrt((3**2 - 1) / 12 * 70)
    assert growth(EventLog.from_periods([40, 20, 10])).laplace == pytest.approx(expected)


def test_finds_that_halve_each_week():
    curve = growth(EventLog.from_periods([8000, 4000, 2000, 1000], [7, 14, 21, 28]))
    figures = curve.estimate.remaining, curve.rate, curve.intensity, curve.found_by(35)
    assert figures == pytest.approx((1000, math.log(2) / 7, 1000 * math.log(2) / 7, 15500), rel=0.005)
    assert curve.testing_needed(125) == pytest.approx(21, rel=0.005)
    assert curve.testing_needed(125, curve.estimate.upper) > 22
    assert curve.testing_needed(2000) == 0
    assert curve.fit_p_value > 0.9


def test_without_slowing_the_curve_is_straight_and_no_testing_is_enough():
    curve = growth(EventLog.from_periods([2, 10, 30]))
    assert (curve.rate, curve.testing_needed(1)) == (0, math.inf)
    assert (curve.found_by(6), curve.intensity) == pytest.approx((84, 14))


def test_the_test_of_fit_tells_a_hump_from_chance():
    assert growth(EventLog.from_periods([10, 60, 40, 15, 5, 1])).fit_p_value < 1e-4
    rng = np.random.default_rng(0)
    logs = [at_times(times[times < 2], 2) for times in rng.exponential(1, (200, 100))]
    assert sum(growth(log).fit_p_value < 0.05 for log in logs) in range(3, 20)
