"""Confinement's rules, with no pytest started. Each file is a scratch one, and each socket is opened here."""

import json
import os
import select
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from errno import EACCES, ECONNREFUSED, EXDEV

import pytest

from pytest_faultseed.trials.workspace.confinement import connections, kernel
from pytest_faultseed.trials.workspace.confinement.audit_hook import read_log
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.confinement.rules import (
    Action,
    Contact,
    Found,
    Peer,
    Rules,
    Write,
    writes_of_open,
)
from pytest_faultseed.trials.workspace.copying import place
from pytest_faultseed.trials.workspace.lazy_copies import make_lazy_copy
from tests.trials.workspace.test_confinement import fill, needs_kernel, state

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links and Unix sockets")

DATABASE = "127.0.0.1:5432"  # only ever a text: nothing is sent there


class Scene:
    """A workspace, and a folder outside it that holds keep.txt, data.db and sub/deep.txt."""

    def __init__(self, folder):
        self.tree = folder / "root/w"
        self.tree.mkdir(parents=True)
        self.far = fill(folder / "far")
        self.rules = Rules("enforce", str(folder / "root"), str(self.tree))
        self.found = []

    def guard(self, **changes):
        return Guard(replace(self.rules, **changes), self.found.append)

    def learnt(self, *named, only_named=False):
        """The rules for a seed, after a run with no seed that found `found`."""
        self.permissions = Permissions(named, only_named)
        self.permissions.learn(self.found, self.rules.root)
        self.found.clear()
        return Guard(self.permissions.added_to(self.rules), self.found.append)


@pytest.fixture
def scene(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return Scene(tmp_path.resolve())


def ask(guard, path, action=Action.CREATE_OR_WRITE, follow=True):
    return guard.check(Write(action, str(path), follow))


@pytest.mark.parametrize("action", [one for one in Action if one is not Action.HARD_LINK])
def test_a_seed_changes_its_workspace_and_nothing_else(scene, action):
    name = "new.txt" if action is Action.CREATE else "keep.txt"
    guard = scene.guard()
    assert ask(guard, scene.far / name, action) == EACCES and not guard.touched
    assert ask(guard, fill(scene.tree / "near") / name, action) == 0 and guard.touched
    assert scene.found == [(Found.REFUSED, f"write to {scene.far / name}")]


@pytest.mark.parametrize(
    "path", ["../../far/keep.txt", "link/keep.txt", "link/sub/../keep.txt", "../../root2"]
)
def test_a_path_is_judged_by_where_it_leads(scene, path):
    (scene.tree / "link").symlink_to(scene.far)
    assert ask(scene.guard(), scene.tree / path) == EACCES
    assert ask(scene.guard(), scene.tree / "link", Action.REMOVE, follow=False) == 0


def test_what_fails_by_itself_or_does_no_harm_is_not_reported(scene):
    guard = scene.guard(read_only=(str(scene.far / "sub"),))
    (scene.far / "__pycache__").mkdir()
    assert ask(guard, scene.far / "missing", Action.REMOVE) == 0
    assert ask(guard, scene.far / "missing/new.txt") == 0
    assert ask(guard, scene.far / "sub", Action.CREATE) == 0
    assert ask(guard, os.devnull) == 0
    assert ask(guard, scene.far / "keep.txt", Action.HARD_LINK) == EXDEV
    assert ask(guard, scene.far / "__pycache__/keep.pyc") == EACCES
    assert ask(guard, scene.far / "sub/deep.txt") == EACCES
    assert scene.found == []


@pytest.mark.parametrize(
    ("flags", "writes"),
    [
        (os.O_RDONLY, []),
        (os.O_WRONLY, [Write(Action.WRITE, "/file")]),
        (os.O_RDWR, [Write(Action.WRITE, "/file")]),
        (os.O_TRUNC, [Write(Action.WRITE, "/file")]),
        (os.O_CREAT, [Write(Action.CREATE_OR_WRITE, "/file")]),
        (os.O_CREAT | os.O_EXCL, [Write(Action.CREATE, "/file", follow=False)]),
    ],
)
def test_each_way_to_open_a_file(flags, writes):
    assert writes_of_open("/file", flags) == writes


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_in_proc_a_process_changes_only_itself(scene):
    """The guard is only asked: nothing is written there."""
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, cwd=scene.far) as other:

        def asked_by_other(path):
            return scene.guard().check(Write(Action.WRITE, path), other.pid)

        assert asked_by_other("/proc/self/comm") == asked_by_other("/proc/self/fd/0") == 0
        assert asked_by_other(f"/proc/{os.getpid()}/comm") == EACCES
        assert asked_by_other("/proc/self/cwd/keep.txt") == EACCES
    assert scene.found[-1] == (Found.REFUSED, f"write to {scene.far}/keep.txt")


