"""Seeds that hang, crash or grow are detections, and harm nothing."""

import signal
import subprocess
import sys

import pytest

from pytest_faultseed.trials.system.platforms import PORTABLE_VARIABLE
from tests.projects import CALC, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")

RUNAWAYS = {
    "loop": ("while True: pass", "timeout"),
    "memory": ("held = [b'x' * 2**24 for _ in itertools.count()]", "crash or timeout"),
    "flood": ("while True: print('x' * 2**20)", "crash or timeout"),
    "exit": ("os._exit(0)", "crash"),
    "segfault": ("os.kill(os.getpid(), signal.SIGSEGV)", "crash"),
    "interrupt": ("raise KeyboardInterrupt", "crash"),
    "daemon": ("subprocess.Popen(['sleep', '600'], start_new_session=True); os._exit(0)", "crash"),
}


def guarded(action):
    return {
        "guard.py": "def safe():\n    return True  # caught\n",
        "test_guard.py": f"""
            import itertools, os, shutil, signal, subprocess, time
            import guard

            def test_runs_away():
                if not guard.safe():
                    {action}

            def test_passes():
                guard.safe()

            def test_comes_later():
                assert guard.safe()
        """,
    }


@pytest.mark.parametrize(
    ("kind", "portable"),
    [(kind, False) for kind in RUNAWAYS] + [(kind, True) for kind in ("loop", "memory", "daemon")],
)
def test_later_tests_still_get_their_verdicts(project, kind, portable):
    if portable:
        project.environment[PORTABLE_VARIABLE] = "1"
    action, cause = RUNAWAYS[kind]
    (seed,) = project.write(guarded(action)).check_marks().run["seeds"]
    assert seed["cause"] in cause and seed["hits"] == [0, 2]
    assert project.processes() == []


def test_a_seed_that_ends_its_server_when_nothing_confines_it(project):
    project.write(guarded("os.kill(os.getppid(), signal.SIGKILL); time.sleep(600)"))
    (seed,) = project.check_marks("--faultseed-confine=off").run["seeds"]
    assert (seed["cause"], seed["hits"]) == ("crash", [0, 2])
    assert project.processes() == []


def test_a_hang_alone_is_a_detection(project):
    (seed,) = project.write(guarded("while True: pass")).check_marks("--faultseed-hits=1").run["seeds"]
    assert (seed["cause"], seed["hits"]) == ("timeout", [0])


@pytest.mark.parametrize(
    "action", ["threading.Event().wait()", "return threading.Thread(target=threading.Event().wait).start()"]
)
def test_a_deadlock_in_a_test_or_after_the_last_is_a_detection(project, action):
    files = guarded(action)
    files["test_guard.py"] = (
        files["test_guard.py"].replace("assert guard", "guard").replace("os, s", "os, threading, s")
    )
    assert [seed["cause"] for seed in project.write(files).check_marks().run["seeds"]] == ["timeout"]


def test_a_seed_that_wrecks_its_folder_leaves_the_project_alone(project):
    project.write(guarded("shutil.rmtree(os.path.dirname(__file__)); os.makedirs(__file__)"))
    before = project.files()
    project.check_marks("-p", "no:cacheprovider")
    assert project.files() == before
    assert project.leftovers() == []


@pytest.mark.skipif(
    subprocess.run("unshare -rm true", shell=True).returncode != 0, reason="needs a private tmpfs"
)
def test_a_seed_that_fills_the_temporary_folder_costs_no_other_its_verdict(project):
    project.write(CALC, guarded("while True: os.system('head -c 9M /dev/zero >>$TMPDIR/flood')"))
    mount = 'mount -t tmpfs -o size=48m tmpfs "$TMPDIR"; exec "$@"'
    project.python, python = "unshare", project.python
    project.check_marks(
        "--faultseed-jobs=2", prefix=("-rm", "sh", "-ec", mount, "sh", python, "-m", "pytest")
    )


