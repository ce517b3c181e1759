"""Servers for the tests to seed against. Each is started here, on loopback or a Unix socket."""

import contextlib
import os
import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from tests.projects import wait_until

# For a project's conftest file, where no seed can change the address.
STORE_CLIENT = """
import os, socket, pytest

def ask(*words):
    with socket.create_connection(("127.0.0.1", int(os.environ["STORE_PORT"]))) as connection:
        connection.sendall(" ".join(map(str, words)).encode() + b"\\n")
        return connection.makefile().readline().strip()

@pytest.fixture
def store():
    return ask
"""


class Store(socketserver.ThreadingTCPServer):
    """Keeps whole numbers by name. A request is one line: `get`, `add` or `drop`, and a name; or `names`."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Request)
        self.port = self.server_address[1]
        self.address = f"127.0.0.1:{self.port}"
        self.data, self.requests = {}, []


class _Request(socketserver.StreamRequestHandler):
    def handle(self):
        words = self.rfile.readline().decode().split()
        self.server.requests.append(words)
        data, answer = self.server.data, ""
        match words:
            case ["get", name]:
                answer = data.get(name, 0)
            case ["add", name]:
                answer = data[name] = data.get(name, 0) + 1
            case ["drop", name]:
                data.pop(name, None)
            case ["names"]:
                answer = " ".join(data)
        self.wfile.write(f"{answer}\n".encode())


@contextlib.contextmanager
def running_store():
    with Store() as store:
        threading.Thread(target=store.serve_forever, args=(0.01,), daemon=True).start()
        yield store
        store.shutdown()


@contextlib.contextmanager
def _scratch_folder():
    """Short enough for a socket's path, and open to a server that runs as another user."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o777)
        yield Path(folder)


class Postgres:
    def __init__(self, programs, folder):
        self._programs = programs
        self.folder = folder  # of its socket
        self.address = f"{folder}/.s.PGSQL.5432"

    def run(self, program, *arguments):
        user = {"user": "nobody", "group": "nogroup"} if os.geteuid() == 0 else {}  # it refuses root
        command = [self._programs / program, *arguments]
        return subprocess.run(
            command, cwd=self.folder, check=True, capture_output=True, text=True, **user
        ).stdout

    def query(self, sql):
        return self.run("psql", "-h", self.folder, "-U", "app", "-Atc", sql, "postgres").split()


@contextlib.contextmanager
def running_postgres():
    programs = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not any(programs):
        pytest.skip("PostgreSQL is not installed")
    with _scratch_folder() as folder:
        server = Postgres(Path(os.path.realpath(next(filter(None, programs)))).parent, folder)
        server.run("initdb", "--no-sync", "--auth=trust", "--username=app", "data")
        server.run("pg_ctl", "-D", "data", "-l", "log", "-o", f"-h '' -k {folder} -F", "start")
        try:
            yield server
        finally:
            server.run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


@contextlib.contextmanager
def running_redis():
    """Gives the path of its socket."""
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    with _scratch_folder() as folder:
        path = folder / "redis.sock"
        command = ["redis-server", "--port", "0", "--unixsocket", path, "--save", ""]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            try:
                wait_until(lambda: _answers(path))
                yield path
            finally:
                process.kill()


def _answers(path):
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0
