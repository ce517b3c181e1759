"""Minor seeds are in neither count of the overall estimate, and change nothing else."""

import json
from dataclasses import replace

import pytest

from pytest_faultseed.analysis import overall
from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.analysis.overall import overall_counts
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import Seed, Trial
from pytest_faultseed.reports.explanation import explanation
from tests.faults.helpers import command_json
from tests.reports.helpers import make_history, make_run

LOGS = 'def note(price):\n    logger.info("paid %s", price)\n'


def with_log_seeds(record, detected, missed):
    trials = []
    for number, status in enumerate(["detected"] * detected + ["missed"] * missed):
        seed = Seed(f"log{number}", "notes.py", (2, 16), (2, 25), '"paid %s"', '"PAID %S"', "string.upper")
        trials.append(Trial(seed, status, hits=(0,) if status == "detected" else ()))
    sources = {**record.sources, "notes.py": LOGS}
    return analyse(replace(record, seeds=(*record.seeds, *trials), sources=sources))


@pytest.fixture
def plain():
    return make_run(30, 10, 0, faults=0, history=make_history(), fail_under=70)


def test_they_leave_both_counts_but_not_the_share_that_the_gate_judges(plain):
    record = with_log_seeds(plain, detected=2, missed=8)
    assert record.overall == plain.overall
    assert (plain.gates[0].passed, record.gates[0].passed) == (True, False)
    assert record.slip_ratio.value > plain.slip_ratio.value
    assert "64% of the faults seeded in src/shop (75% without 10 minor edits)" in explanation(record)[0]


def test_the_run_file_marks_them(plain):
    record = with_log_seeds(plain, detected=1, missed=1)
    seeds = json.loads(runfile.dumps(record))["seeds"]
    assert [(seed["status"], seed["left_out"]) for seed in seeds[-2:]] == [
        ("detected", "minor"),
        ("missed", "minor"),
    ]
    assert {seed["left_out"] for seed in seeds[:-2]} == {None}
    assert analyse(runfile.loads(runfile.dumps(record), "run")) == record


def test_a_plan_asks_for_enough_seeds_to_make_up_for_them(plain):
    half_minor = overall_counts(with_log_seeds(plain, detected=0, missed=40))
    wanted = plain.overall.upper - 5
    needed = overall.seeds_for(overall_counts(plain), plain.settings, wanted)
    assert overall.seeds_for(half_minor, plain.settings, wanted) == pytest.approx(2 * needed, rel=0.2)


def test_minor_seeds_alone_set_no_limit(plain, tmp_path, capsys):
    record = with_log_seeds(replace(plain, seeds=()), detected=3, missed=1)
    assert (record.overall.remaining, record.overall.upper) == (None, None)
    assert "all are left out of the estimate" in explanation(record)[0]
    run = tmp_path / "run.json"
    run.write_text(runfile.dumps(record))
    assert command_json(capsys, "plan", run)[1]["overall"] is None
    assert command_json(capsys, "report", run, "--report", f"html:{tmp_path / 'run.html'}")[0] == 0
    assert "all are left out of the estimate" in (tmp_path / "run.html").read_text()
