"""`faultseed estimate` on tables of failures."""

import json
import math
from pathlib import Path

import pytest

from pytest_faultseed.estimators import EventLog, growth
from pytest_faultseed.record import runfile
from tests.estimators.helpers import run_record

pytestmark = pytest.mark.filterwarnings("error")
SLOWING = [45, 11, 18, 8]  # 90.6 in all, with limits 83.4 to 109.2


@pytest.fixture
def estimate(faultseed):
    def run(counts, *options):
        rows = [f"{week};{count}" for week, count in enumerate(counts, 1)]
        Path("weeks.csv").write_text("\n".join(["Week;Failures", *rows]), encoding="utf-8")
        status, output, errors = faultseed("estimate", "weeks.csv", *options)
        return status, json.loads(output) if "--json" in options else " ".join((output + errors).split())

    return run


def test_the_headline_needs_no_seeds(estimate):
    status, data = estimate(SLOWING, "--json")
    expected = {"method": "removal-mle", "found": 82, "lower": 1, "upper": 28, "form": "periods"}
    assert (status, data["unit"], data["growth"]["trend"]) == (0, "weeks", "slowing")
    assert data.items() >= expected.items()
    assert "remaining real faults 8.6 (95% limits 1 to 28)" in estimate(SLOWING)[1]


@pytest.mark.parametrize("counts", [[5, 5, 5, 5], [2, 9, 20]])
def test_finds_that_do_not_slow_down(estimate, counts):
    status, text = estimate(counts, "--fail-over", "1e9")
    assert status == 1
    assert "the finds are not slowing down" in text
    assert "remaining real faults not known" in text
    data = estimate(counts, "--json")[1]
    assert (data["remaining"], data["upper"], data["growth"]["testing_needed"]) == (None, None, [])


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (["28"], 0),
        (["27"], 1),
        (["27", "--confidence", "0.8"], 0),
        (["5", "--duration", "8"], 0),
        (["999", "--method", "exact"], 1),
        (["999", "--method", "chao"], 1),
    ],
)
def test_fail_over(estimate, options, status):
    assert estimate(SLOWING, "--fail-over", *options)[0] == status


def test_a_target(estimate):
    curve = growth(EventLog.from_periods(SLOWING))
    (need,) = estimate(SLOWING, "--target", "2", "--json")[1]["growth"]["testing_needed"]
    assert need["time"] == pytest.approx(math.log(curve.estimate.remaining / 2) / curve.rate)
    assert (
        f"2 {need['time']:.3g} weeks {need['at_upper_limit']:.3g} weeks" in estimate(SLOWING, "--target=2")[1]
    )


@pytest.mark.parametrize(
    ("counts", "options", "status", "words"),
    [
        ([10, 60, 40, 15, 5, 1], [], 0, "stray from the fitted curve"),
        ([2, 9, 20], [], 0, "The lower limit holds only if testing was even"),
        ([50], [], 0, "needs two periods or more"),
        ([0, 0], ["--report=html"], 0, "not known"),
        (SLOWING, ["--method=mills"], 0, "Only removal-mle applies"),
        (SLOWING, ["--theta=0.5"], 0, "changes nothing here"),
        (SLOWING, ["--fail-under=50"], 2, "is about seeds"),
        (SLOWING, ["--max-remaining=5"], 2, "Use --fail-over"),
        (SLOWING, ["--report=stryker"], 2, "is for a run file"),
        (SLOWING, ["--report=html:weeks.csv"], 2, "would overwrite"),
    ],
)
def test_what_does_not_fit_is_said(estimate, counts, options, status, words):
    code, text = estimate(counts, *options)
    assert (code, words in text) == (status, True), text


def test_where_the_page_goes(estimate):
    assert "html report written to faultseed.html" in estimate(SLOWING, "--report", "html")[1]
    status, data = estimate(SLOWING, "--report=html:out/a.html", "--json", "--fail-over=1")
    assert (status, data["reports"][0]["path"]) == (1, str(Path("out/a.html")))
    assert "Gate FAILED" in Path("out/a.html").read_text("utf-8")
    assert estimate(SLOWING, "--report=html:-")[1] == " ".join(
        Path("faultseed.html").read_text("utf-8").split()
    )


def test_a_run_file_gets_its_usual_page(faultseed):
    Path("run.json").write_text(runfile.dumps(run_record()), encoding="utf-8")
    assert faultseed("estimate", "run.json", "--report=html")[0] == 0
    assert 'id="detection"' in Path("faultseed.html").read_text("utf-8")


@pytest.mark.parametrize("options", [[], ["--json"], ["--column=count=##[error]x"]])
def test_a_name_gives_no_order_to_a_ci_runner(faultseed, options):
    Path("a.csv").write_text("T,FC,##[error]x\n1,9,a\n2,3,b", encoding="utf-8")
    text = "".join(faultseed("estimate", "a.csv", *options)[1:])
    assert "error]x" in text
    assert "##[" not in text


@pytest.mark.parametrize(
    ("name", "found", "duration"),
    [("count-column", 16, 3), ("grouped", 16, 3), ("failure-times", 4, 65), ("date-serial", 3, 66)],
)
def test_the_files_that_users_brought(faultseed, shared, name, found, duration):
    seeds = ["--seeded=5"] * (name == "date-serial")
    data = json.loads(faultseed("estimate", str(shared / "inputs" / f"{name}.csv"), "--json", *seeds)[1])
    assert (data["found"], data["duration"]) == (found, duration)
