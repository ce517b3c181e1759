"""Seeding a clone as it was on a past day. The verdicts are kept, so each is paid for once."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

SEEDS = 50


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


def seed(clone, day, run_file, python, pytest_arguments, seeds=SEEDS):
    """`python` has this plugin and whatever the project's tests import. The project is not installed."""
    with checked_out(clone, day) as folder, tempfile.TemporaryDirectory() as home:
        # Old settings name plugins that are gone, and turn today's deprecations into errors.
        options = ["-q", "-o", "addopts=", "-o", "filterwarnings=ignore", "--tb=no"]
        options += [f"--faultseed={max(seeds, SEEDS)}", "--faultseed-hits=1", "--faultseed-jobs=1"]
        options += ["--faultseed-history=off", f"--faultseed-report=json:{run_file}"]
        environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(folder / "src")}
        subprocess.run([python, "-m", "pytest", *options, *pytest_arguments], cwd=folder, env=environment)
