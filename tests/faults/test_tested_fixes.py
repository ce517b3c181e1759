"""Which commits count as tested fixes that still stand."""

import json
import shutil

import pytest

from pytest_faultseed.cli import main
from pytest_faultseed.commands.history import all_fixes
from pytest_faultseed.faults.history.counting import Project, count_fixes
from pytest_faultseed.settings.loading import project_settings
from tests.faults.helpers import command_json, git, write
from tests.faults.shop_repo import CART, LABEL, TAX, TOTAL, Repo, start


@pytest.fixture
def repo(tmp_path, monkeypatch):
    repo = start(tmp_path / "repo", tmp_path / "repo")
    monkeypatch.chdir(repo.root)
    return repo


def test_a_fix_needs_no_other_purpose_a_test_and_a_small_change_to_the_code(repo):
    wanted = repo.fix("Fix the total", TOTAL)
    repo.fix("Fix the label", LABEL, test=None)
    repo.fix("Allow a higher tax", TAX)
    repo.fix("Fix a comment's claim", ("class Cart:", 'class Cart:\n    """Holds items."""\n    # and more'))
    repo.fix("Fix by a rewrite", ("    return weight", "    weight += 2\n" * 61 + "    return weight"))
    repo.commit("Fix the script", {"setup.py": "version = 2\n", "tests/test_setup.py": "x = 1\n"})
    history = repo.history()
    (fix,) = history.fixes
    assert (fix.commit, fix.path, fix.line) == (wanted, "shop/cart.py", 5)
    assert fix.tests == ("tests/test_cart.py", "tests/test_cart.py::test_1")
    assert (history.untested, history.lines, history.days) == (1, 71, 2191)


@pytest.mark.parametrize(
    "test", ["tests/cases/empty.txt", "shop/tests.py", "testing/cart.py", "check_cart.py"]
)
def test_tests_of_any_layout_count_even_after_their_deletion(repo, test):
    repo.commit("Configure", {"pytest.ini": "[pytest]\npython_files = check_*.py\n"})
    repo.fix("Fix the total", TOTAL, test)
    assert repo.counted() == ["Fix the total"]
    repo.git("rm", test)
    repo.commit("Drop the test")
    assert repo.counted() == ["Fix the total"]


def test_a_doctest_is_a_test_and_a_deleted_or_moved_test_is_none(repo):
    repo.commit("Test", {"tests/test_old.py": "x = 1\n", "tests/test_moved.py": "y = 1\n"})
    repo.git("rm", "tests/test_old.py")
    repo.git("mv", "tests/test_moved.py", "tests/test_new.py")
    repo.fix("Fix the total", TOTAL, test=None)
    repo.fix(
        "Fix the tax", ("    rate = 19", '    """\n    >>> tax(1)\n    20\n    """\n    rate = 20'), test=None
    )
    assert repo.counted() == ["Fix the tax"]


@pytest.mark.parametrize(
    "later", ["return weight + 20", "return weight + 2 + 1", "return max(weight + 2, 0)"]
)
def test_a_fix_that_was_overwritten_is_gone_though_its_line_stands_elsewhere(repo, later):
    repo.fix("Fix shipping", ("return weight + 1", "return weight + 2"))
    repo.edit("return weight + 2", f"{later}\n\n\ndef other(weight):\n    return weight + 2")
    repo.commit("Rework")
    assert repo.counted() == []


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        (("'Item '", "'Item'"), True),
        (("return 'Item ' + name", 'return "Item "+name  # sic'), False),
        (("sum(prices)", "sum(\n            prices,\n        )"), False),
    ],
)
def test_a_space_in_a_string_is_code_and_other_layout_is_not(repo, change, counts):
    repo.fix("Fix the cart", change)
    assert bool(repo.counted()) is counts


def test_a_reverted_fix_is_gone_until_it_is_applied_again(repo):
    change = ("    rate = 19", "    if not price:\n        return price * rate\n    rate = 19")
    repo.git("revert", "--no-edit", repo.fix("Fix the tax", change))
    assert repo.counted() == []
    repo.git("revert", "--no-edit", "HEAD")
    assert repo.counted() == ["Fix the tax"]


