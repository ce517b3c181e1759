"""A failure that the seed did not cause is no detection."""

import pytest

SENSOR = {
    "sensor.py": """
        def reading():
            return 12  # caught

        def model():
            return 3  # missed

        def is_idle(level):
            return level == 7  # missed
    """
}


def using_the_sensor(body, before=""):
    test = f"import os, pathlib, time\nimport pytest, sensor\n{before}\n\ndef test_sensor():\n"
    test += "    sensor.model(), sensor.is_idle(1)\n"
    test += "".join(f"    {line}\n" for line in body.split("; "))
    return {"test_sensor.py": test + "    assert sensor.reading() == 12\n"}


@pytest.mark.parametrize("period", [2, 3, 5])
def test_a_test_that_fails_now_and_then(project, tmp_path, period):
    count = f"log = open({str(tmp_path / 'runs')!r}, 'ab', 0); log.write(b'x'); assert log.tell() % {period}"
    result = project.write(SENSOR, using_the_sensor(count)).check_marks()
    assert period == 5 or "test_sensor sometimes failed whatever the seed" in result.said  # if it was seen to


def test_tests_that_collide_outside_the_project(project, tmp_path):
    hold = f"os.mkdir(lock := {str(tmp_path / 'lock')!r}); time.sleep(0.05); os.rmdir(lock)"
    project.write(SENSOR, using_the_sensor(hold)).check_marks("--faultseed-jobs=3")


def test_a_file_that_a_failing_test_leaves_behind(project):
    project.write(
        SENSOR, using_the_sensor("os.mkdir('lock'); assert sensor.reading() == 12; os.rmdir('lock')")
    )
    assert "sometimes failed" not in project.check_marks().said


def test_a_test_that_needs_the_one_before(project):
    before = "READY = []\n\ndef test_prepares():\n    READY.append(1)"
    project.write(SENSOR, using_the_sensor("assert READY == [1]", before)).check_marks()


def test_a_test_that_cannot_pass_in_a_fork(project):
    project.write(SENSOR, using_the_sensor("assert os.getpgrp() == GROUP", "GROUP = os.getpgrp()"))
    assert "fails in a fork even with no seed" in project.check_marks().said


def test_a_test_that_passes_only_once_gives_no_verdict(project, tmp_path):
    project.write(SENSOR, using_the_sensor(f"os.mkdir({str(tmp_path / 'once')!r})"))
    result = project.seed("--faultseed-fail-over=1000")
    assert {seed["status"] for seed in result.run["seeds"]} == {"unmeasured"}
    assert all("test_sensor" in seed["reason"] for seed in result.run["seeds"])
    assert result.status == 1


def test_a_test_that_fails_with_no_seed_detects_none(project):
    project.write(
        SENSOR,
        {
            "test_sensor.py": """
                import sensor

                def test_wrong():
                    sensor.is_idle(1)
                    assert sensor.model() == 99

                def test_right():
                    assert sensor.reading() == 12
            """
        },
    )
    result = project.check_marks(status=1)
    assert [seed["hits"] for seed in result.seeds_on("return 12")] == [[1]]


def test_a_seed_that_only_slows_a_test_is_missed(project):
    project.write(
        {
            "retry.py": "def attempts():\n    return 0  # missed\n",
            "test_retry.py": """
                import time, retry

                def test_waits():
                    time.sleep(2.5 * retry.attempts())
            """,
        }
    )
    project.check_marks()
    assert [seed["cause"] for seed in project.seed("--faultseed-timeout=0.5").run["seeds"]] == ["timeout"]


def test_outcomes_other_than_pass_and_fail(project):
    project.write(
        {
            "flags.py": """
                def known_bug():
                    return 1  # caught

                def tolerated():
                    return 1  # missed

                def supported():
                    return True  # missed

                def stop_early():
                    return False  # missed
            """,
            "test_flags.py": """
                import pytest, flags

                @pytest.mark.xfail(strict=True)
                def test_strict():
                    assert flags.known_bug() == 2

                @pytest.mark.xfail
                def test_lenient():
                    assert flags.tolerated() == 2

                def test_skips():
                    if not flags.supported():
                        pytest.skip()

                def test_ends_the_session_well():
                    if flags.stop_early():
                        pytest.exit("enough", returncode=0)
            """,
        }
    )
    result = project.check_marks()
    assert [test["outcome"] for test in result.run["tests"]] == ["xfailed", "xfailed", "passed", "passed"]
    assert result.run["faults"] == []