def test_writable_opens_all_below_a_place_and_nothing_beside_it(scene):
    guard = scene.guard(writable=frozenset({str(scene.far / "sub")}))
    assert ask(guard, scene.far / "sub/deep.txt") == 0
    assert ask(guard, scene.far / "subway") == EACCES


def test_a_lazy_copy_becomes_a_true_one_before_a_write(scene):
    before, lazy = state(scene.far), scene.tree / "data"
    make_lazy_copy(lazy, scene.far)
    assert ask(scene.guard(), lazy / "sub/deep.txt") == 0
    assert (lazy / "sub/deep.txt").lstat().st_mtime_ns == (scene.far / "sub/deep.txt").stat().st_mtime_ns
    with open(lazy / "sub/deep.txt", "a") as file:
        file.write("er")
    assert (lazy / "sub/deep.txt").read_text() == "deeper" and state(scene.far) == before
    assert scene.found == [(Found.COPIED, str(lazy / part)) for part in ("", "sub", "sub/deep.txt")]
    assert (lazy / "keep.txt").is_symlink()


@pytest.mark.parametrize(("mode", "error"), [("redirect", EACCES), ("observe", 0)])
def test_a_real_path_that_has_a_lazy_copy_is_first_led_there(scene, mode, error):
    lazy = place(scene.tree, scene.far)
    lazy.parent.mkdir(parents=True)
    make_lazy_copy(lazy, scene.far)
    assert ask(scene.guard(mode=mode), scene.far / "keep.txt") == error
    scene.learnt()
    assert scene.permissions.private == {f"/w{scene.far}/keep.txt"}


def test_a_seed_may_write_where_the_tests_did_and_no_further(scene):
    unseeded = scene.guard(mode="observe")
    assert ask(unseeded, scene.far / "keep.txt") == ask(unseeded, scene.far / "sub/out", Action.CREATE) == 0
    (scene.far / "sub/out").mkdir()
    guard = scene.learnt()
    for name in ("keep.txt", "sub/out/below.txt", "sub/beside.txt"):
        assert ask(guard, scene.far / name) == 0
    assert (Found.MADE, str(scene.far / "sub/beside.txt")) in scene.found  # to be removed after the run
    for name in ("data.db", "new.txt", "sub/deep.txt"):
        assert ask(guard, scene.far / name) == EACCES
    assert f"The tests change {scene.far}/keep.txt, {scene.far}/sub/out," in scene.permissions.notes()[0]


@pytest.mark.parametrize(
    ("peer", "allowed", "error", "found"),
    [
        (Peer.SERVER, [], EACCES, [Found.REFUSED_ADDRESS]),
        (Peer.SERVER, ["127.0.0.1:543", "127.0.0.2:*", "[::1]:5432"], EACCES, [Found.REFUSED_ADDRESS]),
        (Peer.SERVER, [DATABASE], 0, [Found.SERVER]),
        (Peer.SERVER, ["127.0.0.1:*"], 0, [Found.SERVER]),
        (Peer.NOBODY, [], ECONNREFUSED, []),
        (Peer.NOBODY, [DATABASE], 0, [Found.EMPTY_ADDRESS]),
        (Peer.HARMLESS, [], 0, []),
    ],
)
def test_a_seed_contacts_only_the_allowed_addresses(scene, peer, allowed, error, found):
    guard = scene.guard(addresses=frozenset(allowed))
    assert [guard.check_contact(Contact(DATABASE, peer)) for _ in range(2)] == [error, error]
    assert scene.found == [(kind, DATABASE) for kind in found]


def test_a_sockets_file_is_the_runs_own_only_if_it_made_it(scene):
    guard = scene.guard(writable=frozenset({str(scene.far)}))
    assert ask(guard, scene.far / "ours", Action.CREATE) == 0
    files = scene.tree / "socket", scene.far / "ours", scene.far / "theirs"
    assert [guard.check_contact(Contact(str(file), Peer.SERVER)) for file in files] == [0, 0, EACCES]


@pytest.mark.parametrize(("only_named", "error"), [(False, 0), (True, EACCES)])
def test_a_seed_may_contact_what_the_tests_did(scene, only_named, error):
    assert scene.guard(mode="observe").check_contact(Contact(DATABASE, Peer.SERVER)) == 0
    assert scene.learnt(only_named=only_named).check_contact(Contact(DATABASE, Peer.SERVER)) == error
    scene.permissions.remember_refusals(scene.found)
    assert scene.permissions.servers == {DATABASE}
    assert (f"--faultseed-connect={DATABASE}" in "".join(scene.permissions.notes())) == only_named


def test_a_seed_may_try_an_address_where_the_tests_found_nobody(scene):
    assert scene.guard(mode="observe").check_contact(Contact(DATABASE, Peer.NOBODY)) == 0
    assert scene.learnt().check_contact(Contact(DATABASE, Peer.NOBODY)) == 0
    assert not scene.permissions.servers


