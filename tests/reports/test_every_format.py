import json
from dataclasses import replace

import pytest

from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import PastFault, RunRecord
from pytest_faultseed.reports import render
from pytest_faultseed.reports.destinations import KINDS
from tests.reports.helpers import (
    MINIMAL,
    full_run,
    hostile_run,
    make_history,
    make_past,
    make_run,
    second_run,
)

IN_WORDS = [kind for kind in KINDS if kind != "json"]
ODD_RUNS = {
    "empty": lambda: RunRecord(7),
    "minimal": lambda: runfile.loads(json.dumps(MINIMAL), "run.json"),
    "hostile": hostile_run,
    "second": second_run,
    "hostile diff": lambda: hostile_run(diff=True),
    "none detected, by size": lambda: make_run(detected=0, history=make_history(0), max_remaining=3),
    "stopped": lambda: make_run(seeds=(), stopped="No tests were collected."),
    "none detected": lambda: make_run(detected=0),
    "all detected": lambda: make_run(missed=0, unreached=0, faults=0, hits=1),
    "all unmeasured": lambda: make_run(0, 0, 0, 4),
    "one detected": lambda: make_run(1, 200, theta=(0.1, 3), hits=30, fail_over=0),
    "only past faults": lambda: make_run(seeds=(), requested=0, past_faults=make_past(), sources={}),
    "past faults all missed": lambda: make_run(past_faults=make_past(0, 6, 0)),
    "bare past fault": lambda: make_run(past_faults=(PastFault("a" * 40, "Fix", "missed"),)),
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


def said(record, kind, **options):
    return " ".join(render(record, kind, **options).replace("%25", "%").split())


@pytest.mark.parametrize("kind", IN_WORDS)
def test_every_format_gives_the_overall_estimate_its_meaning_and_both_gates(kind):
    record = make_run(37, 13, 0, faults=0, history=make_history(), max_remaining=27, fail_over=5)
    for phrase in (
        "95% limits 0 to 28",
        "past fixes in git that came with a test",
        "The tests catch 74% of the faults seeded in src/shop, and have caught 11 real ones.",
        "FAILED: The upper limit, 28, is above the allowed 27.",
        "passed: For this run and the ledger alone, the upper limit, 5, is within",
    ):
        assert phrase in said(record, kind)


@pytest.mark.parametrize("kind", IN_WORDS)
def test_a_figure_from_size_says_so_and_how_to_get_a_better_one(kind):
    history = make_history(0, days=0, unusable="This is a shallow clone: deepen it.")
    for phrase in ("from the size of the code", "(800 lines)", "deepen it"):
        assert phrase in said(make_run(faults=0, history=history), kind)


@pytest.mark.parametrize("kind", [kind for kind in IN_WORDS if kind != "html"])
def test_the_other_figures_wait_for_verbose(kind):
    short = said(full_run(), kind)
    assert short.count("95% limits") == 1
    assert "forecast" not in short and "for each 10" not in short


@pytest.mark.parametrize("kind", IN_WORDS)
@pytest.mark.parametrize("changes", [{"faults": 0}, {"missed": 0, "unreached": 0, "faults": 0}])
def test_a_green_suite_gets_no_table_of_zeros(kind, changes):
    assert "yip-optimal" not in said(make_run(history=make_history(), **changes), kind, verbose=True)


@pytest.mark.parametrize("kind", IN_WORDS)
def test_an_old_green_run_gets_no_limits_beside_not_known(kind):
    words = said(make_run(faults=0), kind)
    assert "not known" in words and "run again" in words
    assert "limits 0 to 4" not in words


@pytest.mark.parametrize("kind", IN_WORDS)
def test_a_change_gets_no_count_of_remaining_faults(kind):
    words = said(make_run(diff="main", history=make_history()), kind)
    assert "82% of the faults seeded in the lines changed since main" in words
    assert "remaining real faults" not in words.replace("Remaining real faults by each", "")


@pytest.mark.parametrize("kind", ["term-missing", "markdown", "html", "github", "stryker", "sarif"])
def test_edits_are_shown_without_the_sources(kind):
    record = replace(make_run(), sources={})
    assert "None" in render(record, kind)
    assert all(trial.seed.id in render(record, kind) for trial in record.seeds if trial.undetected)


@pytest.mark.parametrize("kind", IN_WORDS)
def test_every_format_names_the_unguarded_fixes(kind):
    words = said(make_run(past_faults=make_past()), kind)
    for phrase in (
        "of 10 detected, 2 missed",
        "01dddddd",
        "Fix rounding 0",
        "02dddddd",
        "Fix rounding 1",
    ):
        assert phrase in words
    if kind != "stryker":  # its viewer decides the order
        first_seed = min(
            words.index(trial.seed.id)
            for trial in make_run().seeds
            if trial.undetected and trial.seed.id in words
        )
        assert words.index("Fix rounding 1") < first_seed


@pytest.mark.parametrize("kind", ["term", "markdown", "html", "github"])
def test_past_faults_that_are_much_harder_than_seeds_give_a_warning(kind):
    assert "lower" in said(make_run(past_faults=make_past(1, 14)), kind).partition("than it says:")[2][:20]
    assert "than it says" not in said(make_run(past_faults=make_past()), kind)


@pytest.mark.parametrize("kind", IN_WORDS)
def test_every_format_says_how_many_seeds_are_dismissed(kind):
    words = said(second_run(), kind)
    assert "in the ledger, 1 of them in this draw" in words
    assert "(88% without 1 dismissed seed and 1 possible fix)" in words


@pytest.mark.parametrize("kind", ["term-missing", "markdown", "html", "github", "sarif"])
def test_every_format_says_what_changed_and_what_to_do(kind):
    words = said(second_run(), kind).lower()
    for phrase in ("gaps: 1 closed", "assert on this: in", "and no other test starts to fail"):
        assert phrase in words
