"""Which pull requests count as fixes, and why."""

from functools import partial

import pytest

from pytest_faultseed.cli import main
from pytest_faultseed.commands.history import project_today
from pytest_faultseed.faults.history.pull_requests import Commit, PullRequest
from pytest_faultseed.faults.history.undoing import past_faults
from pytest_faultseed.settings.loading import project_settings
from tests.faults.helpers import command_json, write
from tests.faults.shop_repo import LABEL, TAX, TOTAL, start

TEST = {"tests/test_cart.py": "def test_total():\n    assert 1\n"}
LARGE = ("    return weight + 1", "    weight += 2\n" * 61 + "    return weight + 1")
BY_SHAPE = "a new test, and no new feature"


@pytest.fixture
def repo(tmp_path, monkeypatch):
    repo = start(tmp_path / "repo", tmp_path / "repo")
    monkeypatch.chdir(repo.root)
    return repo


def github(title, branch="topic"):
    return f"Merge pull request #7 from ann/{branch}\n\n{title}"


def three_commits(repo, message):
    return repo.merge(
        message,
        partial(repo.commit, "Add a failing test", TEST),
        partial(repo.fix, "Fix the total", TOTAL, None),
        partial(repo.fix, "Fix the label too", LABEL, None),
    )


def reasons(repo):
    return {fix.subject: fix.why for fix in repo.history().fixes}


def undone(repo, **more):
    project = project_today(project_settings(repo.root))
    return past_faults(project, None, None, lambda commit: True, **more)


@pytest.mark.parametrize(
    ("message", "title", "why"),
    [
        (github("Fix rounding"), "Fix rounding", "its title says fix"),
        (github("Handle cents", "bugfix/cents"), "Handle cents", "its branch says fix"),
        (github("Cents", "master"), "Cents", "its first commit says fix"),
        ("Merge branch 'topic'", "Fix the total", "its title says fix"),
        (
            "Merge branch 'a' into 'main'\n\nFix cents\n\nSee merge request x!1",
            "Fix cents",
            "its title says fix",
        ),
        ("Merged in fix-cents (pull request #3)\n\nCents", "Cents", "its branch says fix"),
        (github("Author: ann\nFixes: #3\n\n#3 Fix cents"), "#3 Fix cents", "its title says fix"),
        ("Merge branch 'topic'\n\n# Conflicts:\n#\tcart.py", "Fix the total", "its title says fix"),
        ("Merged PR 12: Fix cents", "Fix cents", "its title says fix"),
    ],
)
def test_a_branch_is_one_fix_though_its_test_is_in_another_commit(repo, message, title, why):
    merge, test, first, second = three_commits(repo, message)
    (fix,) = repo.history().fixes
    assert (fix.subject, fix.why, fix.commit) == (title, why, first)
    assert fix.commits == (merge, test, first, second)
    assert "tests/test_cart.py::test_total" in fix.tests


def test_a_feature_that_mends_its_own_mistakes_is_no_fix(repo):
    three_commits(repo, github("Add cents"))
    assert (repo.counted(), repo.history().untested) == ([], 0)


def test_the_size_is_that_of_the_net_change(repo):
    steps = [partial(repo.fix, "Try", change) for change in (LARGE, LARGE[::-1], TOTAL)]
    merge, *_ = repo.merge(github("Fix cents"), *steps)
    assert [fix.commit for fix in repo.history().fixes] == [merge]


def test_what_a_branch_took_from_the_main_line_is_not_its_own(repo):
    repo.git("checkout", "-b", "topic")
    repo.fix("Round", TOTAL)
    repo.git("checkout", "main")
    repo.fix("Add weight (#3)", LARGE, "tests/test_other.py")
    repo.git("checkout", "topic")
    repo.git("merge", "--no-edit", "main")
    repo.git("checkout", "main")
    repo.git("merge", "--no-ff", "-m", github("Fix cents"), "topic")
    assert repo.counted() == ["Fix cents"]


