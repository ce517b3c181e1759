import json
import os
import subprocess
import sys
import textwrap

from pytest_faultseed.cli import main
from pytest_faultseed.faults.failures import short_id
from pytest_faultseed.faults.ledger import count_faults
from pytest_faultseed.record.run import Fault


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")


def git(folder, *arguments, date="2020-01-01"):
    identity = {
        f"GIT_{role}_{key}": value
        for role in ("AUTHOR", "COMMITTER")
        for key, value in (("NAME", "Test"), ("EMAIL", "test@example.org"), ("DATE", f"{date}T12:00:00Z"))
    }
    environment = {**os.environ, **identity, "GIT_CONFIG_GLOBAL": os.devnull}
    done = subprocess.run(["git", *arguments], cwd=folder, env=environment, capture_output=True, check=True)
    return done.stdout.decode().strip()


def commit(folder, subject, date, files=None):
    write(folder, files or {})
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "-m", subject, date=date)
    return git(folder, "rev-parse", "HEAD")


def run_pytest(folder, *arguments):
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def command_json(capsys, *arguments):
    status = main([*map(str, arguments), "--json"])
    return status, json.loads(capsys.readouterr().out)


def fault(*names, why="", cause=None):
    """A fault that fails the tests t.py::NAME."""
    tests = tuple(f"t.py::{name}" for name in names)
    return Fault(short_id(cause or names[0]), tests, tuple(range(len(tests))), why)


def on_record(ledger):
    return count_faults(ledger, [], [], ledger.parent)
