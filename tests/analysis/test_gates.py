"""The gates on the share detected and on a baseline."""

import json
from dataclasses import replace

import pytest

from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Baseline, Retry
from tests.reports.helpers import make_run


@pytest.mark.parametrize(
    ("counts", "limit", "passed", "words"),
    [
        ((40, 5, 5), 80, True, "80% of the seeds are detected (40 of 50), at least the required 80%"),
        ((199, 51, 0), 80, False, "79.6% of the seeds"),
        ((2, 1, 0), 66.6, True, "67% of the seeds"),
        ((2, 1, 0), 66.7, False, "66.67% of the seeds"),
        ((333, 667, 0), 33.3, True, "33.3% of the seeds"),
        ((249, 1, 0), 90, True, "99.6% of the seeds"),
        ((3, 0, 0), 100, True, "100% of the seeds"),
        ((0, 3, 0), 0, True, "0% of the seeds"),
        ((45, 0, 0, 5), 100, True, "(45 of 45)"),
        ((44, 0, 0, 6), 50, False, "more than a tenth"),
        ((0, 0, 0, 3), 0, False, "There is no share"),
    ],
)
def test_the_share_is_judged_exactly_and_printed_on_its_side_of_the_limit(counts, limit, passed, words):
    (gate,) = make_run(*counts, fail_under=limit).gates
    assert (gate.name, gate.passed) == ("fail-under", passed) and words in gate.reason


@pytest.mark.parametrize(
    "change", [{"partial": True}, {"shard": (1, 2)}, {"rerun": True}, {"stopped": "No."}]
)
def test_the_share_of_an_incomplete_run_does_not_pass(change):
    assert make_run(fail_under=0, **change).failed_a_gate


def with_retries(*counts, **changes):
    retries = tuple(Retry(trial) for trial in make_run(*counts).seeds)
    baseline = Baseline("d", 60, followed=len(retries), retries=retries)
    return analyse(replace(make_run(**changes), baseline=baseline))


@pytest.mark.parametrize(
    ("counts", "changes", "passed"),
    [
        ((9, 0, 0, 1), {}, True),
        ((0, 0, 0, 0), {}, True),
        ((9, 0, 0, 0), {"shard": (1, 2)}, True),
        ((9, 1, 0, 0), {}, False),
        ((9, 0, 1, 0), {}, False),
        ((8, 0, 0, 1), {}, False),
        ((9, 0, 0, 0), {"partial": True}, False),
        ((0, 0, 0, 0), {"stopped": "No test passed."}, False),
    ],
)
def test_the_baseline_gate(counts, changes, passed):
    record = with_retries(*counts, **changes)
    assert [gate.passed for gate in record.gates] == [passed]
    assert runfile.loads(runfile.dumps(record), "run") == record


def test_the_commands_take_fail_under(faultseed, tmp_path):
    (tmp_path / "run.json").write_text(runfile.dumps(make_run(40, 10, 0)))
    (tmp_path / "log.csv").write_text("fault,kind,time\ns1,seeded,1\ns2,seeded,2\nr1,real,3\n")
    assert [faultseed("estimate", "run.json", f"--fail-under={limit}")[0] for limit in ("80%", 81)] == [0, 1]
    status, output, _ = faultseed("estimate", "log.csv", "--seeded=4", "--fail-under=51", "--json")
    assert status == 1 and "(2 of 4)" in json.loads(output)["gates"][0]["reason"]
