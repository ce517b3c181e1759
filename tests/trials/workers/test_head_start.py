"""The survey goes on beside the visible run, and the visible run never notices."""

import socket

import pytest

from pytest_faultseed.trials.runs.launch import TREE_VARIABLE
from pytest_faultseed.trials.system.platforms import cores
from pytest_faultseed.trials.workspace.confinement.kernel import find_support

SUPPORT = find_support("auto")
pytestmark = pytest.mark.skipif(
    SUPPORT.level != "kernel" or not SUPPORT.seccomp or cores() < 2,
    reason="needs Landlock, seccomp and two cores",
)

# The survey can write only in its workspace, so that is where the visible run looks for its sign.
MEETING = f"""
import fcntl, os, socket, tempfile, time
from pathlib import Path
import calc

VISIBLE = {TREE_VARIABLE!r} not in os.environ
MET = OUTSIDE / "met"

def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)

def meet():
    if VISIBLE:
        wait_until(lambda: any("sign" in files for *_, files in os.walk(tempfile.gettempdir())))
        MET.touch()
    elif not MET.exists():
        Path("sign").touch()
        wait_until(MET.exists)

def test_add():
    assert calc.add(2, 3) == 5
"""


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "outside").mkdir()
    return tmp_path / "outside"


def check(project, outside, tests, *options, status=0):
    files = {
        "calc.py": "def add(a, b):\n    return a + b  # caught\n",
        "test_calc.py": f"from pathlib import Path\nOUTSIDE = Path({str(outside)!r})\n{MEETING}{tests}",
    }
    return project.write(files).check_marks("--faultseed-jobs=2", *options, status=status)


def test_a_survey_that_began_during_the_visible_run_is_not_taken_again(project, outside):
    tests = """
def test_meets():
    if MET.exists():
        (OUTSIDE / "again").touch()
    meet()
"""
    check(project, outside, tests)
    assert [path.name for path in outside.iterdir()] == ["met"]


@pytest.mark.parametrize(
    ("take", "give_back"),
    [
        ("held = socket.socket(); held.bind(('127.0.0.1', PORT))", "held.close()"),
        ("held = open(MET); fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)", "held.close()"),
        ("(OUTSIDE / 'pid').touch(exist_ok=False)", "(OUTSIDE / 'pid').unlink()"),
    ],
    ids=["port", "lock", "file"],
)
def test_it_takes_nothing_that_the_visible_run_needs(project, outside, take, give_back):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    tests = f"""
PORT = {port}

def test_holds():
    meet()
    time.sleep(0.3 * VISIBLE)  # the survey asks first
    {take}
    time.sleep(0.6 * (not VISIBLE))
    {give_back}
"""
    check(project, outside, tests, f"--faultseed-writable={outside}")


def test_it_reaches_no_service_while_the_visible_run_lasts(project, outside):
    tests = """
def test_connects():
    meet()
    time.sleep(0.3 * VISIBLE)
    with socket.create_connection(("127.0.0.1", PORT)) as service:
        service.sendall(b"visible" if VISIBLE else b"survey")
"""
    with socket.create_server(("127.0.0.1", 0)) as service:
        check(project, outside, f"\nPORT = {service.getsockname()[1]}\n{tests}")
        with service.accept()[0] as first_client:
            assert first_client.recv(10) == b"visible"


def test_a_failure_of_the_visible_run_gets_its_rerun(project, outside):
    tests = """
def test_flaky():
    meet()
    assert not VISIBLE

def test_fault():
    assert calc.add(0, 0) == 1
"""
    run = check(project, outside, tests, status=1).run
    assert [fault["tests"] for fault in run["faults"]] == [["test_calc.py::test_fault"]]


def surveyed_again(project, edit):
    """Run, edit and run again. Only a new survey is written to the cache."""
    project.environment["XDG_CACHE_HOME"] = str(cache := project.home / "cache")
    project.seed("--faultseed-jobs=2")
    (stored,) = cache.glob("faultseed/*/survey")
    stored.with_name("kept").hardlink_to(stored)
    edit()
    result = project.seed("--faultseed-jobs=2")
    return not stored.samefile(stored.with_name("kept")), [seed["hits"] for seed in result.run["seeds"]]


EXAMPLES = """
import glob, os, time, calc

def test_examples():
    for file in glob.glob("docs/*.md") + glob.glob(os.environ["EXAMPLES"] + "/*"):
        assert open(file).read() != "strict" or calc.add(1, 2) == 3

def test_add():
    while "FAULTSEED_WORKER" not in os.environ and not has_probes() and time.monotonic() < DEADLINE:
        time.sleep(0.02)  # the survey is to begin during the visible run
    assert calc.add(2, 3) == 5

DEADLINE = time.monotonic() + 3

def has_probes():
    return any(os.path.getsize(file) for file in glob.glob(os.environ["TMPDIR"] + "/faultseed-*/0/marks"))
"""


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("README.md", (False, [[1]])),
        ("docs/old.md", (True, [[0, 1]])),
        ("docs/new.md", (True, [[0, 1]])),
        ("../outside/new", (True, [[0, 1]])),
    ],
)
def test_a_second_run_takes_no_survey_unless_the_tests_could_read_something_else(
    project, outside, file, expected
):
    project.environment["EXAMPLES"] = str(outside)
    files = {"calc.py": "def add(a, b):\n    return a + b\n", "README.md": "", "docs/old.md": ""}
    project.write(files, {"test_calc.py": EXAMPLES})
    assert surveyed_again(project, lambda: project.write({file: "strict"})) == expected


WITH_A_MISS = """
import calc

def test_runs_the_miss(pytestconfig):
    is_plain_run = not VISIBLE and pytestconfig.getoption("assertmode") != "plain"
    if VISIBLE or is_plain_run == (OUTSIDE / "second").exists():
        meet()
    assert calc.note() == 3 or not (OUTSIDE / "strict").exists()
"""


@pytest.mark.parametrize(("strict", "status"), [(False, "missed"), (True, "detected")])
def test_in_a_second_run_the_misses_get_their_plain_run_beside_the_visible_run(
    project, outside, strict, status
):
    """The tests turn on files that no digest sees. The visible run cannot end until the other has met it."""
    tests = f"from pathlib import Path\nOUTSIDE = Path({str(outside)!r})\n{MEETING}{WITH_A_MISS}"
    calc = "def add(a, b):\n    return a + b\n\ndef note():\n    return 3\n"
    project.write({"calc.py": calc, "test_calc.py": tests}).seed("--faultseed-jobs=2")
    (outside / "met").unlink()
    (outside / "second").touch()
    if strict:
        (outside / "strict").touch()
    result = project.seed("--faultseed-jobs=2")
    (seed,) = result.seeds_on("return 3")
    assert (result.status, seed["status"], seed["confirmed"]) == (0, status, not strict)
