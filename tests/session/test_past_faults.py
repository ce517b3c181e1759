"""`--faultseed-past`, through real git and real pytest."""

import json

import pytest

from tests.faults.helpers import commit, git
from tests.projects import Project

FIRST = {
    "shop/__init__.py": "",
    "shop/cart.py": """
        from shop import rates

        def total(prices):
            return sum(prices)

        def label(name):
            return name.title()

        def first(items):
            return items[0]

        def text(value):
            return unicode(value).strip()

        def postage(weight):
            return weight * rates.PER_KILO

        def width():
            return len(rates.SIZES)

        WIDTH = width()
    """,
    "shop/rates.py": "PER_KILO = 2\nSIZES = None\n",
    "test_cart.py": """
        from shop import cart

        def test_label():
            assert cart.label("tea") == "Tea"

        def test_total():
            assert cart.total([0.1, 0.2]) == 0.3

        def test_postage():
            assert cart.postage(1) > 0

        def test_total_of_many():
            assert cart.total([0.1, 0.7]) == 0.8
    """,
}
# The status of each fix, with its edits. The oldest comes first.
FIXES = {
    "Fix the sizes": ("gone", {"shop/rates.py": ("None", "(1, 2)")}),
    "Fix rounding": ("detected", {"shop/cart.py": ("sum(prices)", "round(sum(prices), 2)")}),
    "Fix text": ("gone", {"shop/cart.py": ("unicode", "str")}),
    "Fix an empty cart": ("missed", {"shop/cart.py": ("items[0]", "items[0] if items else None")}),
    "Fix postage": (
        "missed",
        {"shop/cart.py": ("weight *", "max(weight, 1) *"), "shop/rates.py": ("= 2", "= 3")},
    ),
    "Fix <b>labels</b>": ("missed", {"shop/cart.py": ("name.title", "name.strip().title")}),
}


def make_shop(folder):
    project = Project(folder).write(FIRST)
    git(project.root, "init")
    commit(project.root, "Start", "2015-01-01")
    for year, (subject, (_, edits)) in enumerate(FIXES.items(), 2016):
        files = {path: (project.root / path).read_text().replace(*edit) for path, edit in edits.items()}
        commit(project.root, subject, f"{year}-01-01", files)
    return project


