import math
from fractions import Fraction
from itertools import count, product

import pytest
from scipy import integrate, special, stats

from pytest_faultseed.estimators import estimate, plausibility, slip_ratio
from pytest_faultseed.studies import DETECTIONS, THETAS, exact_coverage
from tests.estimators.helpers import counts

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("found", "detected", "seeded", "limits"),
    [
        (0, 40, 50, (0, 2)),
        (0, 25, 50, (0, 5)),
        (0, 10, 50, (0, 20)),
        (0, 50, 50, (0, 0)),
        (3, 40, 50, (0, 4)),
        (10, 25, 50, (2, 27)),
        (7, 9, 20, (1, 33)),
    ],
)
@pytest.mark.parametrize("method", ["exact", "mills"])
def test_known_limits(method, found, detected, seeded, limits):
    result = estimate(counts(found, detected, seeded), method)
    assert (result.lower, result.upper) == limits


def inverted_hypergeometric(found, detected, seeded):
    def chance(remaining, seed_counts):
        real, drawn = found + remaining, found + detected
        ways = sum(math.comb(seeded, k) * math.comb(real, drawn - k) for k in seed_counts if k <= drawn)
        return Fraction(ways, math.comb(seeded + real, drawn))

    tail = Fraction(1, 40)
    lower = next(r for r in count() if chance(r, range(detected + 1)) >= tail)
    upper = next(r for r in count() if chance(r + 1, range(detected, seeded + 1)) <= tail)
    return lower, upper


@pytest.mark.parametrize("seeded", [1, 4, 15, 39])  # with 39 a tail is exactly 1/40
def test_theta_1_inverts_the_hypergeometric_test(seeded):
    for found, detected in product((0, 1, 6), {1, (seeded + 1) // 2, max(seeded - 1, 1), seeded}):
        result = estimate(counts(found, detected, seeded))
        assert (result.lower, result.upper) == inverted_hypergeometric(found, detected, seeded)


@pytest.mark.parametrize(("found", "detected", "seeded", "theta"), [(3, 40, 50, 0.5), (40, 4, 10, 2.0)])
def test_other_thetas_agree_with_direct_integration(found, detected, seeded, theta):
    def at_most(remaining, size, a, b):
        def at_quantile(level):
            return stats.nbinom.cdf(remaining, size, 1 - (1 - stats.beta.ppf(level, a, b)) ** theta)

        return integrate.fixed_quad(at_quantile, 0, 1, n=400)[0]

    result, missed = estimate(counts(found, detected, seeded), theta=theta), seeded - detected
    upper, lower = (found + 1, detected, missed + 1), (found, detected + 1, missed)
    assert at_most(result.upper - 1, *upper) < 0.975 <= at_most(result.upper, *upper)
    assert at_most(result.lower - 1, *lower) < 0.025 <= at_most(result.lower, *lower)


def test_point_estimates():
    log = counts(10, 25, 50)
    assert estimate(log).remaining == pytest.approx(10 * 25 / 26)
    assert estimate(log, "mills").total == 20
    chance = 1 - (25 / 51) ** 0.5
    assert estimate(log, theta=0.5).remaining == pytest.approx(10 * (1 - chance) / chance)


def test_a_range_of_theta_takes_each_limit_from_one_end():
    log = counts(10, 25, 50)
    result = estimate(log, theta=(0.5, 2))
    assert result.upper == estimate(log, theta=0.5).upper
    assert result.lower == estimate(log, theta=2).lower
    assert result.remaining == pytest.approx(estimate(log, theta=1).remaining)


def test_mills_says_that_it_ignores_theta():
    result = estimate(counts(10, 25, 50), "mills", theta=(0.5, 1))
    assert (result.total, result.upper) == (20, 27)
    assert "assumes theta 1" in result.notes[0]


@pytest.mark.parametrize("log", [counts(3, 0, 20), counts(0, 0, 20), counts(3, 0, 0), counts(0, 0, 0)])
@pytest.mark.parametrize("method", ["exact", "mills"])
def test_no_detected_seed_leaves_no_upper_limit(log, method):
    result = estimate(log, method)
    assert result.upper == math.inf
    assert result.notes


def test_a_heavy_tail_has_its_closed_form():
    # With no real fault and one seed detected, P(R > r) = S / (S + r + 1).
    assert estimate(counts(0, 1, 1000), confidence=1 - 2**-19).upper == pytest.approx(
        1000 * 2**20 - 1001, abs=2
    )


def test_huge_counts_meet_the_normal_limits():
    result = estimate(counts(10**7, 10**7, 2 * 10**7))
    reach = 1.959964 * result.std_error
    assert result.upper - result.remaining == pytest.approx(reach, rel=1e-3)
    assert result.remaining - result.lower == pytest.approx(reach, rel=1e-3)


@pytest.mark.parametrize(("faults", "seeded"), [*product((0, 1, 3, 10), (10, 50, 200)), (50, 10)], ids=str)
def test_limits_hold_95_percent_by_enumeration(faults, seeded):
    for detection, theta in product(DETECTIONS, THETAS):
        assert exact_coverage(faults, seeded, detection, theta) >= 0.95


def test_the_enumeration_equals_a_sum_over_every_outcome():
    held = 0
    for found, detected in product(range(7), range(11)):
        result = estimate(counts(found, detected, 10), theta=2)
        chance = stats.binom.pmf(found, 6, 1 - 0.4**0.5) * stats.binom.pmf(detected, 10, 0.6)
        held += chance * (result.lower <= 6 - found <= result.upper)
    assert held < 0.9  # theta is wrong on purpose
    assert exact_coverage(6, 10, 0.6, 0.5, assumed=2) == pytest.approx(held)


def test_slip_ratio_has_the_limits_of_clopper_and_pearson():
    low, high = stats.binomtest(40, 50).proportion_ci()
    _, lower, upper = slip_ratio(counts(0, 40, 50), theta=(0.5, 1))
    assert lower == pytest.approx((1 - high) / high)
    assert upper == pytest.approx((1 - low) ** 0.5 / (1 - (1 - low) ** 0.5))
    assert slip_ratio(counts(0, 0, 50))[::2] == (math.inf, math.inf)
    assert slip_ratio(counts(0, 50, 50))[2] > 0


def test_plausibility_at_theta_1_is_beta_negative_binomial():
    def chance(r):
        ways = math.lgamma(r + 3.5) - math.lgamma(3.5) - math.lgamma(r + 1)
        return math.exp(ways + special.betaln(44, 10.5 + r) - special.betaln(40.5, 10.5))

    assert plausibility(counts(3, 40, 50), range(9)) == pytest.approx([*map(chance, range(8))])
