"""Figures that others printed, and those of an independent rerun of Yip's trials."""

import json
import math
from itertools import accumulate

import pytest

from pytest_faultseed.estimators import EventLog, estimate, sample_coverage, variance
from pytest_faultseed.studies import papers

# Mean and spread of the estimated total in each trial, over 4,000 runs.
YIP = {
    "yip-unweighted": [(400, 104), (397, 76), (401, 50), (400, 63), (400, 52), (100, 18), (1001, 158)],
    "yip-optimal": [(395, 102), (392, 74), (393, 40), (392, 58), (389, 39), (98, 17), (981, 142)],
}
# Lloyd, Yip and Chan (1999), Table 1, for efforts 0.2, 0.4 ... 1.8.
LLOYD_THEORY = {
    ("recapture", 0): [137, 66.0, 42.4, 30.7, 23.6, 18.9, 15.5, 13.0, 11.1],
    ("recapture", 0.1): [100, 55.9, 38.0, 28.3, 22.2, 18.0, 15.0, 12.6, 10.8],
    ("recapture", 0.5): [67.4, 42.1, 30.8, 24.0, 19.5, 16.2, 13.7, 11.8, 10.2],
    ("recapture", 1): [57.4, 37.0, 27.7, 22.0, 18.1, 15.2, 13.0, 11.3, 9.8],
    ("removal", 0): [737, 248, 128, 79.5, 54.2, 39.3, 29.7, 23.2, 18.5],
    ("removal", 0.1): [139, 88.9, 64.3, 48.6, 37.8, 29.9, 24.1, 19.6, 16.2],
    ("removal", 0.5): [73.4, 48.8, 37.1, 29.8, 24.5, 20.6, 17.4, 14.8, 12.7],
    ("removal", 1): [60.0, 40.1, 30.7, 24.9, 20.8, 17.6, 15.1, 13.0, 11.3],
}
LLOYD_SIMULATED_AT_1_6 = [13.6, 13.2, 12.0, 11.4, 24.3, 20.8, 15.0, 12.7]


def test_yip_table_2():
    for row in papers.yip_table_2(runs=600, random_state=0).records():
        mean, spread = YIP[row["method"]][row["trial"] - 1]
        assert row["mean"] == pytest.approx(mean, rel=0.03), row
        assert row["spread"] == pytest.approx(spread, rel=0.1), row


@pytest.mark.parametrize(("design", "ratio"), LLOYD_THEORY)
def test_lloyd_table_1_theory(design, ratio):
    ours = [math.sqrt(variance(400, ratio, step / 5, design)) for step in range(1, 10)]
    assert ours == pytest.approx(LLOYD_THEORY[design, ratio], rel=0.006)


def test_lloyd_table_1_simulated():
    rows = papers.lloyd_table_1(runs=400, random_state=0, efforts=[1.6]).records()
    assert [row["spread"] for row in rows] == pytest.approx(LLOYD_SIMULATED_AT_1_6, rel=0.1)


def test_gupta_and_lee_errors_are_near_the_variances_of_theorem_2():
    conditional, moments, theorem = (
        [math.sqrt(row["alpha_mse"]), math.sqrt(row["phi_mse"])]
        for row in papers.gupta_lee_table_2(runs=400, random_state=0, sizes=[30]).records()
    )
    assert theorem == pytest.approx([6.7e-5**0.5, 0.049**0.5], rel=0.01)
    assert conditional == pytest.approx(theorem, rel=0.1)
    assert moments == pytest.approx([6.2e-5**0.5, 0.059**0.5], rel=0.1)  # from an independent simulation


@pytest.fixture
def published(shared):
    return json.loads((shared / "data" / "published.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "digits"), [("ntds", 1), ("musa_sys1", 4)])
def test_jelinski_moranda(published, name, digits):
    times, printed = [*accumulate(published[name]["gaps_between_failures"])], published[name]["published"]
    result = estimate(
        EventLog.from_times([], [[time] for time in times], times[-1], "removal"), "removal-mle"
    )
    assert round(result.total, digits) == printed["jelinski_moranda_total"]
    if "rate_per_fault" in printed:
        rate = result.found / (sum(times) + result.remaining * times[-1])
        assert round(rate, 5) == printed["rate_per_fault"]


@pytest.mark.parametrize("site", ["Girdled", "Logged"])
def test_chao_on_spiders(published, site):
    hits, printed = published["spiders"]["hits_per_species"][site], published["spiders"]["published"][site]
    log = EventLog.from_times([], map(range, hits), max(hits))
    assert round(estimate(log, "chao").total, 3) == printed["chao1"]
    assert round(sample_coverage(log), 4) == printed["sample_coverage"]
