"""The overall estimate in real runs, on a project with a past."""

import json
from xml.etree import ElementTree

import pytest

from tests.faults.helpers import commit, git

NAMES = "abc"


def code(fixed):
    return "".join(f"def {name}(x):\n    return x {'+' if name in fixed else '-'} 1\n" for name in NAMES)


def suite(names):
    return "import sums\n" + "".join(
        f"def test_{name}():\n    assert sums.{name}(1) == 2\n" for name in names
    )


@pytest.fixture
def past(project):
    """Two of three faults are fixed, each with its test."""
    git(project.root, "init")
    project.write({".gitignore": "__pycache__\n.faultseed\n"})
    for year, fixed in enumerate(["", "a", "ab"], 2020):
        files = {"sums.py": code(fixed), "test_sums.py": suite(fixed)}
        commit(project.root, f"Fix {fixed}" if fixed else "Start", f"{year}-01-01", files)
    return project


def test_a_green_suite_gets_an_estimate_and_a_gate_on_it(past):
    result = past.seed("--faultseed-max-remaining=1", "--faultseed-fail-over=999", "--junitxml=junit.xml")
    overall, run = result.run["overall"], result.run
    assert (overall["found"], overall["basis"], run["estimate"]["found"]) == (2, "history", 0)
    assert f"(95% limits 0 to {overall['upper']})" in result.said
    assert (result.status, run["gate"]["passed"]) == (1, True)
    tree = ElementTree.parse(past.root / "junit.xml")
    properties = {one.get("name"): one.get("value") for one in tree.iter("property")}
    names = ("found", "overall_found", "gate", "gate_max_remaining")
    assert [properties[f"faultseed_{name}"] for name in names] == ["0", "2", "passed", "failed"]

    past.write({"run.json": json.dumps(run)})
    gates = (overall["upper"], overall["upper"] - 1)
    assert [past.command("estimate", "run.json", f"--max-remaining={x}").status for x in gates] == [0, 1]
    assert json.loads(past.command("estimate", "run.json", "--json").output)["overall"] == overall
    plan = json.loads(past.command("plan", "run.json", "--json").output)
    uppers = [part["outlook"][0]["upper"] for part in (plan, plan["overall"])]
    assert uppers == [run["estimate"]["upper"], overall["upper"]]


def test_seeds_in_a_message_are_marked_and_leave_the_estimate_as_it_was(past):
    before = past.seed().run
    past.write({"sums.py": code("ab") + "def refuse():\n    raise ValueError('there is no such sum')\n"})
    after = past.seed().run
    marks = [seed["left_out"] for seed in after["seeds"]]
    assert (marks.count(None), "minor" in marks) == (len(before["seeds"]), True)
    assert after["overall"] == before["overall"]


def test_a_projects_own_verbosity_still_gives_one_figure(past):
    past.write({"pytest.ini": "[pytest]\naddopts = --verbose\n"})
    assert past.seed(seeds=3).said.count("95% limits") == 1
    assert "for each 10 caught" in past.seed("-sv", seeds=3).said


def test_shards_and_xdist_give_the_same_figure(past):
    pytest.importorskip("xdist")
    whole = past.use("xdist.plugin").seed("-n2", "--faultseed-max-remaining=999")
    assert whole.status == 0
    for part in "12":
        past.write({f"{part}.json": json.dumps(past.seed(f"--faultseed-shard={part}/2").run)})
    merged = past.command("merge", "1.json", "2.json", "-o", "all.json", "--max-remaining=1", "--json")
    assert (merged.status, json.loads(merged.output)["overall"]) == (1, whole.run["overall"])


def test_with_the_history_off_the_size_stands_in(past):
    result = past.seed("--faultseed-history=off")
    assert (result.run["overall"]["basis"], result.run["forecast"]) == ("size", None)
    assert "--faultseed-history=auto" in result.said


def test_a_change_has_no_overall_estimate_to_gate_on(past):
    past.write({"pyproject.toml": "[tool.faultseed]\nmax-remaining = 5\n"})
    refused = past.seed("--faultseed-diff=HEAD^")
    assert refused.status == 4 and "--faultseed-max-remaining=off" in refused.said
    result = past.seed("--faultseed-diff=HEAD^", "--faultseed-max-remaining=off")
    assert (result.status, result.run["overall"]) == (0, None)
    assert "remaining real faults" not in result.said
    past.write({"run.json": json.dumps(result.run), "log.csv": "fault,kind,time\na,real,1\n"})
    assert [
        past.command("estimate", name, "--max-remaining=9").status for name in ("run.json", "log.csv")
    ] == [2, 2]
    assert "without seeds" in past.pytest("--faultseed-max-remaining=5").said


def test_a_fault_counts_once_from_its_failure_to_its_fix_and_again_when_it_returns(past):
    def found():
        return past.seed("--faultseed-record", seeds=2).run["overall"]["found"]

    past.write({"test_sums.py": suite("abc")})
    assert found() == 3
    fix = commit(past.root, "Fix c", "2023-01-01", {"sums.py": code("abc")})
    assert found() == 3
    past.write({"sums.py": code("abc") + "a = abs\n"}).pytest("--faultseed-record")
    past.write({"sums.py": code("abc")})
    assert found() == 4
    (first, *_) = json.loads(past.command("ledger", "list", "--json").output)["faults"]
    past.command("ledger", "dismiss", first["id"], fix)
    assert found() == 3
