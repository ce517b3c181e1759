import math

import numpy as np
import pytest
from scipy import optimize, stats

from pytest_faultseed.estimators import EventLog, NotApplicable, hit_rate, simulate_rate_logs

pytestmark = pytest.mark.filterwarnings("error")

SHARES = {
    "poisson": lambda phi: stats.poisson(math.exp(phi), loc=1),
    "geometric": lambda phi: stats.geom(-math.expm1(phi)),
    "log-series": lambda phi: stats.logser(math.exp(phi)),
}
FIRSTS, REPEATS, QUIET = np.array([1, 3, 6, 12, 20]), np.array([14, 9, 5, 2, 1]), 15
END = FIRSTS[-1] + QUIET
LOG = EventLog.from_times(
    [], [[first] + [END] * more for first, more in zip(FIRSTS, REPEATS, strict=True)], END
)
PLACES = np.arange(1, 6)


@pytest.mark.parametrize("model", SHARES)
def test_moments(model):
    result = hit_rate(LOG, model, "moments")
    shares = SHARES[model](result.phi)
    assert result.alpha == pytest.approx(REPEATS.sum() / END)
    assert shares.mean() == pytest.approx(PLACES @ REPEATS / REPEATS.sum())
    assert result.rate == pytest.approx(result.alpha * shares.sf(5))
    assert result.until_next == pytest.approx(1 / result.rate)
    slope = (SHARES[model](result.phi + 1e-6).logsf(5) - shares.logsf(5)) / 1e-6
    spread = math.sqrt((1 + slope**2 / shares.var()) / REPEATS.sum())
    assert math.log(result.rate / result.lower) == pytest.approx(1.959964 * spread, rel=1e-4)


@pytest.mark.parametrize("fit", ["conditional", "likelihood"])
@pytest.mark.parametrize("model", SHARES)
def test_likelihood_fits_are_at_the_top(model, fit):
    def depth(point):
        alpha, shares = point[0], SHARES[model](point[1])
        rates = alpha * (1 - np.r_[0, shares.pmf(PLACES).cumsum()])
        height = np.log(rates[:-1]).sum() - alpha * END + REPEATS @ np.log(alpha * shares.pmf(PLACES))
        if fit == "conditional":
            height += rates[-1] * QUIET - np.log(-np.expm1(-rates[:-1] * QUIET)).sum()
        return -height

    result = hit_rate(LOG, model, fit)
    top = optimize.minimize(depth, [1, -0.5], bounds=[(0.1, 5), (-2, 2 if model == "poisson" else -0.02)])
    assert (result.alpha, result.phi) == pytest.approx(top.x, abs=1e-4)


def test_a_rate_too_small_for_the_tail_function_keeps_its_limits():
    log = next(simulate_rate_logs("poisson", alpha=1, phi=0, quiet=50, found=155))
    result = hit_rate(log, "poisson")
    assert math.log(result.rate / result.alpha) == pytest.approx(
        stats.poisson.logpmf(155, math.exp(result.phi)), abs=0.01
    )
    assert 0 < result.lower < result.rate < result.upper < 1e-250


@pytest.mark.parametrize(
    ("real", "end", "fit", "message"),
    [
        ([[1, 2, 3], [2]], 9, "moments", "repeat hit"),
        ([], 9, "moments", "repeat hit"),
        ([[1, 2], [8, 9]], 9, "conditional", "longest spell"),
        ([[1, 3], [4, 8], [7]], 1250, "conditional", "more faults"),
    ],
)
def test_it_says_when_it_does_not_apply(real, end, fit, message):
    with pytest.raises(NotApplicable, match=message):
        hit_rate(EventLog.from_times([], real, end), "geometric", fit)


@pytest.mark.parametrize("wrong", [{"model": "normal"}, {"fit": "eye"}])
def test_unknown_names_are_refused(wrong):
    with pytest.raises(ValueError, match="must be one of"):
        hit_rate(LOG, **wrong)
