"""Each method against its paper's equations, written out the slow way."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from pytest_faultseed.estimators import EventLog, NotApplicable, estimate, sample_coverage, yip_weighted

pytestmark = pytest.mark.filterwarnings("error")

SEEDED = [[1, 4, 6, 9], [2, 8], [3], [3, 5, 7], [8], [], [], [], []]
REAL = [[1, 2, 9], [3, 7], [3], [5, 6, 8, 10], [7], [9]]
END = 10


def watched(faults, time, cap, *, known_from_start):
    before = [sum(hit < time for hit in hits) for hits in faults]
    return sum((known_from_start or count > 0) and count < cap for count in before)


def state(time, cap, theta):
    """Real faults found, and known faults watched, just before a time."""
    known = watched(SEEDED, time, cap, known_from_start=True)
    known += theta * watched(REAL, time, cap, known_from_start=False)
    return sum(hits[0] < time for hits in REAL), known


def events(cap, theta):
    known = [time for hits in SEEDED for time in hits[:cap]] + [time for hits in REAL for time in hits[1:cap]]
    return [state(hits[0], cap, theta) for hits in REAL], [state(time, cap, theta) for time in known]


def yip(weight, cap, theta):
    """Equations (3b) and (5)."""
    new, known = events(cap, theta)

    def equation(nu):
        gains = sum(weight(nu, u, m) * m for u, m in new)
        return gains - theta * sum(weight(nu, u, m) * (nu - u) for u, m in known)

    nu = optimize.brentq(equation, len(REAL) + 1e-9, 1000)
    squares = sum((weight(nu, u, m) * m) ** 2 for u, m in new)
    squares += sum((theta * weight(nu, u, m) * (nu - u)) ** 2 for u, m in known)
    return nu, math.sqrt(squares) / (theta * sum(weight(nu, u, m) for u, m in known))


@pytest.mark.parametrize("theta", [0.5, 1, 1.3])
@pytest.mark.parametrize("cap", [1, 2, 99])
def test_yip_estimators(cap, theta):
    log = EventLog.from_times(SEEDED, REAL, END, cap=cap)
    for result, weight in [
        (estimate(log, "yip-unweighted", theta=theta), lambda nu, u, m: 1),
        (estimate(log, "yip-optimal", theta=theta), lambda nu, u, m: 1 / (nu - u) / (m + theta * (nu - u))),
        (yip_weighted(log, lambda t, u, m: (1 + u) / m, theta=theta), lambda nu, u, m: (1 + u) / m),
    ]:
        assert (result.total, result.std_error) == pytest.approx(yip(weight, cap, theta))
        assert result.upper == pytest.approx(result.remaining + 1.959964 * result.std_error)


@pytest.mark.parametrize("weight", [lambda t, u, m: -t, lambda t, u, m: 0, lambda t, u, m: [1, 2]])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match="weight must"):
        yip_weighted(EventLog.from_times(SEEDED, REAL, END), weight)


def log_likelihood(nu, cap, theta, clock):
    """Of the counting processes, with the rate at its best."""
    at_risk = 0
    for time in range(1, END + 1):
        found, known = state(time, cap, theta)
        at_risk += (theta * (nu - found) + known) * (clock(time) - clock(time - 1))
    hits = sum(len(hits[:cap]) for hits in SEEDED + REAL)
    return sum(math.log(nu - found) for found in range(len(REAL))) - hits * math.log(at_risk)


@pytest.mark.parametrize(
    ("shape", "clock"), [(None, float), (lambda t: math.exp(-t / 9), lambda t: -math.exp(-t / 9))]
)
@pytest.mark.parametrize("theta", [0.5, 1])
@pytest.mark.parametrize(("method", "cap"), [("removal-mle", 1), ("recapture-mle", 2), ("recapture-mle", 99)])
def test_maximum_likelihood_and_its_profile_limits(method, cap, theta, shape, clock):
    def height(nu):
        return log_likelihood(nu, cap, theta, clock)

    log = EventLog.from_times(SEEDED, REAL, END, cap=cap)
    result = estimate(log.with_intensity(shape) if shape else log, method, confidence=0.5, theta=theta)
    top = optimize.minimize_scalar(lambda nu: -height(nu), method="bounded", bounds=(6, 200)).x
    assert result.total == pytest.approx(top, rel=1e-4)
    drop = stats.chi2.ppf(0.5, 1) / 2
    assert height(top) - height(6 + result.upper) == pytest.approx(drop, rel=1e-5)
    assert height(top) - height(6 + result.lower) == pytest.approx(
        min(drop, height(top) - height(6)), rel=1e-5
    )
    bend = (2 * height(top) - height(top - 0.01) - height(top + 0.01)) / 0.01**2
    assert result.std_error == pytest.approx(bend**-0.5, rel=1e-3)


def test_under_recapture_the_optimal_martingale_estimator_is_maximum_likelihood():
    random = np.random.default_rng(1)
    faults = [random.random(count) for count in random.poisson(1.0, 120)]
    log = EventLog.from_times(faults[:30], [hits for hits in faults[30:] if len(hits)], 1)
    assert estimate(log, "yip-optimal").total == pytest.approx(estimate(log, "recapture-mle").total)


def test_removal_mle_is_infinite_when_finds_speed_up():
    result = estimate(EventLog.from_times([], [[6], [8], [9], [9.5], [10]], 10, "removal"), "removal-mle")
    assert result.remaining == result.upper == math.inf
    assert 0 < result.lower < math.inf
    assert "infinite" in result.notes[0]


@pytest.mark.parametrize("method", ["yip-unweighted", "yip-optimal"])
def test_limits_of_no_width_give_way_to_the_exact_ones(method):
    log = EventLog.from_times(SEEDED, [], END)
    result = estimate(log, method)
    assert (result.remaining, result.std_error) == (0, None)
    assert result.upper == estimate(log).upper > 0


@pytest.mark.parametrize("method", ["recapture-mle", "chao"])
def test_methods_that_need_repeats_refuse_a_removal_log(method):
    with pytest.raises(NotApplicable, match="It needs"):
        estimate(EventLog.from_times(SEEDED, REAL, END, "removal"), method)


def with_hits(*counts, cap=None):
    return EventLog.from_times([], [range(count) for count in counts], max(counts), cap=cap)


def test_chao_is_a_lower_bound_only():
    result = estimate(with_hits(1, 1, 1, 1, 2, 2, 12), "chao")
    assert result.remaining == pytest.approx(19 / 20 * 4**2 / (2 * 2))
    assert 0 < result.lower < result.remaining
    assert result.upper == math.inf
    assert estimate(with_hits(1, 1, 1, 7), "chao").remaining == pytest.approx(9 / 10 * 3 * 2 / 2)


def test_chao_refuses_hits_that_were_cut_off():
    assert estimate(with_hits(1, 2, 3, cap=4), "chao").remaining > 0
    with pytest.raises(NotApplicable, match="stopped at hit 3"):
        estimate(with_hits(1, 2, 3, cap=3), "chao")


def test_sample_coverage():
    assert sample_coverage(with_hits(1, 1, 2, 6)) == pytest.approx(1 - 2 / 10 * 18 / 20)
    assert sample_coverage(with_hits(2, 3)) == 1