def test_no_address_is_open_beside_the_visible_run_or_once_the_servers_are_closed(scene):
    permissions = Permissions([DATABASE], only_named=False)
    assert permissions.added_to(scene.rules).addresses == {DATABASE}
    assert not permissions.added_to(replace(scene.rules, apart=True)).addresses
    permissions.close_servers()
    permissions.learn([(Found.SERVER, DATABASE)], scene.rules.root)
    assert not permissions.added_to(scene.rules).addresses


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server


@pytest.mark.parametrize("host", ["127.0.0.1", "0.0.0.0", "localhost"])
def test_python_tells_who_listens(server, host):
    port = server.getsockname()[1]
    with socket.socket() as client:

        def contact(*own):
            return connections.contact_by_python(client, (host, port), own, os.getpid())

        assert contact() == (f"127.0.0.1:{port}", Peer.SERVER)
        assert contact(server).peer is Peer.HARMLESS
        server.close()
        assert contact().peer is Peer.NOBODY


def test_python_tells_who_takes_datagrams():
    with socket.socket(type=socket.SOCK_DGRAM) as client, socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        address = server.getsockname()
        assert connections.contact_by_python(client, address, [], os.getpid()).peer is Peer.SERVER
        assert connections.contact_by_python(client, address, [server], os.getpid()).peer is Peer.HARMLESS


def test_another_machine_always_counts_as_a_server():
    """This address is reserved for examples, and is only described: nothing is sent there."""
    with socket.socket() as client:
        contact = connections.contact_by_python(client, ("203.0.113.7", 5432), [], os.getpid())
    assert contact == ("203.0.113.7:5432", Peer.SERVER)


# Each is done in a workspace, to the folder `far` or to a server that the run did not start.
FORBIDDEN = [
    "open(far / 'keep.txt', 'w')",
    "open(far / 'new.txt', 'x')",
    "os.truncate(far / 'keep.txt', 0)",
    "os.remove(far / 'keep.txt')",
    "os.remove('keep.txt', dir_fd=os.open(far, os.O_RDONLY))",
    "os.mkdir(far / 'new')",
    "os.rename(far / 'keep.txt', 'taken.txt')",
    "Path('mine').touch(); os.replace('mine', far / 'keep.txt')",
    "os.symlink(far / 'keep.txt', 'alias'); open('alias', 'w')",
    "os.chmod(far / 'keep.txt', 0o400)",
    "os.utime(far / 'keep.txt')",
    "shutil.rmtree(far)",
    "sqlite3.connect(far / 'data.db').executescript('drop table kept')",
    "socket.create_connection(('127.0.0.1', port))",
    "socket.socket(socket.AF_UNIX).connect(unix)",
]
ALLOWED = [
    "open(far / 'keep.txt').read()",
    "sqlite3.connect(f'file:{far}/data.db?mode=ro', uri=True).execute('select * from kept')",
    "os.mkdir('own'); open('own/file', 'w'); shutil.rmtree('own')",
    "open('lazy/keep.txt', 'w'); shutil.rmtree('lazy/sub')",
    "own = socket.create_server(('127.0.0.1', 0)); socket.create_connection(own.getsockname())",
]
PROGRAM = """
import json, os, shutil, socket, sqlite3, sys
from pathlib import Path
from pytest_faultseed.trials.workspace.confinement.audit_hook import AuditGuard
from pytest_faultseed.trials.workspace.confinement.rules import Rules

actions, far, port, unix, root, log = json.loads(sys.argv[1])
far, failed = Path(far), []
os.chdir(f"{root}/w")
AuditGuard(log, False).follow(Rules("enforce", root, f"{root}/w", {log}, supervisor=os.getpid()))
for action in actions:
    try:
        exec(action)
    except (OSError, sqlite3.Error):
        failed.append(action)
print(json.dumps(failed))
"""


def test_the_audit_hook_refuses_and_reports_real_calls(scene, server):
    before, log = state(scene.far), scene.tree.with_name("findings")
    log.touch()
    make_lazy_copy(scene.tree / "lazy", scene.far)
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as short,
        socket.create_server(f"{short}/socket", family=socket.AF_UNIX) as unix,
    ):
        places = str(scene.far), server.getsockname()[1], unix.getsockname(), scene.rules.root, str(log)
        command = [sys.executable, "-c", PROGRAM, json.dumps([FORBIDDEN + ALLOWED, *places])]
        assert json.loads(subprocess.check_output(command, timeout=60)) == FORBIDDEN
        assert not select.select([server, unix], [], [], 0)[0]
    assert state(scene.far) == before
    refusals = [found for found, _ in read_log(str(log)) if found in (Found.REFUSED, Found.REFUSED_ADDRESS)]
    assert len(refusals) == len(FORBIDDEN)


