import random
import shutil
from pathlib import Path

import pytest

from pytest_faultseed.cli import main
from pytest_faultseed.faults.failures import MARKED
from pytest_faultseed.faults.ledger import count_faults, record_run
from tests.faults.helpers import command_json, commit, fault, git, on_record


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pytest.ini").touch()
    return tmp_path / ".faultseed" / "ledger.jsonl"


def record(ledger, *faults, passed=""):
    """Returns the count, which must be the same before the run is recorded and after."""
    run = (ledger, faults, [f"t.py::{name}" for name in passed], Path.cwd())
    before = count_faults(*run).faults
    record_run(*run)
    assert count_faults(*run).faults == before
    assert {one.id for one in on_record(ledger).faults} == {one.id for one in before}
    return len(before)


def marked(name, *tests):
    return fault(*tests, cause=name, why=MARKED + name)


def test_a_green_run_creates_nothing(ledger):
    assert record(ledger, passed="ab") == 0
    assert not ledger.parent.exists()


def test_a_fault_counts_once_while_red_stays_after_its_fix_and_a_new_break_is_new(ledger):
    assert record(ledger, fault("a", "b")) == 1
    written = ledger.read_bytes()
    assert record(ledger, fault("a", "b")) == 1
    assert ledger.read_bytes() == written
    assert record(ledger, passed="ab") == 1
    assert record(ledger, fault("a", "b")) == 2
    assert ledger.read_bytes().startswith(written)


def test_a_selection_closes_only_what_it_ran(ledger):
    record(ledger, fault("a", "b"))
    record(ledger, passed="ac")
    assert record(ledger, fault("a", "b")) == 1


def test_a_test_that_passed_and_breaks_apart_from_its_old_fault_is_new(ledger):
    record(ledger, fault("a", "b"))
    record(ledger, fault("b"), passed="a")
    assert record(ledger, fault("a"), fault("b")) == 2


def test_shards_that_meet_one_cause_record_one_fault(ledger):
    record(ledger, fault("a", cause="crash"))
    assert record(ledger, fault("b", cause="crash")) == 1


def test_other_grouping_of_red_tests_changes_no_count(ledger):
    record(ledger, fault("a", "b"), fault("c"))
    assert record(ledger, fault("a", "b", "c", "d")) == 2
    assert record(ledger, fault("a"), fault("b"), fault("c"), fault("d")) == 2


def test_one_test_can_show_two_faults(ledger):
    record(ledger, fault("a", cause="x"))
    assert record(ledger, fault("a", cause="y"), fault("a", cause="x")) == 2
    record(ledger, passed="a")
    assert record(ledger, fault("a", cause="x")) == 3


def test_markers_correct_the_record_of_red_tests(ledger):
    record(ledger, fault("a"), fault("b"), fault("c", "d"))
    assert record(ledger, marked("x", "a", "b"), fault("c", "d")) == 2
    assert record(ledger, marked("x", "a", "b"), marked("y", "c"), marked("z", "d")) == 3


def test_only_this_runs_faults_have_hits(ledger):
    record(ledger, fault("a"))
    counted = count_faults(ledger, [fault("b", "c")], ["t.py::a"], ledger.parent)
    assert [(one.tests, one.hits) for one in counted.faults] == [
        (("t.py::b", "t.py::c"), (0, 1)),
        (("t.py::a",), ()),
    ]


def test_merged_branches_count_right_in_any_order(ledger, tmp_path):
    record(ledger, fault("old"))
    other = Path(shutil.copy(ledger, tmp_path / "other"))
    record(ledger, fault("a", "b"), fault("c"))
    record(ledger, passed="abc")
    record(other, fault("b"), fault("d"))  # later, but this branch never had the fix
    lines = (ledger.read_text() + other.read_text()).splitlines(keepends=True)
    results = set()
    for seed in range(10):
        random.Random(seed).shuffle(lines)
        ledger.write_text("".join(lines))
        results.add(frozenset((one.id, frozenset(one.tests)) for one in on_record(ledger).faults))
    assert [len(result) for result in results] == [4]
    assert record(ledger, fault("b"), fault("d")) == 5