def test_tests_that_tamper_with_their_process(project):
    project.write(
        SENSOR,
        {
            "pytest.ini": "[pytest]\nfilterwarnings = error\n",
            "test_sensor.py": """
                import os, signal, sys, threading, time
                from unittest import mock
                import pytest, sensor

                def test_is_alone():
                    assert threading.active_count() == 1
                    with pytest.raises(ChildProcessError):
                        os.wait()

                def test_patches_everything(tmp_path):
                    os.chdir(tmp_path)
                    sys.modules["numpy"] = mock.Mock()
                    sys.setrecursionlimit(120)
                    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
                    signal.signal(signal.SIGTERM, signal.SIG_IGN)
                    with (
                        mock.patch.dict(os.environ, clear=True),
                        mock.patch("builtins.open") as opened,
                        mock.patch("os.write"),
                        mock.patch("os.getpid"),
                        mock.patch("time.monotonic", return_value=0),
                    ):
                        sensor.model(), sensor.is_idle(1)
                        assert sensor.reading() == 12
                    assert not opened.called
            """,
        },
    )
    project.check_marks()


@pytest.mark.parametrize(("action", "mark"), [("error", "caught"), ("default", "missed")])
def test_faults_that_show_only_through_pytests_own_checks(project, action, mark):
    project.write(
        {
            "pytest.ini": f"[pytest]\nfilterwarnings = {action}\n",
            "chatty.py": f"""
                import logging, warnings

                def greet():
                    logging.getLogger().warning("%s " * count(), "a")  # pragma: no mutate

                def count():
                    return 1  # caught

                def version():
                    return 3  # {mark}

                def load():
                    if version() != 3:  # pragma: no mutate
                        warnings.warn("old")  # pragma: no mutate
            """,
            "test_chatty.py": """
                import chatty

                def test_logs():
                    chatty.greet()

                def test_loads():
                    chatty.load()
            """,
        }
    )
    project.check_marks()


def test_verifying_with_plain_pytest(calc):
    assert "plain pytest, 3 of 3 verdicts agree" in calc.check_marks("--faultseed-verify=0.5").said


def test_verifying_reports_a_disagreement_and_takes_plain_pytests_verdict(project):
    project.write(
        {
            "sensor.py": "def reading():\n    return 12  # missed\n",
            "test_sensor.py": """
                import sensor

                def test_only_with_plain_asserts(pytestconfig):
                    assert sensor.reading() == 12 or pytestconfig.getoption("assertmode") != "plain"
            """,
        }
    )
    assert "was detected, and is missed" in project.check_marks("--faultseed-verify=1").said


@pytest.mark.parametrize("isolation", ["auto", "fresh"])
def test_a_module_that_skips_itself(project, isolation):
    files = {
        "limits.py": "LOW = 1  # caught\nHIGH = 9  # missed\n",
        "test_extra.py": "import pytest\npytest.importorskip('not_installed')\n",
        "test_other_system.py": "import unittest\nraise unittest.SkipTest\n",
        "test_limits.py": "import limits\n\ndef test_low():\n    assert limits.LOW == 1\n",
    }
    result = project.write(files).check_marks(f"--faultseed-isolation={isolation}")
    assert {seed["cause"] for seed in result.seeds_on("LOW")} == {"failure"}


def test_a_fixture_that_checks_that_every_test_ran(calc):
    conftest = """
        import pytest

        @pytest.fixture(scope="session")
        def ran(request):
            yield (tests := [])
            assert len(tests) == request.session.testscollected

        @pytest.fixture(autouse=True)
        def note(ran):
            ran.append(1)
    """
    calc.write({"conftest.py": conftest}).check_marks()


@pytest.mark.parametrize(
    "tamper",
    [
        "sys.path[:] = [entry for entry in sys.path if 'site-packages' not in entry]",
        "sys.meta_path.insert(0, SimpleNamespace(find_spec=lambda name, *_: refuse(name)))",
        "builtins.__import__ = lambda name, *more, real=__import__, **_: refuse(name) or real(name, *more)",
    ],
    ids=["path", "finder", "import"],
)
def test_tests_that_leave_our_imports_blocked(calc, tamper):
    test = f"""
        import builtins, sys
        from types import SimpleNamespace

        def refuse(name):
            if name == "numpy":
                raise ImportError(name)

        def test_without_numpy():
            {tamper}
    """
    calc.write({"test_optional.py": test}).check_marks()
