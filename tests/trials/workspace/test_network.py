"""Seeded code reaches no server that the tests do not. Every target is a socket that is opened here."""

import os
import select
import socket
import tempfile
import uuid

import pytest

from pytest_faultseed.trials.workspace.confinement.connections import look_up
from tests.projects import CALC
from tests.servers import STORE_CLIENT, running_store
from tests.trials.workspace.test_confinement import KERNEL, as_on, needs_kernel, pytestmark  # noqa: F401

IMPORTS = """
import asyncio, contextlib, ctypes, os, socket, struct, subprocess, sys, threading, time
import flags
TCP, UDP = ("127.0.0.1", int(os.environ["TCP"])), ("127.0.0.1", int(os.environ["UDP"]))
DATAGRAMS = socket.AF_INET, socket.SOCK_DGRAM
CONNECT = f"import socket; socket.create_connection({TCP})"

def connect_from_c():
    address = struct.pack("=H", socket.AF_INET) + struct.pack("!H4B8x", TCP[1], 127, 0, 0, 1)
    with socket.socket() as client:
        ctypes.CDLL(None).connect(client.fileno(), address, len(address))
"""
IN_PYTHON = {
    "tcp": "socket.create_connection(TCP)",
    "by_name": "socket.socket().connect(('localhost', TCP[1]))",
    "any_address": "socket.create_connection(('0.0.0.0', TCP[1]))",
    "swallowed": "socket.socket().connect_ex(TCP)",
    "asyncio": "asyncio.run(asyncio.open_connection(*TCP))",
    "udp": "socket.socket(*DATAGRAMS).sendto(b'x', UDP)",
    "udp_message": "socket.socket(*DATAGRAMS).sendmsg([b'x'], [], 0, UDP)",
    "unix": "socket.socket(socket.AF_UNIX).connect(os.environ['UNIX'])",
    "unix_by_link": "os.symlink(os.environ['UNIX'], 'link'); socket.socket(socket.AF_UNIX).connect('link')",
    "abstract": "socket.socket(socket.AF_UNIX).connect('\\0' + os.environ['ABSTRACT'])",
    "python_child": "subprocess.run([sys.executable, '-c', CONNECT])",
}
IN_OTHER_CODE = {
    "c": "connect_from_c()",
    "shell": "subprocess.run(['bash', '-c', f'echo x > /dev/tcp/127.0.0.1/{TCP[1]}'])",
}


@pytest.fixture
def targets(project):
    name = uuid.uuid4().hex
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        socket.create_server(("127.0.0.1", 0)) as tcp,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp,
        socket.create_server(f"{folder}/socket", family=socket.AF_UNIX) as unix,
        socket.create_server(f"\0{name}", family=socket.AF_UNIX) as abstract,
    ):
        udp.bind(("127.0.0.1", 0))
        project.environment |= {"TCP": str(tcp.getsockname()[1]), "UDP": str(udp.getsockname()[1])}
        project.environment |= {"UNIX": unix.getsockname(), "ABSTRACT": name}
        yield [tcp, udp, unix, abstract]


def contacted(targets):
    return select.select(targets, [], [], 0)[0]


def with_flags(ways, mark):
    """Each way is taken only under a seed."""
    flags = "".join(f"def {name}():\n    return False  # {mark}\n\n" for name in ways)
    tests = "".join(
        f"\ndef test_{name}():\n    if flags.{name}():\n        {way}\n" for name, way in ways.items()
    )
    return {"flags.py": flags, "test_flags.py": IMPORTS + tests}


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
def test_a_server_that_the_tests_never_contact_hears_nothing(project, targets, kernel):
    ways = IN_PYTHON | IN_OTHER_CODE if kernel == "kernel" else IN_PYTHON
    result = project.write(with_flags(ways, "unmeasured")).seed(**as_on(kernel))
    assert not contacted(targets)
    reasons = [seed["reason"] for seed in result.run["seeds"]]
    assert len(reasons) == len(ways) and all("not allowed to connect to" in str(why) for why in reasons), (
        reasons
    )
    assert any(f"127.0.0.1:{project.environment['TCP']}" in reason for reason in reasons)
    assert "allow it with --faultseed-connect=" in result.said
    assert result.run["scope"]["servers"] == []


def test_a_named_server_may_be_reached(project, targets):
    project.write(with_flags({name: IN_PYTHON[name] for name in ("tcp", "unix")}, "missed"))
    names = f"localhost:{project.environment['TCP']}", project.environment["UNIX"]
    project.check_marks(*(f"--faultseed-connect={name}" for name in names))
    assert contacted(targets) == [targets[0], targets[2]]


