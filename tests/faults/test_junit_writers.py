"""Names and timestamps as xdist 3.6, xmlrunner 4.0 and nose2 0.16 write them."""

import json
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pytest

from pytest_faultseed.faults.junit import read_report
from pytest_faultseed.faults.ledger import record_run
from pytest_faultseed.record.run import Fault
from tests.faults.helpers import write

NOON = 1709812800  # 2024-03-07T12:00:00Z
RED = '<failure message="test failure"/>'
NAMES = [
    ("t.T", "test_a (i=1, s='a b.c')", "test_a"),
    ("t.T", "test_a [msg [x] @y] (i=1)", "test_a"),
    ("t.T", "test_a [just (x)]", "test_a"),
    ("t.T", "test_a (<subtest>)", "test_a"),
    ("t.T.test_a (i=1, s='a b", "c')", "test_a"),
    ("t.T", "test_a@db", "test_a"),
    ("t.T", "check_a@db", "check_a"),
    ("t.T", "test_a@a[1]", "test_a"),
    ("t.T", "test_a[a@b.c]@db.x", "test_a[a@b.c]"),
    ("t.T.test_a@tests/x.py", "K", "test_a"),
]


@pytest.fixture
def listed(faultseed, tmp_path):
    write(tmp_path, {"pytest.ini": "", "t.py": ""})

    def after(*reports):
        assert faultseed("ledger", "import", *map(str, reports))[0] == 0
        faults = json.loads(faultseed("ledger", "list", "--json")[1])["faults"]
        return [(fault["tests"], fault["status"]) for fault in faults]

    return after


def report(day, *cases):
    """As nose2 has it, with a timestamp on each case, unset on some, and none on the suite."""
    stamps = [f"2024-03-{day:02}T10:00:00.098304", *["1970-01-01T00:00:00"] * len(cases)]
    body = "".join(
        f'<testcase timestamp="{at}" classname={quoteattr(owner)} name={quoteattr(name)}>{inner}</testcase>'
        for at, (owner, name, inner) in zip(stamps, cases, strict=False)
    )
    (path := Path(f"{day}.xml")).write_text(f"<testsuite>{body}</testsuite>", encoding="utf-8")
    return path


@pytest.mark.parametrize(("owner", "name", "whole"), NAMES)
def test_it_is_one_test_and_a_green_run_closes_it(listed, owner, name, whole):
    green = report(3, ("t.T", whole, ""))
    red = report(1, (owner, name, RED)), report(2, ("t.T", whole, RED))
    assert listed(green, *red) == [([f"t.py::T::{whole}"], "fixed")]


@pytest.mark.parametrize("name", ["test_a[a@b]", "test_a[x]@y]", "test_a[b (i=1)]", "sends to a@b.c (twice)"])
def test_other_names_stay_whole(listed, name):
    assert listed(report(1, ("t", name, RED))) == [([f"t.py::{name}"], "failing")]


@pytest.mark.parametrize("last", ["", "<skipped/>"])
def test_a_later_subtest_is_no_rerun(listed, last):
    cases = ("t.T", "test_a (i=1)", RED), ("t.T", "test_a (i=2)", last)
    assert listed(report(1, *cases)) == [(["t.py::T::test_a"], "failing")]


@pytest.mark.parametrize("name", ["test_a (i=1)", "test_a@db"])
def test_a_ledger_that_holds_such_a_name_is_closed_too(listed, tmp_path, name):
    ledger, test = tmp_path / ".faultseed" / "ledger.jsonl", f"t.py::T::{name}"
    record_run(ledger, [Fault("0a1b2c3d", (test,), (0,))], [], tmp_path)
    record_run(ledger, [], ["t.py::T::test_a"], tmp_path)
    assert listed(report(1)) == [([test], "fixed")]


@pytest.mark.parametrize(
    "stamp",
    [
        *(
            "2024-03-07T12:00:00 UTC",
            "2024-03-07 12:00:00 GMT",
            "2024-03-07t12:00z",
            "2024-03-07T13:00:00 CET",
        ),
        *("2024-03-07T13:00:00+0100", "2024-03-07T07:00:00-05", "2024-03-07T17:30:00 GMT+5:30"),
        *("2024-03-07 13:00:00.000000001 +0100 CET", "2024-03-07T13:00:00,0+01:00[Europe/Paris]"),
        *("Thu, 07 Mar 2024 12:00:00 GMT", "1709812800", "1709812800000"),
    ],
)
def test_timestamps(tmp_path, stamp):
    write(tmp_path, {"a.xml": f'<testsuite timestamp="{stamp}"/>'})
    assert read_report(tmp_path / "a.xml", tmp_path).time == NOON


def test_a_zone_with_several_meanings_is_refused(faultseed, tmp_path):
    write(tmp_path, {"a.xml": '<testsuite timestamp="2024-03-07T12:00:00 CST"/>'})
    assert "zone CST is not known" in faultseed("ledger", "import", "a.xml")[2]


def test_the_list_gives_no_order_to_a_ci_runner(faultseed, tmp_path):
    tests = ("::error::a", "t.py::test[##[group]x]", "t.py::b\n::stop-commands::c")
    record_run(tmp_path / "ledger", [Fault("0a1b2c3d", tests, (0, 1, 2), "##vso[task.x]y")], [], tmp_path)
    text = faultseed("ledger", "list", "--ledger=ledger")[1]
    assert "\\x3a:error::a" in text
    assert "##vso\\x5btask.x]y" in text
    assert not any(line.lstrip().startswith("::") for line in text.splitlines())
    as_json = faultseed("ledger", "list", "--ledger=ledger", "--json")[1]
    assert "##[" not in text + as_json
    assert json.loads(as_json)["faults"][0]["tests"] == list(tests)