def test_a_fix_undone_by_hand_and_made_again_counts_once(repo):
    repo.fix("Fix the tax", TAX)
    repo.fix("Go back", TAX[::-1])
    repo.fix("Fix the tax for good", TAX)
    assert repo.counted() == ["Fix the tax for good"]


def test_a_fix_on_two_branches_counts_once(repo):
    picked = repo.fix("Fix the total", TOTAL)
    repo.git("checkout", "-b", "stable", "HEAD^")
    repo.git("cherry-pick", "-x", picked)
    repo.git("commit", "--amend", "-m", "[1.x] Fix the total")
    repo.git("merge", "--no-edit", "main")
    assert len(repo.counted()) == 1


def test_a_squashed_branch_is_one_fix(repo):
    repo.git("checkout", "-b", "topic")
    repo.commit("Add a failing test", {"tests/test_cart.py": "def test_total():\n    assert 0\n"})
    repo.fix("Fix the total", TOTAL, test=None)
    repo.fix("Fix the label too", LABEL, test=None)
    repo.git("checkout", "main")
    repo.git("merge", "--squash", "topic")
    repo.git("commit", "--no-edit")
    assert repo.counted() == ["Fix the total"]


def test_fixes_outlast_moves_renames_and_reformatting(repo):
    for name, change in (("total", TOTAL), ("label", LABEL), ("tax", TAX)):
        repo.fix(f"Fix the {name}", change)
    repo.fix("Fix shipping", ("return weight + 1", "return max(weight,\n               5) + 1"))
    before = repo.counted()
    repo.git("rm", "-r", "shop")
    reformatted = {
        "src/shop/__init__.py": "",
        "src/shop/basket.py": """
            class Basket:
              def total(self, prices):
                return round(
                  sum(prices),
                  2,
                )
              def label(self, name):
                return "Item {}".format(name.strip(), "x")  # tidy
        """,
        "src/shop/costs.py": "def vat(price):\n  rate=20\n  return price*rate\n"
        "def ship(weight):\n  return max(weight, 5) + 1\n",
    }
    write(repo.root, reformatted)
    assert repo.counted() == before
    repo.commit("Lay it out anew")
    assert repo.counted() == before and len(before) == 4


def test_a_line_is_found_after_it_is_both_moved_out_of_its_function_and_wrapped(repo):
    repo.fix("Fix the total", ("return sum(prices)", "return sum(p for p in prices if p > 0)"))
    repo.edit("return sum(p for p in prices if p > 0)", "return add(prices)")
    repo.commit(
        "Extract", {"shop/sums.py": "def add(prices):\n  return sum(\n  p for p in prices if p > 0\n  )"}
    )
    assert repo.counted() == ["Fix the total"]


def test_a_reformatting_that_calls_itself_a_fix_is_none(repo):
    repo.fix("Fix the label", LABEL)
    repo.fix("Fix quotes everywhere", ("'", '"'))
    repo.fix("Fix the precedence", ("return weight + 1", "return (weight + 1)"))
    assert repo.counted() == ["Fix the label", "Fix the precedence"]


def test_only_the_seeded_files_count(tmp_path):
    ours = start(tmp_path / "repo", tmp_path / "repo/café & co")
    theirs = Repo(ours.top, ours.top / "other")
    ours.edit(*TAX)
    ours.fix("Fix our total", TOTAL)
    theirs.commit("Start another", {"shop/cart.py": CART.replace(*LABEL)})
    ours.edit(*LABEL)
    theirs.fix("Add a copy", LABEL[::-1])
    theirs.fix("Fix their label", LABEL)
    assert [(fix.subject, fix.path) for fix in ours.history().fixes] == [("Fix our total", "shop/cart.py")]
    ours.commit("Exclude", {"pytest.ini": "[pytest]\nfaultseed_exclude = shop/cart.py", "shop/b.py": CART})
    assert ours.counted() == []