OWN_SERVERS = """
import socket, subprocess, sys, time
import pytest
from calc import add

CHILD = "import socket, sys; socket.create_server(('', int(sys.argv[1]))).accept()[0].sendall(b'x')"

def test_on_a_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(server.getsockname()).close()
        address = server.getsockname()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address)

def test_in_a_child_that_is_slow_to_start():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([sys.executable, "-c", CHILD, str(port)]):
        while (client := socket.socket()).connect_ex(("127.0.0.1", port)):
            time.sleep(0.01)
        assert client.recv(1) == b"x"

def test_datagrams():
    server, client = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    server.bind(("127.0.0.1", 0))
    client.sendto(b"x", server.getsockname())
    server.sendto(*server.recvfrom(1))
    assert client.recv(1) == b"x"

def test_in_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.create_server("socket", family=socket.AF_UNIX) as server:
        socket.socket(socket.AF_UNIX).connect(server.getsockname())

def test_add():
    assert add(2, 3) == 5
"""


@pytest.mark.parametrize("kernel", [KERNEL, "python"])
def test_servers_that_the_run_starts_are_its_own(calc, kernel):
    calc.write({"test_own.py": OWN_SERVERS, "calc.py": CALC["calc.py"].partition("def halve")[0]})
    result = calc.check_marks("--faultseed-connect=none", "--faultseed-source=calc.py", **as_on(kernel))
    assert all(seed["confirmed"] for seed in result.run["seeds"] if seed["status"] == "missed"), result.output
    assert result.run["scope"]["servers"] == []


def test_none_keeps_seeds_from_the_tests_own_server(project):
    files = {
        "conftest.py": STORE_CLIENT,
        "naming.py": "def first():\n    return True  # unmeasured\n",
        "test_naming.py": "import naming\ndef test_first(store):\n    store('add', naming.first())\n",
    }
    with running_store() as store:
        project.environment["STORE_PORT"] = str(store.port)
        result = project.write(files).check_marks("--faultseed-connect=none")
    assert list(store.data) == ["True"]
    assert result.run["scope"]["servers"] == [store.address]


def test_addresses_are_written_in_one_way(tmp_path):
    named = ["127.0.0.1:080", "[::ffff:127.0.0.1]:80", "0.0.0.0:*", "[::1]:1", "run/db.sock", "@name"]
    real = os.path.realpath(tmp_path / "run/db.sock")
    assert look_up(named, tmp_path) == ("127.0.0.1:80", "127.0.0.1:*", "[::1]:1", real, "@name")


@pytest.mark.parametrize(
    "value", ["", "5432", "localhost", "localhost:99999", "postgres://localhost:5432/app"]
)
def test_a_bad_address_is_refused(calc, value):
    result = calc.seed(f"--faultseed-connect={value}")
    assert result.status == 4 and "--faultseed-connect: expected" in result.said, result.output


@needs_kernel
def test_the_guard_goes_unnoticed_by_timers_and_by_writes_to_proc(calc):
    tests = """
        import os, signal, socket
        from pathlib import Path

        def test_calls_beside_a_timer(tmp_path):
            Path("/proc/self/comm").write_text("renamed")
            signal.signal(signal.SIGALRM, lambda *_: None)
            signal.setitimer(signal.ITIMER_REAL, 0.0005, 0.0005)
            with socket.create_server(("127.0.0.1", 0)) as server:
                for _ in range(150):
                    os.mkdir(tmp_path / "x")
                    os.rmdir(tmp_path / "x")
                    with socket.create_connection(server.getsockname()) as client, server.accept()[0]:
                        client.sendall(b"x")
            signal.setitimer(signal.ITIMER_REAL, 0)

        def test_the_functions_of_os_look_as_usual():
            import copy, inspect, pickle
            from unittest import mock
            assert inspect.isbuiltin(os.remove) and "dir_fd" in inspect.signature(os.remove).parameters
            assert pickle.loads(pickle.dumps(os.remove)) is copy.deepcopy(os.remove) is os.remove
            assert os.unlink in os.supports_dir_fd
            with mock.patch("os.remove", autospec=True) as remove:
                os.remove("nothing")
            remove.assert_called_once_with("nothing")
    """
    result = calc.write({"test_timer.py": tests}).check_marks()
    assert not result.run["notes"], result.output