@pytest.mark.parametrize(
    "message",
    [
        "Merge branch 'develop'",
        "Merge branch '2.1.x'",
        "Merge branch 'main' of example.org:shop",
        github("Spring", "develop"),
    ],
)
def test_a_long_lived_branch_gives_each_of_its_fixes(repo, message):
    repo.merge(message, partial(repo.fix, "Fix the total", TOTAL), partial(repo.fix, "Fix the tax", TAX))
    assert repo.counted() == ["Fix the tax", "Fix the total"]


def test_so_does_one_that_is_known_only_by_the_pull_requests_in_it(repo):
    inner = partial(three_commits, repo, github("Fix cents"))
    repo.merge(github("Spring"), partial(repo.fix, "Fix the tax (#4)", TAX, "tests/test_tax.py"), inner)
    assert repo.counted() == ["Fix cents", "Fix the tax (#4)"]


@pytest.mark.parametrize(("number", "counted"), [(4, ["Cents"]), (5, ["Fix it (#4)", "Fix more (#5)"])])
def test_one_number_is_an_issue_and_two_are_squashed_pull_requests(repo, number, counted):
    steps = partial(repo.fix, "Fix it (#4)", TOTAL), partial(repo.fix, f"Fix more (#{number})", TAX)
    repo.merge(github("Cents"), *steps)
    assert repo.counted() == counted


@pytest.mark.parametrize("title", ["Various fixes", "This week"])
def test_a_batch_that_is_too_large_for_one_fix_gives_each_of_its_own(repo, title):
    changes = {"Weigh": LARGE, "Fix the total": TOTAL, "Fix the tax": TAX}
    repo.merge(github(title), *(partial(repo.fix, *step) for step in changes.items()))
    assert repo.counted() == ["Fix the tax", "Fix the total"]


def test_a_fix_is_listed_and_not_its_backport(repo):
    original = repo.fix("Fix the total", TOTAL)
    repo.git("checkout", "-b", "1.x", "HEAD^")
    repo.fix("[1.x] Fix the total", TOTAL)
    repo.git("checkout", "main")
    repo.git("merge", "--no-edit", "-s", "ours", "1.x")
    assert [fix.commit for fix in repo.history().fixes] == [original]


def test_a_reverted_merge_is_gone(repo):
    change = ("    rate = 19", "    if not price:\n        return price * rate\n    rate = 19")
    merge, _ = repo.merge(github("Fix the tax"), partial(repo.fix, "Free items", change))
    assert repo.counted() == ["Fix the tax"]
    repo.git("revert", "--no-edit", "-m1", merge)
    assert repo.counted() == []


@pytest.mark.parametrize(
    ("change", "files", "counts"),
    [
        (TOTAL, TEST, True),
        (TOTAL, {**TEST, "docs/changelog.rst": "Totals are rounded."}, True),
        (("    rate = 19", "    def _rate():\n        return 20\n    rate = _rate()"), TEST, True),
        (("def tax(price):", "def tax(price):\n    price = round(price, ndigits=2)"), TEST, True),
        (TOTAL, {"tests/test_cart.py": "cases = [1]\n"}, False),
        (TOTAL, {**TEST, "docs/totals.rst": "Totals are rounded."}, False),
        (TOTAL, {**TEST, "shop/cents.py": "_CENTS = 2\n"}, False),
        (("def tax(price):", "def duty(price):\n    return price / 9\n\n\ndef tax(price):"), TEST, False),
        (("def tax(price):", "def tax(price, free: bool = False):"), TEST, False),
    ],
)
def test_where_the_title_says_nothing_the_change_decides(repo, change, files, counts):
    repo.edit(*change)
    repo.commit("Cents in totals", files)
    assert reasons(repo) == ({"Cents in totals": BY_SHAPE} if counts else {})


