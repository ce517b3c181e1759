import math
from dataclasses import replace

import numpy as np
import pytest

from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.analysis.overall import RATE, SPREAD
from pytest_faultseed.estimators import estimate
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import History, Scope
from tests.estimators.helpers import counts, run_record
from tests.reports.helpers import make_history, make_run, split

pytestmark = pytest.mark.filterwarnings("error")
NO_GIT = History(3000, unusable="No git.")


def overall(history, faults=0, **changes):
    return analyse(run_record(37, 13, faults=faults, history=history, **changes)).overall


def test_a_full_history_gives_the_exact_method_on_fixes_and_faults_together():
    record = analyse(run_record(37, 13, faults=3, history=make_history(8)))
    expected, figures = estimate(counts(11, 37, 50), theta=(0.5, 1)), record.overall
    assert (figures.found, figures.remaining, figures.upper) == (11, expected.remaining, 28)
    assert (figures.basis, figures.assumed, record.estimate.found) == ("history", 0, 3)


def test_a_fix_of_a_fault_on_record_counts_once():
    history = make_history(8)
    first, second, *rest = history.fixes
    twins = replace(history, fixes=(replace(first, fault="f0"), replace(second, fault="not counted"), *rest))
    assert overall(twins, faults=3).found == 10


def test_size_alone_gives_the_typical_count_with_wider_limits():
    by_size, known = overall(NO_GIT), overall(make_history(round(3000 * RATE), 3000))
    assert (by_size.basis, by_size.found, by_size.why_assumed) == ("size", 0, "No git.")
    assert by_size.remaining == pytest.approx(known.remaining, rel=0.02)
    assert by_size.lower < known.lower and by_size.upper > 1.5 * known.upper


@pytest.mark.parametrize("lines", [300, 3000, 100_000])
def test_the_limits_from_size_are_those_of_a_simulation(lines):
    random = np.random.default_rng(1)
    found = random.lognormal(math.log(RATE * lines), SPREAD, 100_000)
    remaining = random.negative_binomial(found + 1, 1 - (1 - random.beta(37, 14, found.size)) ** 0.5)
    assert np.mean(remaining > overall(History(lines, unusable="No git.")).upper) == pytest.approx(
        0.025, abs=0.004
    )


@pytest.mark.parametrize("changes", [{"days": 60}, {"untested": 80}, {}])
def test_few_fixes_do_not_read_as_few_faults(changes):
    thin = overall(make_history(1, 3000, **changes))
    assert (thin.basis, thin.found) == ("size", 1)
    assert thin.upper >= overall(make_history(round(3000 * RATE / 2), 3000)).upper


@pytest.mark.parametrize("lines", [100, 1000, 3000])
@pytest.mark.parametrize("days", [0, 365, 3000])
def test_more_tested_fixes_never_lower_the_estimate_or_its_limits(lines, days):
    figures = [
        overall(make_history(fixes, lines, days=days)) for fixes in (0, 1, 2, 5, 7, 13, 20, 21, 35, 50)
    ]
    for key in ("remaining", "lower", "upper"):
        values = [round(getattr(one, key), 9) for one in figures]
        assert values == sorted(values)


def test_size_fades_out_as_the_history_grows():
    assumed = [overall(make_history(fixes, 3000)).assumed for fixes in range(0, 30, 3)]
    assert assumed == sorted(assumed, reverse=True) and assumed[1] > assumed[-1] == 0
    by_age = [overall(make_history(25, 3000, days=days)).assumed for days in (0, 365, 730)]
    assert by_age[0] > by_age[1] > by_age[2] == 0


def test_a_sample_is_scaled_up_and_widens_the_limits():
    sample, whole = overall(make_history(10, sampled=0.1)), overall(make_history(100))
    assert (sample.found, sample.remaining) == (100, whole.remaining)
    assert sample.lower < whole.lower and sample.upper > whole.upper


def test_there_is_none_for_a_change_and_one_whatever_the_method():
    assert overall(make_history(), scope=Scope(diff="main")) is None
    assert overall(make_history(), settings={"method": "chao"}) == overall(make_history())


@pytest.mark.parametrize(
    ("changes", "limit", "passed", "words"),
    [
        ({}, 28, True, "The upper limit, 28, is within"),
        ({}, 27.9, False, "is above the allowed 27.9"),
        ({"history": NO_GIT}, 999, True, "Going by the size of the code"),
        ({"history": None}, 999, False, "no estimate"),
        ({"detected": 0}, 1e9, False, "no finite upper limit"),
        ({"unmeasured": 9}, 999, False, "unmeasured"),
        ({"shard": (1, 2)}, 999, False, "faultseed merge"),
        ({"partial": True}, 999, False, "interrupted"),
        ({"ledger_incomplete": True}, 999, False, "ledger"),
    ],
)
def test_the_gate(changes, limit, passed, words):
    usual = {"detected": 37, "missed": 13, "unreached": 0, "faults": 0, "history": make_history()}
    record = make_run(**{**usual, **changes}, max_remaining=limit)
    (gate,) = record.gates
    assert (gate.name, gate.passed, record.failed_a_gate) == ("max-remaining", passed, not passed)
    assert words in gate.reason
    assert record.gate is None


def test_merged_shards_use_the_fullest_history():
    whole = make_run(history=make_history())
    first, second = split(whole, 2)
    merged = analyse(runfile.merge([("a", replace(first, history=NO_GIT)), ("b", second)]))
    assert merged.overall == whole.overall
    assert "same git history" in merged.notes[0]
