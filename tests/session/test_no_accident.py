"""No gate passes by accident."""

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.faults.ledger.book import why_missing
from pytest_faultseed.settings import loading
from tests.projects import CHECKOUT

GATE = "--faultseed-max-remaining=1e9"
LEDGER = ".faultseed/ledger.jsonl"
ENTRIES = (CHECKOUT / "tests/faults/ledger-v1.jsonl").read_bytes()


def commit(project):
    project.git("init", "-b", "main")
    project.git("add", ".")
    project.git("commit", "-m", "Start")
    return project


def test_a_ledger_that_is_named_must_be_there_unless_the_run_records(calc):
    result = calc.seed(GATE, "--faultseed-fail-over=1e9", "--faultseed-ledger=typo.jsonl")
    assert result.status == 1 and "The ledger typo.jsonl is not there" in result.said
    assert [gate["passed"] for gate in result.run["gates"]] == [False, False]
    assert calc.seed(GATE, "--faultseed-ledger=new.jsonl", "--faultseed-record").status == 0


def test_a_tracked_ledger_that_was_deleted_fails_even_a_run_that_records(calc):
    commit(calc.write({LEDGER: ENTRIES})).git("rm", LEDGER)
    result = calc.seed(GATE, "--faultseed-record")
    assert result.status == 1 and f"git tracks the ledger {LEDGER}" in result.said


def test_a_tracked_ledger_may_grow_but_not_shrink(project):
    path = commit(project.write({LEDGER: ENTRIES})).root / LEDGER
    path.write_bytes(b"\n".join(reversed(ENTRIES.splitlines())) + b"\n" + ENTRIES)
    assert why_missing(path, project.root, True) is None
    path.write_bytes(b"")
    assert "faults that are committed in it" in why_missing(path, project.root, False)
    assert why_missing(project.root / "never.jsonl", project.root, False) is None


def test_a_gate_in_a_file_given_with_c(calc):
    result = calc.write({"ci.toml": "[tool.faultseed]\nfail-under = 90\n"}).seed("-c", "ci.toml")
    assert (
        result.status == 1 and "20% of the seeds are detected (1 of 5), below the required 90%" in result.said
    )


def test_a_toml_file_with_a_name_like_pytests_own(project):
    path = project.write({"pytest.ci.toml": "[tool.pytest.ini_options]\nfaultseed_fail_under = 9"}).root
    assert loading.read(path, path / "pytest.ci.toml", path)["fail-under"].texts == ("9",)


def test_a_file_given_with_c_that_moves_the_rootdir_leaves_the_projects_settings(project):
    project.write({"pyproject.toml": "[tool.faultseed]\nfail-under = 90\n", "../ci/pytest.ini": ""})
    folder = project.root.parent / "ci"
    assert loading.read(folder, folder / "pytest.ini", project.root)["fail-under"].texts == ("90",)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("pyproject.toml", "[tool.pytest-faultseed]\nfail-over = 0", r"Name the table \[tool.faultseed\]"),
        ("pyproject.toml", "[tool.pytest_faultseed]\nfail-over = 0", "nothing reads"),
        ("pyproject.toml", "[tool.pytest.faultseed]\nfail-over = 0", "nothing reads"),
        ("pyproject.toml", "[faultseed]\nfail-over = 0", "nothing reads"),
        ("pyproject.toml", "[tool.pytest.ini_options]\nfaultseed_fail_over = 0", "has no effect"),
        ("pytest.ini", "[pytest]\n[faultseed]\nfail-over = 0", "nothing reads"),
        ("pytest.ini", "[pytest]\nfaultseed-fail-over = 0", r"Did you mean faultseed_fail_over\?"),
        ("pytest.ini", "[pytest]\nfaultseed_failunder = 0", r"Did you mean faultseed_fail_under\?"),
        ("pytest.ini", "[pytest]\nfaultseed = 50", "Pass --faultseed=50"),
        ("setup.cfg", "[tool:faultseed]\nfail-over = 0", "nothing reads"),
        ("tox.ini", "[pytest]\nfaultseed_fail_over = 0", "Move it to pytest's section of .*pytest.ini"),
        ("pytest.ini", "[pytest]\n[flake8]\nfaultseed_baseline = a", r"no effect in \[flake8\]"),
    ],
)
def test_a_setting_that_nothing_would_read_is_refused(project, name, text, message):
    with pytest.raises(InputError, match=message):
        loading.read(project.write({name: text}).root, project.root / "pytest.ini")


def test_a_table_that_only_mentions_us_is_left_alone(project):
    text = "[tool.uv.sources]\npytest-faultseed = {path = 'vendor'}\n[tool.tox.env.faultseed]\nx = 1\n"
    project.write({"pyproject.toml": text, "tox.ini": "[testenv:faultseed]\n"})
    assert loading.read(project.root, project.root / "pytest.ini") == {}


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        pytest.param(
            ["@outer"], 4, marks=pytest.mark.skipif(pytest.version_tuple < (8, 2), reason="no @files")
        ),
        (["-o", "faultseed_fail_under=90"], 4),
        (["--faultseed-baseline", "main.json"], 4),
        (["--faultseed-baseline=off"], 0),
        (["--faultseed=5", "--faultseed-fail-under=0.9"], 4),
    ],
)
def test_a_gate_that_could_not_fail_is_refused(calc, arguments, status):
    del calc.environment["PYTEST_ADDOPTS"]
    result = calc.write({"outer": "-q\n@inner\n", "inner": "--faultseed-fail-over=5\n"}).pytest(*arguments)
    assert result.status == status and ("faultseed:" in result.output) == bool(status)


@pytest.mark.parametrize(
    "conftest",
    [
        "def pytest_sessionfinish(session, exitstatus):\n    session.exitstatus = 0",
        "def pytest_configure():\n    pytest.exit('nothing to do', returncode=0)",
        "def pytest_sessionstart():\n    pytest.exit('nothing to do', returncode=0)",
        "def pytest_cmdline_main():\n    return 0",
        "def pytest_unconfigure():\n    sys.exit(0)",
        "sys.exit()",
    ],
)
def test_a_conftest_cannot_turn_an_open_gate_into_success(calc, conftest):
    result = calc.write({"conftest.py": f"import pytest, sys\n{conftest}\n"}).seed(GATE, "-k", "nothing")
    assert result.status == 1 and "the exit status is 1 and not 0" in result.said


def test_without_a_gate_the_conftest_has_its_way(calc):
    calc.write({"conftest.py": "def pytest_sessionfinish(session):\n    session.exitstatus = 0\n"})
    assert calc.seed("-k", "nothing").status == 0
