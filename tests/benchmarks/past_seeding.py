"""Seeding clones as they were on past days. The verdicts are kept, so each is paid for once."""

import os
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from pytest_faultseed.record import runfile

SEEDS = 50
# For pytest, where it would not find the tests, or where some sleep, start programs or use sockets.
SELECTED = {
    "boltons": "tests --ignore=tests/test_socketutils.py",
    "cerberus": "cerberus/tests",
    "funcy": "-k 'not throttle and not limit_error_rate'",
    "glom": "glom/test",
    "html2text": "-k 'not test_command'",
    "oauthlib": "tests",
    "parsel": "tests",
    "pycodestyle": "testsuite",
    "pyflakes": "pyflakes",
    "python-semver": "tests",
    "python-slugify": "test.py",
    "sqlparse": "tests",
    "voluptuous": "voluptuous/tests/tests.py",
}


def git(folder, *arguments):
    done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, check=True)
    return done.stdout.decode(errors="replace").strip()


def commit_at(clone, day):
    return git(clone, "rev-list", "-1", "--first-parent", f"--until={day}T23:59:59Z", "HEAD")


@contextmanager
def checked_out(clone, day):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, clone.name)
        git(scratch, "clone", "--shared", "--no-checkout", clone, folder)
        git(folder, "checkout", "--detach", commit_at(clone, day))
        yield folder


def cases_in(folder, names):
    """(clone, day) for each NAME@DAY that has a clone in the folder."""
    for name, _, day in (word.partition("@") for word in names.split()):
        if (folder / name).is_dir():
            yield (folder / name).resolve(), day
        else:
            print(f"{name} is left out: there is no clone of it in {folder}")


def add_arguments(parser):
    parser.add_argument("clones", type=Path, help="a folder with a clone of each project, under its name")
    parser.add_argument("--keep", type=Path, required=True, help="a folder for the verdicts, used again")
    parser.add_argument("--python", default=sys.executable, help="has this plugin and what the tests import")
    parser.add_argument("--cases", metavar="'NAME@DAY ...'", help="other projects than those listed")
    parser.add_argument("--pytest-args", default="", help="for the projects that have no verdicts yet")


def verdicts(clone, day, args, suffix, *options):
    """The record of a run with these options, which is made only if it is not kept already.

    None if the run could not measure.
    """
    kept = args.keep.resolve() / f"{clone.name}@{day}{suffix}.json"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        own = shlex.split(f"{SELECTED.get(clone.name, '')} {args.pytest_args}")
        _run(clone, day, args.python, [*options, f"--faultseed-report=json:{kept}", *own])
    record = runfile.load(kept)
    if record.stopped:
        print(f"{clone.name} is left out. {record.stopped} Delete {kept} to try again.")
        return None
    return record


def _run(clone, day, python, options):
    """The project is not installed."""
    with checked_out(clone, day) as folder, tempfile.TemporaryDirectory() as home:
        # Old settings name plugins that are gone, and turn today's deprecations into errors.
        command = [python, "-m", "pytest", "-q", "-o", "addopts=", "-o", "filterwarnings=ignore", "--tb=no"]
        command += ["--faultseed-jobs=1", "--faultseed-history=off"]
        environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(folder / "src")}
        subprocess.run([*command, *options], cwd=folder, env=environment)
