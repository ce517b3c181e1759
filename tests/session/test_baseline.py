"""`--faultseed-baseline`: did this change weaken the tests?"""

import json
import shutil

import pytest

from tests.projects import Project

SHOP = {
    "shop.py": """
        RATE = 3

        def add(a, b):
            return a + b

        def scale(a):
            return a * RATE

        def is_week(days):
            return days == 7
    """,
    "test_shop.py": """
        from shop import *

        def test_add():
            assert add(2, 3) == 5

        def test_scale():
            assert scale(2) == 6
    """,
    ".gitignore": "__pycache__\n",
}
GUTTED = {"test_shop.py": SHOP["test_shop.py"].replace("assert add(2, 3) == 5", "add(2, 3)")}
BASELINE = "--faultseed-baseline=../main.json"


@pytest.fixture(scope="module")
def main(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("main")).write(SHOP)
    project.git("init", "-b", "main")
    project.git("add", ".")
    project.git("commit", "-m", "Start")
    run = project.seed().run
    assert sum(seed["status"] == "detected" for seed in run["seeds"]) == 4
    return project.root, run


@pytest.fixture
def branch(project, main):
    shutil.copytree(main[0], project.root, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    (project.root.parent / "main.json").write_text(json.dumps(main[1]))
    return project


def test_a_gutted_test_is_named_with_its_seed_in_every_report(branch, main):
    kinds = ("markdown", "html", "github", "stryker")
    reports = [f"--faultseed-report={kind}:../{kind}" for kind in kinds]
    result = branch.write(GUTTED).seed(BASELINE, "--faultseed-diff=main", "--junitxml=../junit", *reports)
    (lost,) = result.run["lost"]
    assert result.status == 1 and result.run["seeds"] == [] and result.run["estimate"] is None
    assert (lost["original"], lost["status"]) == ("a + b", "missed")
    assert lost["isolation"] != "fresh" and "verifying 1 seed" in result.said
    assert lost["caught_by"] == ["test_shop.py::test_add"]
    assert lost["id"] == lost["baseline_id"] in [seed["id"] for seed in main[1]["seeds"]]
    assert "3 of 4 still detected, 1 lost" in result.said and "nothing checked" not in result.said
    for text in (result.said, *((branch.root.parent / kind).read_text() for kind in kinds)):
        assert lost["id"] in text and "test_shop.py::test_add" in text and "now passes with it" in text
    assert 'name="faultseed_gate_baseline" value="failed"' in (branch.root.parent / "junit").read_text()
    assert "+    return a - b" in branch.command("show", lost["id"]).output


def test_without_a_baseline_a_diff_says_that_tests_changed(branch):
    result = branch.write(GUTTED).seed("--faultseed-diff=main", "--faultseed-fail-under=100")
    assert result.status == 0 and result.run["lost"] == []
    assert "Tests changed (test_shop.py), and nothing checked" in result.said


def test_retries_stay_out_of_the_estimate_and_a_budget_does_not_cut_them(branch):
    plain, retried = branch.seed(seeds=2).run, branch.seed(BASELINE, seeds=2)
    assert retried.status == 0 and len(retried.run["baseline"]["retries"]) == 4
    assert [retried.run[key] for key in ("seeds", "estimate", "overall")] == [
        plain[key] for key in ("seeds", "estimate", "overall")
    ]
    cut = branch.write(GUTTED).seed(BASELINE, "--faultseed-budget=0.001")
    assert cut.status == 1 and len(cut.run["lost"]) == 1 and len(cut.run["baseline"]["retries"]) == 4


def test_code_that_is_gone_is_no_loss_and_any_test_may_take_over(branch):
    (branch.root / "test_shop.py").unlink()
    files = {
        "shop.py": "def add(a, b):\n    return a + b\n",
        "test_sums.py": "import shop\n\ndef test_sum():\n    assert shop.add(1, 1) == 2\n",
    }
    result = branch.write(files).seed(BASELINE, "--faultseed-diff=main")
    assert result.status == 0 and "1 of 1 still detected, 0 lost the code of 3 more is" in result.said


def test_moved_code_that_lost_its_test_is_a_loss(branch):
    files = {
        "shop.py": SHOP["shop.py"].replace("def add(a, b):\n            return a + b", ""),
        "sums.py": "def plus(a, b):\n    return a + b\n",
        "test_shop.py": "import shop\n\ndef test_scale():\n    assert shop.scale(2) == 6\n",
    }
    result = branch.write(files).seed(BASELINE, seeds=1)
    (lost,) = result.run["lost"]
    assert (result.status, lost["path"], lost["status"]) == (1, "sums.py", "unreached")
    assert "test_shop.py::test_add, which is not in this run" in result.said


def test_shards_share_the_retries_and_merge_decides(branch):
    branch.write(GUTTED)
    shards = [branch.seed(BASELINE, f"--faultseed-shard={part}/2", seeds=2) for part in (1, 2)]
    assert sorted(shard.status for shard in shards) == [0, 1]
    for name, shard in zip("ab", shards, strict=True):
        assert len(shard.run["baseline"]["retries"]) == 2
        (branch.root / name).write_text(json.dumps(shard.run))
    merged = branch.command("merge", "a", "b", "-o", str(branch.report))
    assert merged.status == 1 and [seed["original"] for seed in merged.run["lost"]] == ["a + b"]
    (branch.root / "b").write_text(json.dumps({**shards[1].run, "baseline": None}))
    refused = branch.command("merge", "a", "b", "-o", "c")
    assert refused.status == 2 and "different baselines" in refused.said


def test_under_xdist_and_from_another_folder(branch):
    pytest.importorskip("xdist")
    branch.use("xdist.plugin").write(GUTTED, {"docs/notes.txt": ""})
    result = branch.seed(
        "..", "--faultseed-baseline=../../main.json", "-n2", seeds=1, cwd=branch.root / "docs"
    )
    assert result.status == 1 and "3 of 4 still detected, 1 lost" in result.said
    assert (
        "../shop.py:4 missed" in result.said
        and "by ../test_shop.py::test_add, which now passes" in result.said
    )


def test_a_baseline_that_is_newer_than_the_branch_is_pointed_out(branch, main):
    branch.write({"notes.txt": "later"}).git("add", ".")
    branch.git("commit", "-m", "Later")
    later = (branch.root / ".git/refs/heads/main").read_text().strip()
    branch.git("checkout", "HEAD~")
    run = {**main[1], "scope": {**main[1]["scope"], "commit": later}}
    result = branch.write(GUTTED, {"../main.json": json.dumps(run)}).seed(BASELINE, seeds=1)
    assert f"from commit {later[:10]}, which this branch does not contain" in result.said


def test_the_baseline_of_another_project_does_not_pass(calc, main):
    calc.write({"../main.json": json.dumps(main[1]), "calc.py": "add, is_week = lambda a, b: b + a, bool\n"})
    result = calc.seed(BASELINE)
    assert result.status == 1 and "no source file or test in common" in result.said


def test_nor_does_one_whose_code_is_all_left_out(branch):
    result = branch.write({"other.py": "X = 1\n"}).seed(BASELINE, "--faultseed-source=other.py")
    assert result.status == 1 and "does not seed, such as shop.py" in result.said


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, ["--faultseed-baseline=nowhere.json"], "is not there"),
        ({"format": "other"}, [BASELINE], "is not a run file"),
        ({"seeds": []}, [BASELINE], "has no detected seed"),
        ({}, [BASELINE, "--faultseed-report=json:../main.json"], "would overwrite"),
    ],
)
def test_a_baseline_that_could_show_no_loss_is_refused(branch, main, change, arguments, message):
    result = branch.write({"../main.json": json.dumps(main[1] | change)}).pytest("--faultseed=5", *arguments)
    assert result.status == 4 and message in result.said and "Traceback" not in result.output
