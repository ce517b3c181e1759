import io
import re
import sys
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_faultseed.record.run import Forecast, RemainingRate, RunRecord, Seed, Trial
from pytest_faultseed.reports import Request, deliver, render, seeds, text
from tests.reports.helpers import full_run, hostile_run, make_history, make_past, make_run


def said(record, **options):
    return " ".join(render(record, "term", **options).split())


def test_a_fault_that_is_known_by_its_error_shows_that_once():
    record, error = make_run(faults=1), "KeyError: 'tax'"
    (fault,) = record.faults
    assert said(replace(record, faults=(replace(fault, why=error, error=error),))).count(error) == 1
    assert f"{error} {fault.why}" in said(replace(record, faults=(replace(fault, error=error),)))


def test_the_headline_is_three_plain_lines():
    record = make_run(37, 13, 0, faults=0, history=make_history())
    assert render(record, "term").splitlines()[:4] == [
        "seeded faults           37 of 50 detected (74%), 13 missed, 0 never run",
        "real faults found       11  (past fixes in git that came with a test)",
        "remaining real faults   7  (95% limits 0 to 28)",
        "",
    ]


def test_the_default_is_short_and_gives_scope_seeds_and_random_state():
    record = make_run(missed=300, faults=1)
    assert len(render(record, "term").splitlines()) <= 33
    for phrase in ("covers faults in src/shop", "3 of 303", "price + tax -> ", "--faultseed-random-state=7"):
        assert phrase in said(record)
    assert "side by side" not in said(record)


def test_each_fault_is_shown_with_why_and_the_ledgers_are_counted_apart():
    short, long = said(full_run()), said(full_run(), verbose=True)
    assert (
        "real faults found 15 (3 in this run, 1 more in the ledger, 11 more fixed in git with a test)"
        in short
    )
    assert "f0000001 tests/test_shop.py::test_4 KeyError in total_1" in short
    assert "Fix total 0" in long and "Fix total 0" not in short
    assert "an old crash" not in short
    assert "tests/test_old.py::test_b an old crash" in long


@pytest.mark.parametrize(
    "phrase",
    [
        "known, but not counted flaky tests/test_a.py::test_net xfail tests/test_a.py::test_known",
        "2 unmeasured, left out of the estimate",
        "2 seeds: its tests also fail without a seed",
        "note: Seeds ran one at a time",
        "gate FAILED",
    ],
)
def test_a_full_run_says(phrase):
    assert phrase in said(full_run())


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"partial": True, "drawn": 80}, "Partial run: it stopped after 50 of 80 seeds."),
        ({"shard": (2, 4), "drawn": 200}, "Shard 2 of 4: 50 of 200 seeds."),
        ({"rerun": True}, "remaining real faults no estimate"),
        ({"rerun": True}, "random sample"),
        ({"diff": "origin/main"}, "seeded in the lines changed since origin/main"),
        ({"seeds": (), "diff": "main", "nothing_changed": True, "fail_over": 1}, "gate passed"),
        ({"ledger_since": "2025-03-01"}, "tests met since 2025-03-01"),
        ({"history": make_history(), "method": "mills"}, "and the ledger alone, by the mills method"),
        ({"history": make_history(sampled=0.25)}, "a sample of 25.0% of the pull requests"),
        ({"history": make_history(2, days=90)}, "under two years old"),
        ({"history": make_history(2, untested=9)}, "Few of the fixes in git came with a test"),
        ({"history": make_history(2)}, "--faultseed-history-pattern"),
        ({"history": make_history(), "missed": 0, "unreached": 0}, "No seed slipped past, but up to"),
        ({"detected": 0}, "to unbounded)"),
        ({"method": "mills", "confidence": 0.975}, "(97.5% limits"),
        ({"method": "mills"}, "by the mills method"),
        ({"faults": 0, "fail_over": 9}, "With no real fault in either, that is a weak check."),
        ({"faults": 12}, "and 2 more (-v lists all)"),
    ],
)
def test_the_kind_of_run_is_stated(changes, phrase):
    assert phrase in said(make_run(**changes))


def test_a_stopped_run_gives_its_reason_once_and_no_figure():
    words = said(make_run(seeds=(), stopped="No tests were collected.", fail_over=3))
    assert words.count("No tests were collected.") == 1
    assert "gate FAILED" in words
    assert "limits" not in words


def test_verbose_adds_the_other_figures():
    for phrase in (
        "history forecast 9.4 (95% limits 2 to 31) Faults in today's code that will be fixed within 3 years",
        "for each 10 caught",
        "(95% limits 0 to 11) remaining, from the faults of this run and the ledger alone",
    ):
        assert phrase in said(full_run(), verbose=True)
    record = make_run(forecast=Forecast(3, note="The clone is shallow."))
    assert "forecast none The clone is shallow." in said(record, verbose=True)


def test_verbose_shows_the_methods_and_the_hit_rate():
    rates = (RemainingRate("geometric", "moments", 0.0123, 0.004, None, 81.3),)
    record = replace(make_run(), hit_rates=rates, advice="More seeds would help.")
    report = render(record, "term", verbose=True)
    assert re.search(r"^  exact +1\.2 +0 to 10 ", report, re.MULTILINE)
    assert re.search(r"^  geometric +moments +0\.012 +0\.004 to unbounded +81$", report, re.MULTILINE)
    assert all(figures.method in report for figures in record.methods)
    assert "More seeds would help." in report