@pytest.fixture
def shop(project, tmp_path):
    return make_shop(tmp_path / "shop")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The project, and a run with seeds and every past fault."""
    project = make_shop(tmp_path_factory.mktemp("alone"))
    result = project.seed("--faultseed-past=all", "--faultseed-report=term", seeds=6)
    assert result.status == 0 and not git(project.root, "diff"), result.output
    return project, result


def past_only(project, *arguments, count="all"):
    return project.pytest(
        f"--faultseed-past={count}", f"--faultseed-report=json:{project.report}", *arguments
    )


def verdicts(result):
    return [(fault["subject"], fault["status"], fault["hits"]) for fault in result.run["past_faults"]]


def commit_of(result, subject):
    return next(fault["commit"] for fault in result.run["past_faults"] if fault["subject"] == subject)


@pytest.mark.slow
def test_each_fix_gets_its_verdict_and_hits_and_the_unguarded_come_first(alone):
    project, result = alone
    assert verdicts(result) == [
        (subject, status, [1, 3] if status == "detected" else [])
        for subject, (status, _) in reversed(FIXES.items())
    ]
    assert commit_of(result, "Fix <b>labels</b>") == git(project.root, "rev-parse", "HEAD")
    assert "past faults put back 1 of 4 detected, 3 missed" in result.said
    assert "4 of 6 past fixes tried, 2 more cannot be put back" in result.said
    assert "Fix <b>labels</b> shop/cart.py:7 nearest test: test_cart.py::test_label" in result.said
    assert result.said.index("unguarded fixes") < result.said.index("undetected seeds")


@pytest.mark.slow
def test_plain_pytest_agrees_on_each_patch_that_show_prints(alone, tmp_path):
    project, result = alone
    patch = tmp_path / "undo.patch"
    for fault in result.run["past_faults"]:
        shown = project.command("show", fault["commit"][:8])
        if fault["status"] == "gone":
            assert shown.status == 2 and "cannot be undone" in shown.said
            continue
        patch.write_text(shown.output)
        git(project.root, "apply", patch)
        try:
            status = project.pytest(prefix=("-B", "-m", "pytest")).status
        finally:
            git(project.root, "apply", "-R", patch)
        assert status == (fault["status"] == "detected")


def test_they_change_no_estimate(shop, alone):
    run = shop.seed(seeds=6).run
    assert run["past_faults"] == []
    assert (run["overall"], run["estimate"]) == (alone[1].run["overall"], alone[1].run["estimate"])


def test_shards_merge_into_one_run(shop, alone, tmp_path):
    files = [str(tmp_path / f"shard-{part}.json") for part in (1, 2)]
    for part, file in enumerate(files, 1):
        shard = past_only(shop, f"--faultseed-shard={part}/2", f"--faultseed-report=json:{file}")
        assert len(verdicts(shard)) == 3
    assert verdicts(shop.command("merge", *files, "-o", str(shop.report))) == verdicts(alone[1])


def test_xdist_gives_the_same_verdicts(shop, alone):
    pytest.importorskip("xdist")
    assert verdicts(past_only(shop.use("xdist.plugin"), "-n2")) == verdicts(alone[1])


def test_none_is_called_unguarded_when_the_budget_ends_first(shop):
    result = past_only(shop, "--faultseed-budget=0.001", "--faultseed-report=term")
    assert {status for _, status, _ in verdicts(result)} == {"unmeasured", "gone"}
    assert "the time budget ended before it was tried" in result.said and "unguarded fixes" not in result.said


def test_a_dismissed_fix_is_passed_over_and_a_rerun_sees_the_new_test(shop, alone):
    assert shop.command("ledger", "dismiss", git(shop.root, "rev-parse", "HEAD")).status == 0
    assert verdicts(past_only(shop, count=1)) == [("Fix postage", "missed", [])]
    shop.write({"test_new.py": "from shop import cart\n\ndef test_light():\n    assert cart.postage(0)\n"})
    again = shop.pytest("--faultseed-rerun", f"--faultseed-report=json:{shop.report}")
    assert verdicts(again) == [("Fix postage", "detected", [4])]


def test_an_undone_fix_cannot_write_outside_its_copy(project, tmp_path):
    victim = tmp_path / "victim.txt"
    victim.write_text("kept")
    old = f"def save():\n    open({str(victim)!r}, 'w').close()\n    return 1\n"
    test = "import store\n\ndef test_save():\n    assert store.save()\n"
    git(project.root, "init")
    commit(project.root, "Start", "2020-01-01", {"store.py": old, "test_store.py": test})
    new = old.replace(repr(str(victim)), "'own.txt'")
    commit(project.root, "Fix the path", "2021-01-01", {"store.py": new})
    assert [status for _, status, _ in verdicts(past_only(project))] in (["detected"], ["unmeasured"])
    assert victim.read_text() == "kept"


def test_show_needs_no_run_and_fits_todays_file(shop, alone, tmp_path, faultseed, monkeypatch):
    run_file, name = tmp_path / "kept.json", commit_of(alone[1], "Fix an empty cart")
    run_file.write_text(json.dumps(alone[1].run))
    cart = shop.root / "shop/cart.py"
    cart.write_text("# New.\n" + cart.read_text().replace("items", "things"))
    monkeypatch.chdir(shop.root)
    change = "-    return things[0] if things else None\n+    return things[0]\n"
    assert change in faultseed("show", name)[1]
    assert change in json.loads(faultseed("show", name[:7], "--run", str(run_file), "--json")[1])["patch"]
    status, _, error = faultseed("show", git(shop.root, "rev-list", "--max-parents=0", "HEAD"))
    assert status == 2 and "is not a small fix" in error


def test_without_git_it_says_why_and_seeds_all_the_same(calc):
    result = calc.seed("--faultseed-past=5", "--faultseed-report=term", seeds=2)
    assert result.status == 0 and len(result.run["seeds"]) == 2
    assert "No past fix was undone." in result.said


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--faultseed-past=some", "expected a whole number, 0 or more, or all"),
        ("--faultseed-past=3 --faultseed-history=off", "needs the git history"),
        ("--faultseed-past=3 --faultseed-fail-under=50", "does nothing without seeds"),
    ],
)
def test_bad_options(calc, options, phrase):
    result = calc.pytest(*options.split())
    assert result.status == 4 and phrase in result.said


def test_in_the_settings_it_is_only_a_default_for_runs_that_seed(calc):
    settings = "[pytest]\naddopts = --faultseed-past=all\n"
    assert "past fault" not in calc.write({"pytest.ini": settings}).pytest().said
