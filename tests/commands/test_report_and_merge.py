import json
import os
from pathlib import Path

import pytest

from pytest_faultseed.record import runfile
from pytest_faultseed.reports import render
from tests.reports.helpers import MINIMAL, make_run, split


def save(record, name="run.json"):
    Path(name).write_text(runfile.dumps(record))
    return name


def test_report_prints_the_summary_and_leaves_the_gate_to_the_run(faultseed):
    record = make_run(fail_over=0)
    assert faultseed("report", save(record)) == (0, render(record, "term"), "")


def test_report_takes_types_both_ways(faultseed):
    status, out, _ = faultseed(
        "report", save(make_run()), "html", "github", "--report", "markdown:a/b.md", "--json"
    )
    data = json.loads(out)
    assert (status, data["estimate"]["upper"]) == (0, 10)
    assert [report["path"] for report in data["reports"]] == ["faultseed.html", None, str(Path("a/b.md"))]
    assert data["reports"][1]["text"] == render(make_run(), "github")
    assert Path("faultseed.html").read_text("utf-8") == render(make_run(), "html")


def test_report_analyses_a_file_with_only_events(faultseed):
    data = runfile.to_data(make_run(faults=0))
    Path("run.json").write_text(json.dumps({key: data[key] for key in MINIMAL if key != "estimate"}))
    out = faultseed("report", "run.json", "-v")[1]
    assert "not known" in out
    assert "for each 10 caught" in out


def test_report_keeps_a_stated_estimate_and_says_when_the_events_disagree(faultseed):
    Path("run.json").write_text(json.dumps(MINIMAL))
    out = faultseed("report", "run.json")[1]
    assert "0.4  (95% limits 0 to 9)" in out
    assert "Its events give another" in out


@pytest.mark.parametrize("clash", ["html:run.json", "stryker:a.md", "html:a.py"])
def test_report_writes_nothing_if_one_destination_is_bad(faultseed, clash):
    status, _, errors = faultseed("report", save(make_run()), "markdown:a.md", clash)
    assert (status, os.listdir()) == (2, ["run.json"])
    assert "Choose another destination" in errors
    assert runfile.load(Path("run.json")) == make_run()


@pytest.mark.parametrize(
    ("own_limit", "options", "status"),
    [(None, [], 0), (9, [], 1), (10, [], 0), (None, ["--fail-over=9"], 1), (9, ["--fail-over=10"], 0)],
)
def test_merge_prints_the_summary_and_applies_the_gate(faultseed, own_limit, options, status):
    shards = split(make_run(fail_over=own_limit), 3)
    names = [save(shard, f"{number}.json") for number, shard in enumerate(shards)]
    result = faultseed("merge", *names, "-o", "all.json", *options)
    merged = runfile.load(Path("all.json"))
    assert result[0] == status
    assert result[1].startswith(render(merged, "term"))
    assert merged.seeds == make_run().seeds


def test_merge_writes_nothing_when_a_shard_is_missing(faultseed):
    status, _, errors = faultseed("merge", save(split(make_run(), 2)[0]), "-o", "all.json")
    assert (status, os.listdir()) == (2, ["run.json"])
    assert "missing: 2/2" in errors
