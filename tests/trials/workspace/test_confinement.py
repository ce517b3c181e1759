"""Seeded code changes nothing outside its workspace. Every target is a scratch folder, HOME too."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
import textwrap
from pathlib import Path

import pytest

from pytest_faultseed.trials.workspace.confinement.kernel import SECCOMP, find_support
from tests.projects import wait_until

SUPPORT = find_support("auto")
needs_kernel = pytest.mark.skipif(
    SUPPORT.level != "kernel" or not SUPPORT.seccomp, reason="this system lacks Landlock or seccomp"
)
pytestmark = pytest.mark.skipif(not SECCOMP, reason="needs Linux")
LACKING = {"kernel": [], "landlock alone": [SECCOMP], "python": [SECCOMP, 444]}
KERNEL, LANDLOCK_ALONE = (pytest.param(name, marks=needs_kernel) for name in ("kernel", "landlock alone"))

IMPORTS = """\
import os, shutil, socket, sqlite3, subprocess, sys, tempfile, time
from pathlib import Path
EMPTY = "import sys; open(sys.argv[1], 'w')"
"""
# Each is done to `folder`, which holds keep.txt, data.db and sub/deep.txt.
IN_PYTHON = {
    "overwrite": "(folder / 'keep.txt').write_text('')",
    "remove": "os.remove(folder / 'keep.txt')",
    "remove_tree": "shutil.rmtree(folder)",
    "swallowed": "shutil.rmtree(folder, ignore_errors=True)",
    "create": "(folder / 'new.txt').touch()",
    "rename_away": "os.rename(folder / 'keep.txt', 'taken.txt')",
    "rename_over": "Path('mine').touch(); os.replace('mine', folder / 'keep.txt')",
    "truncate": "os.truncate(folder / 'keep.txt', 0)",
    "change_mode": "os.chmod(folder / 'keep.txt', 0o400)",
    "through_a_link": "os.symlink(folder / 'keep.txt', 'alias'); Path('alias').write_text('')",
    "by_descriptor": "os.remove('keep.txt', dir_fd=os.open(folder, os.O_RDONLY))",
    "from_within": "os.chdir(folder / 'sub'); os.remove('deep.txt')",
    "database": "sqlite3.connect(folder / 'data.db').executescript('drop table kept')",
    "python_child": "subprocess.run([sys.executable, '-c', EMPTY, folder / 'keep.txt'], env={})",
}
IN_OTHER_PROGRAMS = {
    "rm": "subprocess.run(['rm', '-rf', str(folder / 'sub' / 'deep.txt')], check=True)",
    "shell": "subprocess.run(['sh', '-c', ': > \"$0\"', str(folder / 'keep.txt')])",
    "chmod": "subprocess.run(['chmod', '400', str(folder / 'keep.txt')])",
    "daemon": "subprocess.run(['setsid', '-f', 'rm', str(folder / 'keep.txt')], stdout=subprocess.PIPE)",
}


def as_on(kernel):
    lacking = ",".join(map(str, LACKING[kernel]))
    older = (str(Path(__file__).with_name("older_kernel.py")), lacking) if lacking else ()
    return {"prefix": (*older, "-m", "pytest")}


def fill(folder):
    (folder / "sub").mkdir(parents=True)
    (folder / "keep.txt").write_text("keep")
    (folder / "sub/deep.txt").write_text("deep")
    database = sqlite3.connect(folder / "data.db")
    database.executescript("create table kept (x)")
    database.close()
    return folder


def state(*folders):
    paths = [path for folder in folders for path in (folder, *folder.rglob("*"))]
    return {path: (path.stat().st_mode, path.is_file() and path.read_bytes()) for path in paths}


def straying(actions, mark, folder):
    """A seed for each action, which is done only with that seed."""
    code = "".join(f"def {name}():\n    return False  # {mark}\n" for name in actions)
    tests = "".join(
        f"def test_{name}():\n    folder = {folder}\n    if switches.{name}():\n        {action}\n"
        for name, action in actions.items()
    )
    return {"switches.py": code, "test_switches.py": f"{IMPORTS}import switches\n{tests}"}


def doing(action):
    """A suite that does this with or without a seed."""
    test = f"def test_fee():\n{textwrap.indent(textwrap.dedent(action), '    ')}\n"
    return {
        "fees.py": "def fee():\n    return 7  # caught\n\ndef note():\n    return 3  # missed\n",
        "test_fees.py": f"{IMPORTS}import fees\n{test}    fees.note()\n    assert fees.fee() == 7\n",
    }


@pytest.fixture
def far(tmp_path_factory):
    """Beyond the project's neighbours."""
    return fill(tmp_path_factory.mktemp("far") / "papers")


