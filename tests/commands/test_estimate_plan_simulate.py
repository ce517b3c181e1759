from xml.etree import ElementTree

import pytest

from pytest_faultseed.analysis.estimates import analyse
from pytest_faultseed.estimators import estimate, variance
from pytest_faultseed.record import runfile
from pytest_faultseed.studies import methods_grid
from tests.estimators.helpers import command, command_json, counts, run_record

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def log(tmp_path):
    """7 real faults and 9 seeds, whose exact limits with 20 seeded are 1 to 33."""
    rows = [f"r{n},real,{n + 0.5}" for n in range(7)] + [f"s{n},seeded,{n}" for n in range(9)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["fault,kind,time", *rows]), encoding="utf-8")
    return path


@pytest.fixture
def run_file(tmp_path):
    record = analyse(run_record(settings={"confidence": 0.9, "theta": (0.4, 1.0)}))
    path = tmp_path / "run"
    path.write_text(runfile.dumps(record), encoding="utf-8")
    return path


def test_a_csv_log_has_theta_1(capsys, log):
    data = command_json(capsys, "estimate", log, "--seeded", 20)
    expected = {"method": "exact", "confidence": 0.95, "found": 7, "lower": 1, "upper": 33}
    assert data.items() >= expected.items()
    assert data["remaining"] == pytest.approx(7.7)
    status, text = command(capsys, "estimate", log, "--seeded", 20)
    assert status == 0
    assert "7.7  (95% limits 1 to 33)" in text
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "status"),
    [(["33"], 0), (["32.9"], 1), (["33", "--theta", "0.5:1"], 1), (["999", "--method", "chao"], 1)],
)
def test_fail_over(capsys, log, options, status):
    code, text = command(capsys, "estimate", log, "--seeded", 20, "--fail-over", *options)
    assert (code, "FAILED" in text) == (status, bool(status))


def test_a_method_that_does_not_apply_gives_nulls_and_the_reason(capsys, log):
    data = command_json(capsys, "estimate", log, "--seeded", 20, "--method", "recapture-mle")
    assert (data["found"], data["remaining"], data["upper"]) == (7, None, None)
    assert "repeat hits" in data["no_estimate"]
    marked = command_json(
        capsys, "estimate", log, "--seeded=20", "--method=recapture-mle", "--design=recapture"
    )
    assert marked["remaining"] > 0


def test_a_run_file_keeps_its_settings_unless_told_otherwise(capsys, run_file):
    stored = runfile.to_data(runfile.load(run_file))["estimate"]
    assert command_json(capsys, "estimate", run_file).items() >= stored.items()
    assert command_json(capsys, "estimate", run_file, "--theta", 1, "--confidence", 0.95)["upper"] == 4
    assert "yip-optimal" in command(capsys, "estimate", run_file)[1]


def test_plan_finds_the_effort_or_the_seeds_for_a_precision(capsys):
    for fixed in [], ["--detection", 0.65], ["--seeded", 80]:
        data = command_json(capsys, "plan", "--faults", 400, "--precision", 0.1, *fixed)
        assert {choice["design"] for choice in data["choices"]} == {"removal", "recapture"}
        assert data["best"]["failures"] == min(choice["failures"] for choice in data["choices"])
        for choice in data["choices"]:
            spread = variance(400, choice["seeded"] / 400, choice["effort"], choice["design"]) ** 0.5
            assert 1.96 * spread == pytest.approx(40, rel=0.02)


def test_plan_says_when_no_number_of_seeds_is_enough(capsys):
    assert "only more testing" in command(capsys, "plan", "--detection", 0.1, "--precision", 0.05)[1]


def test_plan_after_a_run(capsys, log):
    data = command_json(capsys, "plan", log, "--seeded", 20, "--upper", 25)
    seeds, detections = data["seeds_needed"], data["detections_needed"]
    assert estimate(counts(7, round(seeds * 9 / 20), seeds)).upper <= 25 < data["outlook"][0]["upper"]
    assert estimate(counts(7, detections, 20)).upper <= 25 < estimate(counts(7, detections - 1, 20)).upper
    assert command_json(capsys, "plan", log, "--seeded", 20, "--upper", 5)["seeds_needed"] is None


def test_simulate_is_reproducible_and_shows_a_wrong_theta(capsys):
    options = "simulate", "--runs", 40, "--faults", 200, "--method", "exact", "--theta", 0.5
    right = command_json(capsys, *options)
    assert right == command_json(capsys, *options)
    assert right["methods"] != command_json(capsys, *options, "--random-state", 1)["methods"]
    wrong = command_json(capsys, *options, "--assume-theta", 1)
    assert wrong["methods"][0]["coverage"] < 0.5 < 0.9 <= right["methods"][0]["coverage"]


def test_one_command_makes_the_papers_tables_and_figures(capsys, tmp_path):
    data = command_json(capsys, "simulate", "--papers", "--runs", 2, "--figures", tmp_path)
    assert [len(data[name]) for name in ("yip_table_2", "lloyd_table_1", "gupta_lee_table_2")] == [14, 72, 12]
    figures = sorted(tmp_path.glob("*.svg"))
    assert [path.stem for path in figures] == [name for name in data if "figure" in name]
    for path in figures:
        assert len(ElementTree.parse(path).findall("{*}polyline")) == 5


def test_the_coverage_grid_shows_normal_limits_failing_where_exact_ones_hold():
    rows = methods_grid(runs=8, random_state=0, faults=[2], seeds=[50]).records()
    worst = {row["method"]: row["2"] for row in rows if row["cell"] == "worst"}
    assert worst["yip-optimal"] < 0.9 < 0.95 <= worst["exact"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("estimate absent.csv", "cannot read absent.csv"),
        ("estimate {log}", "--seeded"),
        ("estimate {log} --seeded -1", "whole number"),
        ("estimate {log} --seeded 20 --duration 5", "after the end"),
        ("estimate {run} --seeded 20", "is for a CSV log"),
        ("plan --upper 3", "only with a FILE"),
        ("plan {run} --faults 3", "only without a FILE"),
        ("plan --faults 0", "1 or more"),
        ("plan --precision 20", "share above 0 and below 1"),
        ("simulate --runs 0", "1 or more"),
        ("simulate --faults 1000000000", "fewer faults"),
        ("simulate --design removal --hits 3", "first hit"),
        ("simulate --papers --faults 3", "its own --faults"),
        ("simulate --figures out", "needs --papers"),
    ],
)
def test_bad_input_is_status_2(capsys, log, run_file, arguments, words):
    status, text = command(capsys, *(part.format(log=log, run=run_file) for part in arguments.split()))
    assert status == 2
    assert words in text