def test_a_project_that_reaps_every_child(calc):
    reaper = """
        import contextlib, os, signal

        def reap(*_):
            with contextlib.suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass

        signal.signal(signal.SIGCHLD, reap)

        def test_the_handler_is_there():
            assert signal.getsignal(signal.SIGCHLD) is reap
    """
    assert "slower way" not in calc.write({"test_reaper.py": reaper}).check_marks().said


def test_descriptors_above_1023(calc):
    crowd = """
        import os, resource
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        HELD = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
    """
    calc.environment["PYTHONPATH"] = str(calc.write({"../site/sitecustomize.py": crowd}).root / "../site")
    calc.check_marks()


def test_a_source_behind_a_link_is_not_written(project, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    source = tmp_path / "elsewhere/linked.py"
    source.write_text("def size():\n    return 3\n")
    (project.root / "linked.py").symlink_to(source)
    project.write({"test_linked.py": "import linked\n\ndef test_size():\n    assert linked.size() == 3\n"})
    before = source.stat().st_ctime_ns
    assert [seed["status"] for seed in project.seed("--faultseed-source=linked.py").run["seeds"]] == [
        "detected"
    ]
    assert source.stat().st_ctime_ns == before


@pytest.fixture
def stalled(project, tmp_path, request):
    """A run in which the seeds of one function stall, and those of the others finish."""
    if getattr(request, "param", None) == "portable":
        project.environment[PORTABLE_VARIABLE] = "1"
    functions = "".join(f"def quick_{n}():\n    return {n}\n\n" for n in range(8))
    project.write(
        {
            "work.py": functions + "def stall():\n    return False\n",
            "test_work.py": f"""
                import pathlib, subprocess, time
                import work

                def test_work():
                    if work.stall():
                        subprocess.Popen(["sleep", "600"], start_new_session=True)
                        pathlib.Path({str(tmp_path / "stalled")!r}).touch()
                        time.sleep(600)
                    assert [getattr(work, f"quick_{{n}}")() for n in range(8)] == list(range(8))
            """,
        }
    )
    arguments = ("--faultseed-random-state=1", "--faultseed-timeout=500", "--faultseed-fail-over=1000")
    process = project.start_seeding(
        *arguments, "--faultseed-jobs=2", f"--faultseed-writable={tmp_path}/stalled"
    )
    wait_until((tmp_path / "stalled").exists)
    yield process
    process.kill()
    process.communicate()


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_an_interruption_gives_a_partial_estimate_from_the_start_of_the_draw(
    project, stalled, tmp_path, ending
):
    while "7 of 9 done" not in stalled.stdout.readline():
        assert stalled.poll() is None
    stalled.send_signal(getattr(signal, ending))
    result = project.finish(stalled)
    whole = project.seed(
        "--faultseed-random-state=1", "--faultseed-timeout=0.3", f"--faultseed-writable={tmp_path}"
    ).run["seeds"]
    before_the_stall = [seed["id"] for seed in whole][: [seed["cause"] for seed in whole].index("timeout")]
    assert 0 < len(before_the_stall) < 7
    assert [seed["id"] for seed in result.run["seeds"]] == before_the_stall
    assert result.run["scope"]["partial"] and result.run["estimate"] and not result.run["gate"]["passed"]
    assert result.status == 2


@pytest.mark.parametrize(
    ("stalled", "ending"),
    [("linux", "SIGTERM"), ("linux", "SIGKILL"), ("portable", "SIGINT"), ("portable", "SIGKILL")],
    indirect=["stalled"],
)
def test_nothing_outlives_a_killed_run(project, stalled, ending):
    assert len(project.processes()) > 4
    stalled.send_signal(getattr(signal, ending))
    wait_until(lambda: not project.processes())
    assert project.leftovers() == []
    assert (project.root / "work.py").read_text().endswith("return False\n")
