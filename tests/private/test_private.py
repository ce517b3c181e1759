"""What `private` assumes of pytest, Hypothesis, coverage and CPython."""

import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from pytest_faultseed.private import interpreter, pytest_internals
from pytest_faultseed.trials.runs import launch


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


def test_interpreter_flags():
    flags = python(
        "-O",
        "-Werror",
        "-Xwarn_default_encoding",
        "-Xours=on",
        "-c",
        "from pytest_faultseed.private.interpreter import *; print(interpreter_flags())",
    )
    assert all(repr(flag) in flags for flag in ("-O", "-Werror", "warn_default_encoding", "ours=on"))


def test_frames():
    assert interpreter.current_frame(0).f_code.co_name == "test_frames"
    assert threading.get_ident() in interpreter.current_frames()


def test_waiting_for_threads():
    start = "import threading; threading.Timer(0.05, print, ['thread']).start()"
    wait = "from pytest_faultseed.private.interpreter import *; wait_for_threads(); print('main')"
    assert python("-c", f"{start}; {wait}") == "thread\nmain\n"


def test_the_tracer_fills_the_same_sets_after_they_are_emptied(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import coverage\n"
        "from pytest_faultseed.private.interpreter import traced_lines\n"
        "def first(): pass\n"
        "def second(): pass\n"
        "tracer = coverage.Coverage(data_file=None, config_file=False)\n"
        "tracer.start()\n"
        "first()\n"
        "(lines,) = [lines for file, lines in traced_lines(tracer).items() if file.endswith('script.py')]\n"
        "print(3 in lines); lines.clear(); second(); first(); print(sorted(lines))\n"
    )
    assert python(str(script)) == "True\n[3, 4]\n"


def test_hypothesis_ends_at_the_first_failing_example(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "import pytest\n"
        "from hypothesis import given, settings, strategies\n"
        "@settings(database=None, derandomize=True)\n"
        "@given(strategies.integers())\n"
        "def test_quick(number):\n"
        "    assert number < 1000, print('failed with', number)\n"
        "@pytest.mark.xfail\n"
        "@settings(database=None, derandomize=True)\n"
        "@given(strategies.integers())\n"
        "def test_expected(number):\n"
        "    assert number < 1000, print('shrunk to', number)\n"
    )
    (tmp_path / "conftest.py").write_text(
        "import sys\n"
        "from pytest_faultseed.private.pytest_internals import skip_shrinking\n"
        "def pytest_runtest_setup(item):\n"
        "    skip_shrinking(item)\n"
        "def pytest_sessionfinish(session):\n"
        "    print('made a patch:', 'libcst' in sys.modules)\n"
        "    session.exitstatus = 0\n"
    )
    command = [sys.executable, "-m", "pytest", "-s", "--tb=no", "-p", "no:randomly"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert len(set(re.findall(r"failed with (\d+)", output))) == 1 and "shrunk to 1000\n" in output
    assert "made a patch: False" in output and "1 failed, 1 xfailed" in output


def test_pytests_private_parts(tmp_path):
    (tmp_path / "test_it.py").write_text(
        "def test_first(resource):\n    raise KeyError\n\ndef test_next(): pass\n"
    )
    (tmp_path / "conftest.py").write_text(
        "import pytest\n"
        "from pytest_faultseed.private import pytest_internals\n"
        "@pytest.fixture(scope='session')\n"
        "def resource():\n"
        "    yield\n"
        "    print('torn down')\n"
        "def pytest_runtest_logreport(report):\n"
        "    if report.failed: print('shown as', repr(report.longrepr))\n"
        "def pytest_runtestloop(session):\n"
        "    first, following = session.items\n"
        "    pytest_internals.skip_tracebacks(first, with_message=False)\n"
        "    session.config.hook.pytest_runtest_protocol(item=first, nextitem=following)\n"
        "    pytest_internals.tear_down_fixtures(session)\n"
        "    pytest_internals.add_junit_property(session.config, 'answer', 42)\n"
        "    session.testsfailed = 0\n"
        "    return True\n"
    )
    junit = tmp_path / "junit.xml"
    output = python("-m", "pytest", "-s", "-p", "no:randomly", f"--junitxml={junit}", str(tmp_path))
    assert "shown as 'KeyError'" in output and "torn down" in output
    assert '<property name="answer" value="42"' in junit.read_text()


def test_our_modules_keep_their_usual_bytecode(tmp_path):
    (tmp_path / "conftest.py").write_text(
        "import pytest\n"
        "pytest.register_assert_rewrite('pytest_faultseed')\n"  # as pytest does for an installed plugin
        "import pytest_faultseed.common.files as inner, pytest_faultseed as top\n"
        "print(type(top.__loader__).__name__, type(inner.__loader__).__name__)\n"
    )
    (tmp_path / "test_it.py").write_text("def test_it(): pass\n")
    output = python("-m", "pytest", "-s", "-p", "no:faultseed", str(tmp_path))
    assert "AssertionRewritingHook SourceFileLoader" in output


def test_this_pytest_has_every_name_that_the_shortcuts_use(request):
    assert pytest_internals.first_missing_name(request.session) is None


def test_a_new_interpreter_is_told_where_this_package_lies():
    assert Path(launch.PACKAGE_PARENT, "pytest_faultseed/plugin.py").is_file()


@pytest.mark.skipif(pytest.version_tuple < (9, 2), reason="an older pytest's bytecode may not be moved")
def test_the_plain_run_takes_the_rewritten_tests_of_the_visible_run_and_corrects_their_paths(project):
    files = {
        "calc.py": "def three():\n    return 3  # missed\n",
        "conftest.py": """
            import glob, os

            def pytest_configure(config):
                if "FAULTSEED_WORKER" in os.environ and config.getoption("assertmode") != "plain":
                    assert glob.glob("__pycache__/test_calc*-pytest-*.pyc")
        """,
        "test_calc.py": """
            import calc

            def test_knows_its_file():
                assert calc.three() and test_knows_its_file.__code__.co_filename == __file__
        """,
    }
    project.environment.pop("PYTHONDONTWRITEBYTECODE", None)
    assert [seed["confirmed"] for seed in project.write(files).check_marks().run["seeds"]] == [True]
