import os
import subprocess
import textwrap

from pytest_faultseed.seeding.draw import draw
from pytest_faultseed.seeding.sources import Selection, Sources, find_sources


def write(root, files):
    """`files` maps paths to text or bytes, or is a string of paths for files with a function."""
    if isinstance(files, str):
        files = dict.fromkeys(files.split(), "def f(x):\n    return -x\n")
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(
            content if isinstance(content, bytes) else textwrap.dedent(content).encode()
        )
    return root


def found(root, **selection):
    return list(find_sources(Selection(root, **selection)).files)


def seeds_of(root, code, changed=None, **exclusions):
    write(root, {"m.py": code})
    seeds = draw(Sources(("m.py",), **exclusions), root, None, 0, changed).seeds
    return sorted(seeds, key=lambda seed: (seed.start, seed.end, seed.replacement))


def git(folder, *arguments, stdin=None):
    environment = {**os.environ, "GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    command = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, input=stdin, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().strip()


def commit(folder):
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "-m", "work")
    return git(folder, "rev-parse", "HEAD")