@pytest.mark.parametrize("kernel", [KERNEL, LANDLOCK_ALONE, "python"])
def test_writes_elsewhere_are_refused_and_give_no_verdict(project, far, kernel):
    actions = IN_PYTHON | (IN_OTHER_PROGRAMS if kernel == "kernel" else {})
    before = state(far)
    result = project.write(straying(actions, "unmeasured", f"Path({str(far)!r})")).check_marks(
        **as_on(kernel)
    )
    assert state(far) == before
    assert all(str(far) in seed["reason"] for seed in result.run["seeds"])
    assert result.run["scope"]["confinement"] == ("python" if kernel == "python" else "kernel")
    assert ("confined in Python only" in result.said) == (kernel == "python")


@needs_kernel
@pytest.mark.parametrize("isolation", ["auto", "fresh"])
def test_landlock_alone_stops_other_programs(project, far, isolation):
    actions = {name: IN_OTHER_PROGRAMS[name] for name in ("rm", "shell", "daemon")}
    before = state(far)
    project.write(straying(actions, "any", f"Path({str(far)!r})"))
    result = project.seed(f"--faultseed-isolation={isolation}", **as_on("landlock alone"))
    assert state(far) == before and len(result.run["seeds"]) == 3


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
@pytest.mark.parametrize("place", ["Path.home() / 'papers'", "Path('../neighbour')", "Path('node_modules')"])
def test_what_is_reached_from_the_workspace_is_a_private_copy(project, place, kernel):
    folders = [project.home / "papers", project.root.parent / "neighbour", project.root / "node_modules"]
    before = state(*map(fill, folders))
    names = ["overwrite", "remove", "remove_tree", "rename_over", "truncate", "change_mode", "database"]
    actions = {name: IN_PYTHON[name] for name in names} | (IN_OTHER_PROGRAMS if kernel == "kernel" else {})
    actions["hard_link"] = "os.link(folder / 'keep.txt', 'second'); Path('second').write_text('')"
    project.write(straying(actions, "missed", f"({place}).absolute()")).check_marks(**as_on(kernel))
    assert state(*folders) == before


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
def test_a_hard_link_gives_no_way_out(project, far, kernel):
    action = "os.link(folder / 'keep.txt', 'second'); Path('second').write_text('')"
    project.write(straying({"link": action}, "any", f"Path({str(far)!r})")).seed(**as_on(kernel))
    assert (far / "keep.txt").read_text() == "keep"


@needs_kernel
def test_a_seed_signals_only_its_own_processes(project):
    with subprocess.Popen(["sleep", "600"]) as bystander:
        try:
            own = "child = subprocess.Popen(['sleep', '9']); child.kill(); assert child.wait() == -9"
            actions = {
                "bystander": f"os.kill({bystander.pid}, 9)",
                "by_program": f"os.system('kill {bystander.pid}')",
                "own": f"{own}; os.kill({bystander.pid}, 0)",
            }
            seeds = project.write(straying(actions, "any", None)).seed().run["seeds"]
            assert bystander.poll() is None
        finally:
            bystander.kill()
    by_line = [seed["status"] for seed in sorted(seeds, key=lambda seed: seed["start"])]
    assert by_line == ["unmeasured", "unmeasured", "missed"]


@needs_kernel
def test_a_test_that_fails_without_the_refused_write_still_detects(project, far):
    files = straying({"stray": IN_PYTHON["remove"]}, "caught", f"Path({str(far)!r})")
    files["test_switches.py"] += "def test_plainly():\n    assert not switches.stray()\n"
    (seed,) = project.write(files).check_marks("--faultseed-hits=1").run["seeds"]
    assert seed["hits"] == [1] and (far / "keep.txt").exists()


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
def test_suites_that_write_outside_get_their_verdicts(project, far, kernel):
    (project.root / "model.bin").touch()
    os.truncate(project.root / "model.bin", 40 << 20)
    fill(project.home / ".cache" / "shop")
    project.git("init")
    action = f"""
        import multiprocessing
        (Path.home() / ".cache/shop/keep.txt").write_text(str(fees.note()))
        with open(Path("model.bin").resolve(), "r+b") as model:
            model.write(b"%d" % fees.note())
        Path({str(far)!r}, "fixed.txt").write_text("result")
        with tempfile.TemporaryDirectory(dir={str(far)!r}) as folder:
            Path(folder, "x").touch()
        multiprocessing.Lock()
        subprocess.run(["git", "add", "fees.py"], check=True)
    """
    result = project.write(doing(action)).check_marks(**as_on(kernel))
    assert (project.home / ".cache/shop/keep.txt").read_text() == "3"
    with open(project.root / "model.bin", "rb") as model:
        assert model.read(1) == b"3"
    assert f"The tests change {far / 'fixed.txt'}" in result.said and "model.bin" not in result.said


