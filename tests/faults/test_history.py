import shutil
from datetime import date

import pytest

from pytest_faultseed.cli import main
from pytest_faultseed.common.files import cache_folder
from pytest_faultseed.faults.history import forecast
from pytest_faultseed.faults.history.forecasting import day_of, forecast_with_fixes
from pytest_faultseed.faults.history.repository import OutOfTimeError, Repository
from pytest_faultseed.faults.history.subjects import announces_fix
from tests.faults.helpers import command_json, commit, git, write

ODD_NAME = "src/shop/café & co.py"


def module(fixed, quote="'"):
    return "".join(f"value_{n} = {quote}text {n}{quote} * {2 if n < fixed else 1}\n" for n in range(40))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Six fixes to lines written in January 2018, among commits that only look like fixes."""
    folder = tmp_path_factory.mktemp("history")
    git(folder, "init")
    files = {
        "shop/cart.py": module(0),
        "shop/gone.py": "a = 1\n",
        "pytest.ini": "",
        "shop/__init__.py": "#\n",
    }
    commit(folder, "Start", "2018-01-01", files)
    commit(folder, "Fix the first value", "2018-06-01", {"shop/cart.py": module(1)})
    commit(folder, "Fix a module that will go", "2018-07-01", {"shop/gone.py": "a = 2\n"})
    git(folder, "rm", "shop/gone.py")
    commit(folder, "Drop it", "2018-07-15")
    commit(folder, "Fix the suite", "2018-08-01", {"tests/test_cart.py": "b = 1\n", "setup.py": "c = 1\n"})
    commit(folder, "Fix typo", "2018-09-01", {"shop/__init__.py": "# shop\n"})
    commit(folder, "Fix by a rewrite", "2018-10-01", {"shop/big.py": "d = 1\n" * 61})
    (folder / "src").mkdir()
    git(folder, "mv", "shop", "src/shop")
    commit(folder, "Move", "2019-01-01")
    git(folder, "mv", "src/shop/cart.py", ODD_NAME)
    commit(folder, "Rename", "2019-01-15")
    reformat = commit(folder, "Change quotes", "2019-02-01", {ODD_NAME: module(1, '"')})
    write(folder, {".git-blame-ignore-revs": f"# quotes\n{reformat}\n{'0' * 40}\nnonsense\n"})
    for fixed in range(2, 6):
        commit(folder, f"Fix crash {fixed} \x1b[2J", f"2020-0{fixed}-01", {ODD_NAME: module(fixed, '"')})
    return folder


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    folder = shutil.copytree(original, tmp_path / "project")
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("sources", [["src/shop"], None])
def test_fixes_are_dated_across_moves_and_ignored_commits(project, sources):
    result, fixes = forecast_with_fixes(project, sources, 3, None, None, 60)
    assert result.fixes == 6
    assert [day_of(fix.written) for fix in fixes] == ["2018-01-01"] * 6
    assert result.lower < result.expected < result.upper


def test_a_project_in_a_subfolder_counts_only_its_own_fixes(project):
    commit(project, "Fix another project", "2020-06-01", {"other/code.py": "e = 1\n"})
    assert forecast(project / "src", ["shop"]).fixes == 6
    assert forecast(project, None).fixes == 7


def test_git_settings_change_nothing(project, original):
    settings = {
        "diff.noprefix": "true",
        "diff.renames": "false",
        "diff.interHunkContext": "9",
        "color.ui": "always",
        "log.follow": "true",
        "log.showSignature": "true",
        "blame.ignoreRevsFile": "absent",
        "i18n.logOutputEncoding": "UTF-16",
    }
    for name, value in settings.items():
        git(project, "config", name, value)
    assert forecast(project, ["src/shop"]) == forecast(original, ["src/shop"])


def test_a_past_date_sees_no_later_commit(project, capsys):
    _, before = command_json(capsys, "history", "--at", "2020-04-01")
    git(project, "reset", "--hard", "HEAD^")
    assert command_json(capsys, "history", "--at", "2020-04-01")[1] == before
    assert (before["fixes"], before["commits"][0]["fixed"]) == (5, "2020-04-01")
    assert before["expected"] > 0


def test_a_commit_from_a_wrong_clock_changes_nothing(project):
    expected = forecast(project, None)
    commit(project, "Tidy", "2099-01-01")
    assert forecast(project, None, seconds=1e300) == expected


def test_a_fix_picked_onto_two_branches_counts_once(project):
    tip = git(project, "rev-parse", "HEAD")
    git(project, "checkout", "-b", "stable", "HEAD^")
    git(project, "cherry-pick", tip, date="2020-06-01")
    git(project, "merge", "--no-edit", tip, date="2020-06-02")
    assert forecast(project, None).fixes == 6


def test_the_command_shows_the_commits_and_takes_the_projects_pattern(project, capsys):
    main(["history"])
    assert r"2020-05-01  2018-01-01  Fix crash 5 \x1b[2J" in capsys.readouterr().out
    write(project, {"pytest.ini": "[pytest]\nfaultseed_history_pattern = crash [23]"})
    _, data = command_json(capsys, "history")
    assert (data["fixes"], data["expected"]) == (2, None)
    assert "Too few" in data["note"]


def allow_calls(monkeypatch, allowed):
    """Runs out of time after so many calls of git, which no clock would do reproducibly."""
    calls, ask = [], Repository.ask

    def counted(self, *arguments, **options):
        calls.append(arguments)
        if len(calls) > allowed:
            raise OutOfTimeError
        return ask(self, *arguments, **options)

    monkeypatch.setattr(Repository, "ask", counted)
    return calls


def test_bounded_runs_say_so_and_add_up_to_the_whole(project, original, monkeypatch):
    whole = forecast(original, None)
    assert "bounded" in forecast(project, None, seconds=1e-9).note
    calls = allow_calls(monkeypatch, 6)
    assert "bounded" in forecast(project, None).note
    calls.clear()
    assert forecast(project, None) == whole
    calls.clear()
    assert forecast(project, None) == whole
    assert len(calls) == 1


def test_a_damaged_or_unwritable_cache_changes_nothing(project, monkeypatch):
    expected = forecast(project, None)
    (file,) = cache_folder(project).iterdir()
    file.write_bytes(file.read_bytes().replace(b"15", b"14"))
    assert forecast(project, None) == expected
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))
    assert forecast(project, None) == expected


def test_each_lack_of_history_gets_a_line(project, tmp_path, monkeypatch):
    git(project, "config", "uploadpack.allowFilter", "true")
    git(tmp_path, "clone", "--depth=2", project.as_uri(), "shallow")
    git(tmp_path, "clone", "--filter=blob:none", project.as_uri(), "partial")
    git(tmp_path, "init", "empty")
    git(tmp_path, "init", "young")
    for fixed in range(6):
        commit(tmp_path / "young", f"Fix {fixed}", "2020-01-01", {"m.py": module(fixed)})
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    remedies = {
        "shallow": "--unshallow",
        "partial": "--filter",
        "empty": "no commits",
        "young": "too short",
        ".": "not a git repository",
    }
    for name, remedy in remedies.items():
        result = forecast(tmp_path / name, None)
        assert result.expected is None
        assert remedy in result.note
    assert forecast(project, None, at=date(1, 1, 1)).fixes == 0
    monkeypatch.setenv("PATH", "")
    assert "install git" in forecast(project, None).note


@pytest.mark.parametrize(
    ("subject", "is_fix"),
    [
        ("fix(parser): keep comments", True),
        ("BUG: overflow in sum", True),
        ("Handle empty input (fixes #12)", True),
        ("Fix formatting of CASE statements", True),
        ("Fix formatting", False),
        ("docs: fix a link", False),
        ("Fix mypy errors", False),
        ("Add a prefix to the debug fixture", False),
    ],
)
def test_subjects(subject, is_fix):
    assert announces_fix(subject, None) is is_fix
