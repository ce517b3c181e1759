import json
from dataclasses import replace

import pytest

from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.reports import render
from pytest_faultseed.reports.kinds import KINDS
from tests.reports.helpers import MINIMAL, full_run, hostile_run, make_run

IN_WORDS = [kind for kind in KINDS if kind != "json"]
ODD_RUNS = {
    "empty": lambda: RunRecord(7),
    "minimal": lambda: runfile.loads(json.dumps(MINIMAL), "run.json"),
    "hostile": hostile_run,
    "stopped": lambda: make_run(seeds=(), stopped="No tests were collected."),
    "none detected": lambda: make_run(detected=0),
    "all detected": lambda: make_run(missed=0, unreached=0, faults=0, hits=1),
    "all unmeasured": lambda: make_run(0, 0, 0, 4),
    "one detected": lambda: make_run(1, 200, theta=(0.1, 3), hits=30, fail_over=0),
    "no sources": lambda: replace(full_run(), sources={}),
    "stale sources": lambda: replace(full_run(), sources={"src/shop/part0.py": "x = 1\n"}),
}


@pytest.mark.parametrize("name", ODD_RUNS)
def test_every_format_takes_an_odd_run(name):
    record = ODD_RUNS[name]()
    for kind in KINDS:
        report = render(record, kind, verbose=True)
        assert report.encode().endswith(b"\n")
        assert not set(report) & {"\x1b", "\r", "\u202e"}
        assert "faultseed" in report


@pytest.mark.parametrize("kind", IN_WORDS)
@pytest.mark.parametrize("missed", [0, 9])
def test_a_green_suite_is_not_called_free_of_faults(kind, missed):
    words = " ".join(render(make_run(missed=missed, unreached=0, faults=0), kind).split())
    for phrase in ("not known yet", "No real fault is on record", "--faultseed-record", "for each 10 caught"):
        assert phrase in words


@pytest.mark.parametrize("kind", IN_WORDS)
def test_every_format_gives_the_same_limits_scope_and_gate(kind):
    words = " ".join(render(make_run(fail_over=5), kind).split())
    for phrase in ("limits 0 to 10", "The estimate covers faults in src/shop", "FAILED"):
        assert phrase in words


@pytest.mark.parametrize("kind", ["term-missing", "markdown", "html", "github", "stryker"])
def test_edits_are_shown_without_the_sources(kind):
    record = replace(make_run(), sources={})
    assert "None" in render(record, kind)
    assert all(trial.seed.id in render(record, kind) for trial in record.seeds if trial.undetected)