def test_git_settings_attributes_and_line_endings_change_nothing(repo):
    repo.fix("Fix the total", TOTAL)
    repo.fix("Fix the tax", TAX)
    expected = repo.history()
    settings = "diff.noprefix=true diff.renames=copies color.ui=always diff.context=9 log.showSignature=true"
    for setting in f"{settings} i18n.logOutputEncoding=UTF-16 diff.algorithm=patience".split():
        repo.git("config", *setting.split("="))
    cart = repo.root / "shop/cart.py"
    cart.write_bytes(cart.read_bytes().replace(b"\n", b"\r\n"))
    for attribute in ("diff=python", "-diff", "diff=other"):
        write(repo.root, {".gitattributes": f"*.py {attribute}\n"})
        assert repo.history() == expected


def test_a_long_history_is_sampled_the_same_way_each_time(repo):
    text = ""
    for number in range(24):
        text += f"def step_{number}(x):\n    return x + {number}\n"
        repo.commit(f"Fix {number}", {"steps.py": text, f"tests/test_{number}.py": f"x = {number}\n"})
    project = Project(repo.root, {"steps.py": text})
    sample = count_fixes(project, most=6)
    assert (len(sample.fixes), sample.sampled, sample.tested_fixes) == (6, 0.25, 24)
    assert {fix.commit for fix in sample.fixes} < {fix.commit for fix in count_fixes(project, most=7).fixes}


def test_each_lack_of_history_still_gives_the_size_and_a_remedy(repo, tmp_path, monkeypatch):
    repo.fix("Fix the total", TOTAL)
    repo.fix("Fix the tax", TAX)
    repo.git("config", "uploadpack.allowFilter", "true")
    git(tmp_path, "clone", "--depth=1", repo.top.as_uri(), "shallow")
    git(tmp_path, "clone", "--filter=blob:none", repo.top.as_uri(), "partial")
    for name in ("unpacked", "repo/downloads/unpacked", "empty"):
        shutil.copytree(tmp_path / "shallow", tmp_path / name, ignore=shutil.ignore_patterns(".git"))
    git(tmp_path, "init", "empty")
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    remedies = {
        "shallow": "--unshallow",
        "partial": "--filter",
        "unpacked": "not a git repository",
        "repo/downloads/unpacked": "does not track",
        "empty": "no commits",
    }
    for name, remedy in remedies.items():
        history = all_fixes(project_settings(tmp_path / name)).history
        assert (history.lines, history.fixes) == (10, ())
        assert remedy in history.unusable


def test_the_command_counts_as_of_a_past_day(repo, capsys):
    repo.fix("Fix the total", TOTAL)
    repo.fix("Fix the tax \x1b[2J", TAX)
    repo.fix("Drop the rounding", TOTAL[::-1])
    (repo.root / "src").mkdir()
    repo.git("mv", "shop", "src")
    repo.commit("Move", {"pytest.ini": "[pytest]\nfaultseed_source = src/shop\n"})
    days = ("2000-01-01", "2001-12-31", "2002-12-31", "2003-12-31", "2004-12-31")
    counts = [command_json(capsys, "history", "--at", day)[1]["tested_fixes"] for day in days]
    assert counts == [0, 0, 1, 2, 1]
    main(["history"])
    assert r"2003-06-01  Fix the tax \x1b[2J" in capsys.readouterr().out
    repo.git("rebase", "--root", "--force-rebase")  # only the authors' dates are left
    assert [command_json(capsys, "history", "--at", day)[1]["tested_fixes"] for day in days] == counts


def test_a_wrong_fix_can_be_dismissed(repo, capsys):
    wrong = repo.fix("Fix the total", TOTAL)
    repo.fix("Fix the tax", TAX)
    ledger = repo.root / ".faultseed/ledger.jsonl"
    assert command_json(capsys, "ledger", "dismiss", wrong[:10], "0000000")[0] == 2
    assert not ledger.exists()
    assert command_json(capsys, "ledger", "dismiss", wrong[:10], "--reason", "a feature")[0] == 0
    assert json.loads(ledger.read_text())["fault"] == wrong
    data = command_json(capsys, "history")[1]
    assert data["tested_fixes"] == 1
    assert [[one["subject"] for one in data[key]] for key in ("tested_commits", "dismissed_commits")] == [
        ["Fix the tax"],
        ["Fix the total"],
    ]
