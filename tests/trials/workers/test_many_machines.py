"""Shards and xdist's workers give the result of one process."""

import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from tests.projects import CALC, Project, wait_until

RED = {"test_red.py": "import calc\n\ndef test_red():\n    assert calc.is_week(7) is None\n"}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("alone")).write(CALC, RED).seed("--faultseed-jobs=1")


@pytest.fixture
def spread(calc):
    pytest.importorskip("xdist")
    return calc.write(RED).use("xdist.plugin")


def assert_same(run, alone):
    assert [(seed["id"], seed["status"], seed["hits"]) for seed in run["seeds"]] == alone.verdicts
    assert (run["estimate"], run["faults"]) == (alone.run["estimate"], alone.run["faults"])


def log_workers(project, log):
    """Each trial notes its worker's number and folder. The sources' hash covers conftest files."""
    line = "os.environ.get('FAULTSEED_WORKER'), os.path.basename(os.getcwd())"
    hook = f"def pytest_runtest_call():\n    print({line}, file=open({str(log)!r}, 'a'))\n"
    project.write({"conftest.py": "import os\n\n" + hook})


def test_shards_merge_into_one_run(calc, alone, tmp_path):
    calc.write(RED)
    files = [str(tmp_path / f"shard-{part}.json") for part in (1, 2)]
    for part, file in enumerate(files, 1):
        shard = calc.seed(
            f"--faultseed-shard={part}/2", f"--faultseed-report=json:{file}", "--faultseed-fail-over=999"
        )
        assert not shard.run["gate"]["passed"]
    merged = calc.command("merge", *files, "-o", str(calc.report))
    assert merged.status == 0 and merged.run["gate"]["passed"]
    assert_same(merged.run, alone)


def test_xdist_in_addopts(spread, alone, tmp_path):
    log_workers(spread.write({"pytest.ini": "[pytest]\naddopts = -n 2\n"}), tmp_path / "log")
    result = spread.seed(f"--faultseed-random-state={alone.run['random_state']}")
    assert_same(result.run, alone)
    assert result.output.count("= faultseed =") == 1
    assert {line.split()[0] for line in (tmp_path / "log").read_text().splitlines()} == {"None", "0", "1"}


@pytest.fixture
def sockets(spread, tmp_path):
    """Starts two execnet socket servers on loopback, each with its own copy of the project."""
    servers = []

    def start():
        arguments = ["--dist=load"]
        for name in ("left", "right"):
            shutil.copytree(spread.root, tmp_path / name)
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
            command = [sys.executable, "-u", "-m", "execnet.script.socketserver", f"127.0.0.1:{port}"]
            with (log := tmp_path / f"{name}.log").open("w") as output:
                servers.append(subprocess.Popen(command, cwd=tmp_path, env=spread.environment, stdout=output))
            wait_until(lambda log=log: "Accept" in log.read_text())
            arguments.append(f"--tx=socket=127.0.0.1:{port}//chdir={tmp_path / name}")
        return arguments, servers

    yield start
    for server in servers:
        server.kill()
        server.wait()


def test_socket_workers_in_their_own_folders(spread, sockets, alone, tmp_path):
    log_workers(spread, tmp_path / "log")
    result = spread.seed(*sockets()[0], f"--faultseed-random-state={alone.run['random_state']}")
    assert_same(result.run, alone)
    assert {"0", "1"} < set((tmp_path / "log").read_text().split())
    trials = {line.split()[1] for line in (tmp_path / "log").read_text().splitlines() if "None" not in line}
    assert trials == {"left", "right"}


@pytest.mark.parametrize("lost", [1, 2])
def test_lost_workers_lose_no_seed(spread, sockets, alone, tmp_path, lost):
    held = f"""
        import os, pathlib, time

        def pytest_runtest_call():
            signs = pathlib.Path({str(tmp_path)!r})
            if "FAULTSEED_WORKER" in os.environ:
                (signs / "started").touch()
                while not (signs / "killed").exists():
                    time.sleep(0.01)
    """
    spread.write({"conftest.py": held})
    arguments, servers = sockets()
    process = spread.start_seeding(*arguments, f"--faultseed-random-state={alone.run['random_state']}")
    wait_until((tmp_path / "started").exists)
    for server in servers[:lost]:
        os.kill(server.pid, signal.SIGKILL)
    (tmp_path / "killed").touch()
    result = spread.finish(process)
    assert_same(result.run, alone)
    assert result.said.count("ran elsewhere") == lost


def test_a_worker_with_other_sources_gets_no_seed(spread, sockets, alone, tmp_path):
    arguments, _ = sockets()
    with (tmp_path / "left/calc.py").open("a") as file:
        file.write("NEWER = 1\n")
    result = spread.seed(*arguments)
    assert_same(result.run, alone)
    assert "its calc.py differs" in result.said