def held_calls(action):
    """Do something in a thread that seccomp filters, and yield each call that it makes. All are refused."""
    with ThreadPoolExecutor(1) as thread:
        listener = thread.submit(kernel.install_filter).result()
        try:
            done = thread.submit(action)
            while not done.done():
                if select.select([listener], [], [], 0.01)[0]:
                    key, call = kernel.receive(listener)
                    yield call
                    kernel.answer(listener, key, EACCES)
        finally:
            os.close(listener)
    assert isinstance(done.exception(), PermissionError)


@needs_kernel
@pytest.mark.parametrize(
    ("action", "writes"),
    [
        (lambda: os.open("keep.txt", os.O_RDWR), [(Action.WRITE, "keep.txt", True)]),
        (lambda: os.open("keep.txt", os.O_TRUNC), [(Action.WRITE, "keep.txt", True)]),
        (lambda: os.open("new", os.O_CREAT), [(Action.CREATE_OR_WRITE, "new", True)]),
        (lambda: os.open("new", os.O_CREAT | os.O_EXCL), [(Action.CREATE, "new", False)]),
        (lambda: os.truncate("keep.txt", 0), [(Action.WRITE, "keep.txt", True)]),
        (lambda: os.mkdir("new"), [(Action.CREATE, "new", False)]),
        (lambda: os.symlink("keep.txt", "new"), [(Action.CREATE, "new", False)]),
        (
            lambda: os.link("keep.txt", "new"),
            [(Action.HARD_LINK, "keep.txt", True), (Action.CREATE, "new", False)],
        ),
        (lambda: os.rename("sub", "new"), [(Action.REMOVE, "sub", False), (Action.REPLACE, "new", False)]),
        (lambda: os.remove("keep.txt"), [(Action.REMOVE, "keep.txt", False)]),
        (lambda: os.rmdir("sub"), [(Action.REMOVE, "sub", True)]),
        (lambda: os.chmod("keep.txt", 0o400), [(Action.SET_METADATA, "keep.txt", True)]),
        (lambda: os.utime("keep.txt", follow_symlinks=False), [(Action.SET_METADATA, "keep.txt", False)]),
    ],
)
def test_seccomp_tells_what_a_call_would_change(scene, monkeypatch, action, writes):
    monkeypatch.chdir(scene.far)
    before, heard = state(scene.far), []
    for call in held_calls(action):
        heard += [write._replace(path=os.path.realpath(write.path)) for write in call.writes()]
    assert heard == [(kind, str(scene.far / name), follow) for kind, name, follow in writes]
    assert state(scene.far) == before


def contacts_of(action, is_own):
    return [
        connections.contact_by_kernel(call.addresses()[0], call.pid, call.integer(0), lambda _: is_own)
        for call in held_calls(action)
    ]


@needs_kernel
@pytest.mark.parametrize(("is_own", "peer"), [(False, Peer.SERVER), (True, Peer.HARMLESS)])
def test_seccomp_tells_who_listens(server, is_own, peer):
    host, port = server.getsockname()
    with socket.socket() as client:
        contacts = contacts_of(lambda: client.connect((host, port)), is_own)
    assert contacts == [(f"{host}:{port}", peer)]
    assert not select.select([server], [], [], 0)[0]


@needs_kernel
@pytest.mark.parametrize(("is_own", "peer"), [(False, Peer.SERVER), (True, Peer.HARMLESS)])
@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_UNIX], ids=["udp", "abstract"])
def test_seccomp_tells_who_takes_datagrams(family, is_own, peer):
    with (
        socket.socket(family, socket.SOCK_DGRAM) as server,
        socket.socket(family, socket.SOCK_DGRAM) as client,
    ):
        server.bind(("127.0.0.1", 0) if family == socket.AF_INET else "")  # the kernel picks a port or a name
        (contact,) = contacts_of(lambda: client.sendto(b"hello", server.getsockname()), is_own)
        assert contact.peer == peer and not select.select([server], [], [], 0)[0]


@needs_kernel
def test_landlock_keeps_other_programs_to_the_places_in_the_rules(scene):
    rules = replace(scene.rules, changed=frozenset({str(scene.far / "data.db")}))
    scripts = [
        "echo > ../root/w/new",
        "echo > data.db",
        "rm data.db",
        "echo > keep.txt",
        "rm -r sub",
        "mkdir new",
    ]
    with ThreadPoolExecutor(1) as thread:  # only that thread is confined
        thread.submit(kernel.restrict_writes, rules).result()
        runs = [thread.submit(subprocess.call, ["sh", "-c", script], cwd=scene.far) for script in scripts]
    assert [run.result() == 0 for run in runs] == [True, True, False, False, False, False]
    assert (scene.far / "keep.txt").read_text() == "keep" and (scene.far / "sub/deep.txt").exists()
