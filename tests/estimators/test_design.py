import math
from itertools import product

import pytest

from pytest_faultseed.estimators import (
    effort_needed,
    martingale_efficiency,
    removal_efficiency,
    seeding_efficiency,
    seeds_needed,
    simulate_logs,
    variance,
)


@pytest.mark.parametrize(("ratio", "r"), [*product((0.05, 0.5, 1), (0.1, 0.5, 0.9))])
def test_efficiencies_are_the_printed_formulas_once_corrected(ratio, r):
    left, whole = ratio + 1 - r, 1 + ratio
    removal = r**2 - left * math.log(1 - r / whole) ** 2
    equation_17 = math.sqrt(whole * removal / (r * left * (math.expm1(r / whole) * whole**2 - r)))
    equation_18 = math.sqrt(left * (r**2 - (1 - r) * math.log(1 - r) ** 2) / ((1 - r) * removal))
    equation_19 = (math.expm1(r) - r) / (math.expm1(r / whole) - r / whole**2)
    assert removal_efficiency(ratio, r) == pytest.approx(equation_17 * math.sqrt(whole))
    assert seeding_efficiency(ratio, r, "removal") == pytest.approx(1 / equation_18)
    assert seeding_efficiency(ratio, r, "recapture") == pytest.approx(equation_19**-0.5)


def test_the_martingale_estimator_is_equation_13_and_90_percent_efficient_where_the_paper_says():
    assert variance(400, 0.5, math.log(2), "removal", "martingale") == pytest.approx(400 * 1.5 / 0.5)
    assert 0.9 < martingale_efficiency(0.2, math.log(2)) < 1
    assert martingale_efficiency(0, 1) == 0


@pytest.mark.parametrize("design", ["removal", "recapture"])
def test_needs_invert_the_variance(design):
    seeds = seeds_needed(400, 22, 0.9, design)
    assert variance(400, seeds / 400, 0.9, design) <= 22**2 < variance(400, (seeds - 1) / 400, 0.9, design)
    assert variance(400, 0.1, effort_needed(400, 22, 0.1, design), design) == pytest.approx(22**2)
    assert seeds_needed(400, 10, 0.9, design) == math.inf
    assert seeds_needed(400, 300, 0.9, design) == 0


@pytest.mark.parametrize(("design", "switch"), [("removal", 1e-3), ("recapture", 1e-4)])
def test_the_series_for_little_effort_joins_the_formula(design, switch):
    below, above = (variance(1, 0, switch * factor, design) for factor in (1 - 1e-9, 1 + 1e-9))
    assert below == pytest.approx(above, rel=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: variance(0, 1, 1, "removal"),
        lambda: variance(1, -1, 1, "removal"),
        lambda: variance(1, 1, 1, "other"),
        lambda: seeding_efficiency(0.5, 1.2, "removal"),
        lambda: simulate_logs(10, 5),
        lambda: simulate_logs(10, 5, until_seeds=6),
        lambda: simulate_logs(10**9, 5, effort=1),
    ],
)
def test_impossible_designs_are_refused(call):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        call()
