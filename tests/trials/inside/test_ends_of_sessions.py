"""pytest can fail though no test function does, and a later pytest may lack our private names."""

import re
import shutil
from pathlib import Path

import _pytest
import pytest

CODE = {"fees.py": "def fee():\n    return 7  # caught\n\ndef note():\n    return 3  # missed\n"}


def noting(then):
    test = f"""
        import threading, time, warnings, pytest, fees

        def test_note():
            fees.note()

        def test_fee(request):
            if fees.fee() != 7:
                {then}
    """
    return CODE | {"test_fees.py": test}


@pytest.mark.parametrize(
    "then",
    [
        "request.session.shouldfail = 'no'",
        "request.session.shouldstop = 'no'",
        "request.session.testsfailed += 1",
    ],
)
def test_a_test_that_fails_the_session_and_not_itself(project, then):
    project.write(noting(then)).check_marks()


@pytest.mark.skipif(pytest.version_tuple < (9, 1), reason="the option is new in pytest 9.1")
def test_too_many_warnings(project):
    project.write(noting("warnings.warn('odd')")).check_marks("--max-warnings=0")


def test_a_thread_that_never_ends_is_waited_out_once(project, tmp_path):
    log = tmp_path / "waits"
    then = f"open({str(log)!r}, 'a').write('x'); threading.Thread(target=threading.Event().wait).start()"
    result = project.write(noting(then)).check_marks(f"--faultseed-writable={log}")
    assert [seed["cause"] for seed in result.seeds_on("return 7")] == ["timeout"]
    assert log.read_text() == "xxx"  # a suspicion by a shortcut, one by plain pytest, and the verdict


def test_an_item_that_is_no_function_meets_every_seed(project):
    conftest = """
        import os, pytest

        class Size(pytest.Item):
            def runtest(self):
                assert os.path.getsize("fees.py") < 45

        def pytest_collection_modifyitems(session, items):
            items.append(Size.from_parent(session, name="size"))
    """
    files = {
        "fees.py": "def fee():\n    return 99  # caught\n".ljust(44, "#"),
        "test_fees.py": "import fees\n",
    }
    project.write(files, {"conftest.py": conftest}).check_marks()


@pytest.mark.parametrize("reported", [0.0, 1e9])
def test_time_limits_do_not_come_from_reported_durations(project, reported):
    files = {
        "steps.py": "def steps(limit):\n    while limit:\n        limit -= 2  # caught\n",
        "conftest.py": f"""
            import pytest

            @pytest.hookimpl(wrapper=True)
            def pytest_runtest_makereport():
                report = yield
                report.duration = {reported}
                return report
        """,
        "test_steps.py": "import time, steps\ndef test_steps():\n    time.sleep(0.02)\n    steps.steps(2)",
    }
    result = project.write(files).seed("--faultseed-hits=1")
    assert "timeout" in [seed["cause"] for seed in result.run["seeds"]]
    assert 0.02 <= result.run["tests"][0]["duration"] < 1e6


@pytest.mark.parametrize(
    ("name", "noticed"),
    [
        ("_excinfo", False),
        ("xml_key", False),
        ("catching_logs", True),
        ("_fixtureinfo", True),
        ("_setupstate", True),
    ],
)
def test_a_pytest_that_has_renamed_a_private_name(project, tmp_path, name, noticed):
    later = shutil.copytree(Path(_pytest.__file__).parent, tmp_path / "later/_pytest")
    for file in later.rglob("*.py"):
        if name in (text := file.read_text(encoding="utf-8")):
            file.write_text(re.sub(rf"\b{name}\b", f"{name}_renamed", text), encoding="utf-8")
    project.environment["PYTHONPATH"] = str(later.parent)
    test = """
        import unittest, fees

        class TestFees(unittest.TestCase):
            def test_fee(self):
                fees.note()
                self.assertEqual(fees.fee(), 7)
    """
    junit = tmp_path / "junit.xml"
    result = project.write(CODE, {"test_fees.py": test}).check_marks(f"--junitxml={junit}")
    assert result.said.count("by its public API alone") == noticed
    assert "faultseed_random_state" in junit.read_text()


def test_an_exit_handler_that_only_the_seed_registers(project):
    project.write(noting("import atexit, os; atexit.register(os._exit, 3)")).check_marks()


def test_under_xdist_the_end_of_a_worker_is_no_detection(project):
    files = noting("import atexit, os; atexit.register(os._exit, 3)")
    files["fees.py"] = files["fees.py"].replace("# caught", "# missed")
    project.use("xdist.plugin").write(files).check_marks("-n1")
