"""The forecast from the count of fixes."""

from dataclasses import replace
from datetime import date

import pytest
from scipy import stats

from pytest_faultseed.cli import main
from pytest_faultseed.faults.history import forecast
from pytest_faultseed.faults.history.forecasting import SHAPE, forecast_from, limits
from tests.faults.helpers import command_json, commit, git, write
from tests.reports.helpers import make_history


def module(fixed):
    return "".join(f"value_{n} = 'text {n}' * {2 if n < fixed else 1}\n" for n in range(40))


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Six fixes, a month apart. The first two have a test."""
    folder = tmp_path / "project"
    git(tmp_path, "init", "project")
    commit(
        folder, "Start", "2018-01-01", {"shop/cart.py": module(0), "shop/__init__.py": "", "pytest.ini": ""}
    )
    for fixed in range(1, 7):
        files = {"shop/cart.py": module(fixed), "tests/test_cart.py": f"case = {min(fixed, 2)}\n"}
        commit(folder, f"Fix crash {fixed} \x1b[2J", f"2020-0{fixed}-01", files)
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("mean", [0.01, 0.7, 9, 250, 20_000])
@pytest.mark.parametrize("shape", [SHAPE, 2.5])
def test_limits_are_negative_binomial_quantiles(mean, shape):
    assert limits(mean, shape) == tuple(stats.nbinom.ppf([0.025, 0.975], shape, shape / (shape + mean)))


def test_it_is_in_proportion_to_the_fixes_with_a_test_or_without():
    few = make_history(10, untested=0)
    tenfold = pytest.approx(10 * forecast_from(few, 3).expected)
    assert forecast_from(replace(few, untested=90), 3).expected == tenfold
    assert forecast_from(replace(few, sampled=0.1), 3).expected == tenfold


def test_longer_horizons_give_more_but_ever_less_so():
    one, two, three = (forecast_from(make_history(10), years).expected for years in (1, 2, 3))
    assert one > two - one > three - two > 0


def test_the_function_and_the_command_agree(project, capsys):
    result = forecast(project, ["shop"], horizon=2)
    _, data = command_json(capsys, "history", "--horizon", "2", "--seconds", "5")
    assert (result.fixes, data["fixes"], data["tested_fixes"]) == (6, 6, 2)
    assert data["lower"] < data["expected"] == result.expected < data["upper"]


def test_a_past_date_sees_no_later_commit(project, capsys):
    _, before = command_json(capsys, "history", "--at", "2020-05-01")
    git(project, "reset", "--hard", "HEAD^")
    assert command_json(capsys, "history", "--at", "2020-05-01")[1] == before
    assert (before["fixes"], before["commits"][0]["fixed"]) == (5, "2020-05-01")
    assert before["expected"] > 0


def test_the_command_shows_the_commits_and_takes_the_projects_pattern(project, capsys):
    main(["history"])
    assert r"2020-06-01  Fix crash 6 \x1b[2J  (its title says fix)" in capsys.readouterr().out
    write(project, {"pytest.ini": "[pytest]\nfaultseed_history_pattern = crash [23]"})
    _, data = command_json(capsys, "history")
    assert (data["fixes"], data["expected"]) == (2, None)
    assert "Too few" in data["note"]


def test_each_lack_of_history_gets_a_line(project, monkeypatch):
    assert "too short" in forecast_from(make_history(10, days=30), 3).note
    assert "later date" in forecast(project, None, at=date(1, 1, 1)).note
    monkeypatch.setenv("PATH", "")
    assert "install git" in forecast(project, None).note