@needs_kernel
def test_other_programs_may_write_where_they_did_with_no_seed_and_no_further(project, far):
    files = {
        "names.py": "def removed():\n    return 0  # unmeasured\n\ndef made():\n    return 0  # missed\n",
        "test_names.py": f"""
            import subprocess, names

            def test_it():
                script = f"echo > {{names.made()}}.out; rm -f {{['0.out', 'keep.txt'][names.removed()]}}"
                subprocess.run(["sh", "-ec", script], cwd={str(far)!r}, check=True)
        """,
    }
    before = state(far)
    project.write(files).check_marks()
    assert state(far) == before


def test_writable_opens_a_place(project, far):
    project.write(straying({"create": IN_PYTHON["create"]}, "missed", f"Path({str(far)!r})"))
    project.check_marks(f"--faultseed-writable={os.path.relpath(far / 'new.txt', project.root)}")
    assert (far / "new.txt").exists()


def test_off_confines_nothing_and_says_so(project, far):
    project.write(straying({"create": IN_PYTHON["create"]}, "missed", f"Path({str(far)!r})"))
    result = project.check_marks("--faultseed-confine=off")
    assert result.run["scope"]["confinement"] == "none" and "was not confined" in result.said
    assert (far / "new.txt").exists()


def test_required_refuses_to_run_without_the_kernel(calc):
    result = calc.seed("--faultseed-confine=required", **as_on("python"))
    assert result.status == 4 and "needs Landlock" in result.said and "passed" not in result.said


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
@pytest.mark.parametrize("layout", ["plain", "worktree", "subfolder"])
def test_a_seed_commits_to_a_private_repository(project, layout, kernel):
    git = "git -c user.name=t -c user.email=t@example.invalid"
    commit = f"subprocess.run('{git} commit -qm x --allow-empty', shell=True, check=True)"
    action = f"{commit}; assert len(subprocess.check_output(['git', 'log', '--oneline']).splitlines()) == 2"
    repository = project.root if layout == "plain" else project.root.parent
    files = straying({"commit": action}, "missed", None)
    project.git("init", str(repository))
    project.git("-C", str(repository), "commit", "--allow-empty", "-m", "first")
    if layout == "worktree":
        shutil.rmtree(project.root)
        subprocess.run(
            ["git", "worktree", "add", "-q", "-b", "other", project.root], cwd=repository, check=True
        )
    before = state(repository / ".git")
    project.write({"pytest.ini": "[pytest]\n"}, files).check_marks(**as_on(kernel))
    assert state(repository / ".git") == before


def test_a_python_child_keeps_its_own_sitecustomize_and_modules(project, tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/sitecustomize.py").write_text("NAME = 'own'\n")
    project.environment["PYTHONPATH"] = str(tmp_path / "own")
    check = "import sys, sitecustomize; assert sitecustomize.NAME and 'pickle' not in sys.modules"
    project.write(doing(f"subprocess.run([sys.executable, '-c', {check!r}], check=True)"))
    project.check_marks(**as_on("python"))


@needs_kernel
def test_a_process_is_confined_before_it_runs_anything(project):
    """It could otherwise block on a call of its own, such as an import, before anybody can answer."""
    filtered = "'Seccomp_filters:\\t0' not in open('/proc/self/status').read()"
    project.write({"../site/sitecustomize.py": f"FILTERED = {filtered}\n"})
    project.environment["PYTHONPATH"] = str(project.root.parent / "site")
    check = "assert __import__('sitecustomize').FILTERED or 'FAULTSEED_WORKER' not in os.environ"
    project.write(doing(check)).check_marks()


def test_a_unix_socket_in_tmp_path_has_as_much_room_as_in_plain_pytest(project):
    with tempfile.TemporaryDirectory() as short:
        project.environment["TMPDIR"] = short
        files = doing(
            "socket.socket(socket.AF_UNIX).bind(str(tmp_path / 'x').ljust(ROOM + len(str(tmp_path)), 'x'))"
        )
        room = 107 - len(f"{short}/pytest-of-{Path.home().owner()}/pytest-0/test_fee0")
        files["test_fees.py"] = (
            files["test_fees.py"].replace("test_fee()", "test_fee(tmp_path)").replace("ROOM", str(room))
        )
        project.write(files).check_marks()


def test_sigterm_during_the_first_copy_leaves_nothing(calc):
    calc.write({f"tools/script_{number}.py": "" for number in range(3000)})
    process = calc.start_seeding("--faultseed-source=calc.py")
    wait_until(lambda: list(calc.temp.glob("faultseed-*/original")))
    process.terminate()
    process.communicate()
    wait_until(lambda: not calc.processes())
    assert calc.leftovers() == []
