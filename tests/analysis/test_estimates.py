from dataclasses import replace

import pytest

from pytest_faultseed.analysis import overall
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.estimators import METHODS, EventLog, estimate
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Fault, History, RunRecord, Scope
from tests.estimators.helpers import counts, run_record

pytestmark = pytest.mark.filterwarnings("error")


def test_the_headline_is_the_library_s_and_leaves_out_unmeasured_seeds():
    record = analyse(run_record(unmeasured=4))
    expected = estimate(counts(3, 40, 50), theta=(0.5, 1))
    figures = record.estimate
    assert (figures.found, figures.remaining, figures.upper) == (3, expected.remaining, expected.upper)
    assert tuple(one.method for one in record.methods) == METHODS
    assert record.slip_ratio.value == pytest.approx(10 * expected.remaining / 3)
    assert len(record.hit_rates) == 6
    assert record.gate is record.no_estimate is None


@pytest.mark.parametrize("hits", [1, 5, None])
def test_time_is_the_place_in_the_suite_and_only_seeds_are_capped(hits):
    record = analyse(run_record(settings={"hits": hits, "method": "recapture-mle", "theta": (1, 1)}))
    seeded, real = ([[hit + 1 for hit in one.hits] for one in kind] for kind in (record.seeds, record.faults))
    expected = estimate(EventLog.from_times(seeded, real, 30, cap=(hits, None)), "recapture-mle")
    assert record.estimate.remaining == expected.remaining
    assert record.estimate.lower <= expected.lower < record.estimate.lower + 1
    assert record.estimate.upper - 1 < expected.upper <= record.estimate.upper
    assert any("not to be trusted" in warning for warning in record.warnings)


def test_the_yip_methods_read_first_hits_so_the_cap_does_not_move_them():
    one, all_hits = (analyse(run_record(settings={"hits": hits})).methods[2:4] for hits in (1, None))
    assert one == all_hits


def test_a_fault_from_the_ledger_is_counted_but_has_no_time():
    record = run_record(faults=1, settings={"fail_over": 99})
    record = replace(record, faults=(*record.faults, Fault("old", ("test_shop.py::test_gone",))))
    assert analyse(record).estimate.found == 2
    timed = analyse(replace(record, settings=replace(record.settings, method="yip-optimal")))
    assert timed.estimate is None
    assert timed.no_estimate.startswith("The method yip-optimal does not apply: it needs hit times")
    assert timed.methods[0].upper
    assert not timed.gate.passed


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stopped": "No tests ran."}, "No tests ran."),
        ({"detected": 0, "missed": 0}, "No seeded fault was measured"),
        ({"detected": 0, "missed": 0, "unmeasured": 3}, "No seeded fault was measured"),
        ({"scope": Scope(rerun=True)}, "not a random sample"),
        ({"scope": Scope(nothing_changed=True), "stopped": "Collection failed."}, "Collection failed."),
    ],
)
def test_no_estimate_fails_a_gate_and_clears_old_figures(changes, words):
    changed = run_record(settings={"fail_over": 1e9}, history=History(500), **changes)
    old = analyse(run_record())
    record = analyse(replace(changed, estimate=old.estimate, methods=old.methods, advice=old.advice))
    assert words in record.no_estimate
    assert (record.estimate, record.methods, record.advice, record.gate.passed) == (None, (), None, False)
    assert record.overall is None


@pytest.mark.parametrize(
    ("changes", "limit", "passed", "words"),
    [
        ({}, 4, True, "4, is within the allowed 4"),
        ({}, 3.9, False, "4, is above the allowed 3.9"),
        ({"faults": 0, "missed": 0}, 0, True, "0, is within"),
        ({"detected": 0}, 1e9, False, "no finite upper limit"),
        ({"scope": Scope(partial=True)}, 99, False, "interrupted"),
        ({"scope": Scope(shard=(1, 2))}, 99, False, "faultseed merge"),
        ({"missed": 5, "unmeasured": 5}, 99, True, "within"),
        ({"missed": 4, "unmeasured": 5}, 99, False, "5 of 49 seeds are unmeasured"),
        ({"detected": 0, "missed": 0, "scope": Scope(nothing_changed=True)}, 0, True, "no code to seed"),
    ],
)
def test_gate(changes, limit, passed, words):
    gate = analyse(run_record(settings={"fail_over": limit, "theta": (1, 1)}, **changes)).gate
    assert (gate.passed, gate.limit) == (passed, limit)
    assert words in gate.reason


@pytest.mark.parametrize("method", METHODS)
def test_no_method_clears_a_green_suite_that_misses_seeds(method):
    assert not analyse(run_record(faults=0, settings={"method": method, "fail_over": 0})).gate.passed


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"detected": 4, "missed": 4}, "More seeds would narrow the limits: with 32"),
        ({"detected": 300, "missed": 300}, "only better tests would"),
        ({"detected": 0, "missed": 50}, "caught no seed"),
        ({"detected": 4, "missed": 4, "scope": Scope(requested=50, drawn=8)}, "Every possible seed"),
    ],
)
def test_advice(changes, words):
    assert words in analyse(run_record(**changes)).advice


@pytest.mark.parametrize("changes", [{}, {"faults": 0}, {"faults": 60, "detected": 5, "missed": 45}])
@pytest.mark.parametrize("history", [None, History(3000)])
def test_plausibility_lies_within_the_limits(changes, history):
    record = analyse(run_record(history=history, **changes))
    points, figures = overall.plausibility(record), record.overall or record.estimate
    step = points[1][0]
    assert len(points) <= 201
    inside = sum(chance * step for count, chance in points if figures.lower - step < count <= figures.upper)
    assert 0.95 <= inside <= sum(chance * step for _, chance in points) <= 1


def test_upper_by_theta_falls_through_the_headline():
    record = analyse(run_record(settings={"theta": (0.45, 1)}, history=History(3000)))
    curve = dict(overall.upper_by_theta(record))
    assert curve[0.45] == record.overall.upper > record.estimate.upper
    assert [*curve.values()] == sorted(curve.values(), reverse=True)


@pytest.mark.parametrize("theta", [(0.5, 1.0), (5e-324, 1e300)])
@pytest.mark.parametrize("changes", [{}, {"detected": 0}, {"missed": 0}, {"faults": 0}])
@pytest.mark.parametrize("history", [None, History(1), History(10**9, sampled=1e-6)])
def test_every_analysis_survives_the_run_file(changes, theta, history):
    settings = {"theta": theta, "hits": 10**12 - 1, "fail_over": 1, "max_remaining": 2}
    record = analyse(run_record(settings=settings, history=history, **changes))
    assert runfile.loads(runfile.dumps(record), "run") == record == analyse(record)
    assert overall.plausibility(record)


def test_an_empty_record():
    assert analyse(RunRecord(random_state=0)).no_estimate