def test_the_count_never_falls_and_does_not_depend_on_recording(ledger):
    generator = random.Random(0)
    count = 0
    for _ in range(60):
        states = {name: generator.choice("xyzppp-") for name in "abcdefg"}
        groups = [[name for name in states if states[name] == state] for state in "xyz"]
        passed = [name for name in states if states[name] == "p"]
        now = record(ledger, *(fault(*group) for group in groups if group), passed=passed)
        assert now >= count
        count = now
    assert count > 20


def test_since_counts_only_the_faults_of_the_branch(ledger, tmp_path):
    git(tmp_path, "init")
    commit(tmp_path, "First", "2020-01-01", {"m.py": "x = 0"})
    record(ledger, fault("older"))
    base = commit(tmp_path, "Base", "2020-01-02")
    record(ledger, fault("in_base"))
    (tmp_path / "m.py").write_text("x = 1")
    record(ledger, fault("uncommitted"))
    commit(tmp_path, "Branch", "2020-01-03")
    record(ledger, fault("committed"))

    def names(time):
        counted = count_faults(ledger, [fault("now")], [], tmp_path, (base, time))
        return [one.tests[0].removeprefix("t.py::") for one in counted.faults]

    assert names(1.5e9) == ["now", "uncommitted", "committed"]
    assert names(2e10) == ["now"]


def test_version_1_stays_readable():
    counted = on_record(Path(__file__).with_name("ledger-v1.jsonl"))
    assert {one.id: one.tests for one in counted.faults} == {
        "0a1b2c3d": ("t.py::a", "t.py::b"),
        "11111111": ("t.py::a", "t.py::c"),
    }
    assert (counted.since, counted.notes) == ("2025-03-01", ())


def test_dismiss_and_merge_last_while_the_tests_stay_red(ledger, capsys):
    a, b, c = faults = fault("a"), fault("b"), fault("c")
    record(ledger, *faults)
    assert command_json(capsys, "ledger", "dismiss", a.id[:5])[1]["dismissed"] == [a.id]
    assert command_json(capsys, "ledger", "merge", c.id, b.id)[1]["id"] == c.id
    assert record(ledger, *faults) == 1
    _, listed = command_json(capsys, "ledger", "list")
    assert [(one["id"], one["status"]) for one in listed["faults"]] == [(c.id, "failing")]
    assert [one["id"] for one in listed["dismissed"]] == [a.id]


def test_a_dismissed_fault_swallows_no_other(ledger):
    record(ledger, fault("a"))
    main(["ledger", "dismiss", fault("a").id])
    assert record(ledger, fault("a", "b")) == 0
    assert record(ledger, fault("a", "b", "c", cause="new")) == 1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["dismiss", "ffffffff"], "has no fault 'ffffffff'"),
        (["dismiss", ""], "has no fault"),
        (["merge", fault("a").id], "two or more"),
        (["merge", fault("a").id, "ffffffff"], "has no fault"),
        (["dismiss", "ffffffff", "--ledger", "absent"], "there is no ledger"),
        (["list", "--ledger", "."], "not a regular file"),
    ],
)
def test_bad_corrections_change_nothing(ledger, capsys, arguments, complaint):
    record(ledger, fault("a"))
    before = ledger.read_bytes()
    status, data = command_json(capsys, "ledger", *arguments)
    assert status == 2
    assert complaint in data["error"]
    assert ledger.read_bytes() == before


def test_the_list_spells_out_control_characters(ledger, capsys):
    record(ledger, fault("a\x1b[2J\udc80", why="line\nbreak"))
    main(["ledger", "list"])
    assert r"line\nbreak" + "\n" + r"    t.py::a\x1b[2J\udc80" in capsys.readouterr().out