def test_term_missing_lists_every_undetected_seed_at_its_place():
    record = make_run(missed=60)
    listed = re.findall(r"^    (\S+):(\d+) .*\[(\w+)\]$", render(record, "term-missing"), re.MULTILINE)
    missing = [trial.seed for trial in record.seeds if trial.undetected]
    assert sorted((path, int(line), id) for path, line, id in listed) == sorted(
        (seed.path, seed.start[0], seed.id) for seed in missing
    )


@pytest.mark.parametrize("length", [60, 66, 68, 70, 120])
def test_a_long_path_stays_whole_with_its_line_number(length):
    path = f"{'a-b/' * 40}"[:length] + "c.py"
    trial = Trial(Seed("1", path, (1234, 0), (1234, 1), "1", "2", "number"), "missed")
    assert f"{path}:1234" in render(RunRecord(1, seeds=(trial,)), "term").split()


@pytest.mark.parametrize(
    "subject",
    ["Fix del_in on Python 2", "Fix paths on Windows", "Fix code smells", "fix E721", "Fix it on 3.13"],
)
def test_a_fix_that_may_need_no_test_here_waits_for_the_long_list(subject):
    minor, other = make_past(0, 2, 0)
    minor = replace(minor, subject=subject)
    record = make_run(past_faults=(minor, other))
    assert subject not in said(record) and "Fix rounding 1" in said(record) and "and 1 more" in said(record)
    long = render(record, "term-missing")
    assert long.index("Fix rounding 1") < long.index(subject) < long.index("part0.py:2, its subject")
    assert "unguarded fixes: 1, all minor" in said(make_run(past_faults=(minor,)))


def may_overflow(line):
    """A place or a test's name is there to be clicked or copied, so it gets a line to itself."""
    return len(line.split()) == 1


def test_our_own_text_is_ascii():
    assert render(full_run(), "term-missing", verbose=True).isascii()


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(
    st.lists(st.sampled_from(["::", "##[", " ", "x" * 37, "語" * 21, "\n", "\x1b[2J", "\x85"]), max_size=14)
)
def test_users_text_stays_within_80_columns_and_commands_nothing(pieces):
    for line in render(hostile_run("".join(pieces)), "term-missing", verbose=True).split("\n"):
        width = sum(2 if unicodedata.east_asian_width(char) == "W" else 1 for char in line)
        assert width <= 80 or may_overflow(line)
        assert line.isprintable()
        assert not line.lstrip().startswith("::")
        assert "##[" not in line


def test_an_ascii_terminal_gets_escapes_and_still_80_columns(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    report = deliver(hostile_run("é" * 50), Request("term-missing", None))
    assert report.isascii()
    assert "\\xe9\\xe9" in report
    assert max(map(len, report.partition("unguarded fixes")[0].splitlines())) <= 80
    assert all(len(line) <= 80 or may_overflow(line) for line in report.splitlines())


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ("not ", "", "not  -> (nothing)"),
        ("f(\n    a,\n)", "f(\n    None,\n)", "f( a, ) -> f( None, )"),
        (
            "a" * 90 + "+" + "b" * 90,
            "a" * 90 + "-" + "b" * 90,
            "...aaaaaaa+bbbbbb... -> ...aaaaaaa-bbbbbb...",
        ),
    ],
)
def test_an_edit_is_one_line_that_shows_the_difference(old, new, shown):
    seed = Seed("1", "a.py", (1, 0), (1, 1), old, new, "x")
    assert " -> ".join(seeds.Listings(RunRecord(1)).edit(seed, 20)) == shown


def test_a_tiny_edit_is_shown_with_its_line():
    trial = Trial(Seed("1", "a.py", (1, 13), (1, 14), "1", "2", "number"), "missed")
    assert "count += 1 -> count += 2" in said(
        RunRecord(1, seeds=(trial,), sources={"a.py": "    count += 1\n"})
    )


def test_rounding_gives_no_false_zero_or_hundred():
    assert [text.percent(part, 5000) for part in (0, 1, 4100, 4999, 5000)] == [
        "0%",
        "0.02%",
        "82%",
        "99.98%",
        "100%",
    ]
    assert [text.number(value) for value in (0, 0.004, 1.24, 12.6, 1234567)] == [
        "0",
        "0.004",
        "1.2",
        "13",
        "1234567",
    ]


def test_the_places_with_most_seeds_are_named_first_and_verbose_names_all():
    record = make_run(3, 1, 0, faults=0, history=make_history(2))
    top = record.seeds[0].seed.path.split("/")[0]
    record = replace(record, scope=replace(record.scope, sources=("a", "b", "c", top)))
    assert f"seeded in {top}, a, b and 1 more" in " ".join(render(record, "term").split())
    assert f"open to seeding: a, b, c, {top}." in " ".join(render(record, "term", verbose=True).split())


def test_what_to_act_on_comes_before_the_check_of_theta():
    words = said(make_run(past_faults=make_past()))
    assert (
        words.index("unguarded fixes") < words.index("undetected seeds") < words.index("put back, theta is")
    )


def test_a_rerun_counts_the_past_fixes_too_or_gives_no_count():
    assert "real faults found 11 " in said(make_run(faults=0, rerun=True, history=make_history()))
    assert "real faults found" not in said(make_run(faults=0, rerun=True))