def test_a_test_inside_the_module_counts_and_stays_when_the_fix_is_undone(repo):
    test = "def test_ship():\n" + "    assert ship(1) == 3\n" * 70
    repo.fix("Parcels", ("    return weight + 1\n", f"    return weight + 2\n\n\n{test}"), None)
    (fix,) = repo.history().fixes
    assert (fix.why, fix.tests) == (BY_SHAPE, ("shop/cart.py", "shop/cart.py::test_ship"))
    (fault,) = undone(repo)
    assert [(edit.original, edit.replacement) for edit in fault.edits] == [
        ("    return weight + 2\n", "    return weight + 1\n")
    ]


def test_code_that_is_only_named_like_a_test_is_none(repo):
    repo.fix("Add a check", ("def ship", "def test_weight"), None)
    repo.fix("Fix the check", ("weight + 1", "weight + 2"), None)
    assert (repo.counted(), repo.history().untested) == ([], 1)


def test_a_pattern_replaces_the_whole_rule(repo):
    repo.fix("Handle the tax", TAX, "tests/test_tax.py")
    repo.merge(
        github("Add cents"), partial(repo.commit, "Test", TEST), partial(repo.fix, "BUG: a", TOTAL, None)
    )
    write(repo.root, {"pytest.ini": "[pytest]\nfaultseed_history_pattern = ^BUG:"})
    assert reasons(repo) == {"Add cents": "matches history-pattern"}


@pytest.mark.parametrize("which", range(4))
def test_any_of_its_commits_shows_or_dismisses_a_pull_request(repo, capsys, which):
    commit = three_commits(repo, github("Fix cents"))[which]
    assert len(command_json(capsys, "show", commit[:10])[1]["edits"]) == 2
    assert undone(repo, dismissed=commit.__eq__) == ()
    # As an earlier release wrote it.
    line = '{"format": "faultseed-ledger", "version": 1, "time": "2020-01-01T00:00:00Z", "event": "dismissed"'
    write(repo.root, {".faultseed/ledger.jsonl": f'{line}, "fault": "{commit}"}}\n'})
    data = command_json(capsys, "history")[1]
    assert (data["tested_fixes"], len(data["dismissed_commits"])) == (0, 1)


def test_the_command_says_why_each_fix_counts(repo, capsys):
    repo.fix("Don't drop cents", TOTAL)
    assert command_json(capsys, "history")[1]["tested_commits"][0]["why"] == 'its title says "don\'t"'
    main(["history"])
    assert "Don't drop cents  (its title says \"don't\")" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("title", "branch", "body", "is_fix"),
    [
        ("fix(cart)!: round totals", "", "", True),
        ("BUG: overflow in sum", "", "", True),
        ("Fix formatting of CASE statements", "", "", True),
        ("Handle empty input", "", "", True),
        ("parser: avoid an endless loop", "", "", True),
        ("Add a check", "fix_12", "", True),
        ("Empty carts (#12)", "", "* Add a test\n\n* Fix the crash\n\n* Tidy", True),
        ("Vouchers (#13)", "", "* Take vouchers\n\n* Fix the crash", False),
        ("Add vouchers (#14)", "", "* Fix the crash", False),
        ("Vouchers", "", "Fixes #12", False),
        ("[2.x] cart: allow handling of vouchers", "", "", False),
        ("Refactor to avoid a copy", "", "", False),
        ("Correct a typo", "fix-12", "", False),
        ("Spelling", "fix-docs", "", False),
        ("feat(cart): fixed-price items, fixes #3", "", "", False),
        ("chore: fix the release script", "", "", False),
        ("test: fix a flaky test", "", "", False),
        ("fix(deps): update numpy", "", "", False),
        ('Revert "Fix the total"', "revert-7-fix-total", "", False),
        ("fixup! Fix the total", "", "", False),
        ("Fix formatting", "", "", False),
        ("Fix mypy errors", "", "", False),
        ("A prefix for the debug fixture", "", "", False),
    ],
)
def test_words(title, branch, body, is_fix):
    request = PullRequest(Commit("c0ffee", ("beef",), 0, 0, title, body), title, branch)
    assert bool(request.why_a_fix(None)) is is_fix
