"""coverage.py's settings, as coverage.py itself reads them.

It is asked in a child process, since it reads from the current folder and would stay loaded in the user's.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.seeding.configs import Config
from pytest_faultseed.seeding.tree import read

_OWN_FILES = (".coveragerc", ".coveragerc.toml")
_SHARED_FILES = ("setup.cfg", "tox.ini", "pyproject.toml")
_SECTION = re.compile(rb"coverage[\"']?\s*(:(run|report)|\.\s*(run|report)|\]|=\s*\{)")
_KEY = re.compile(rb"\b(source\w*|omit|include)[\"']?\s*[=:]", re.IGNORECASE)
_OPTIONS = (
    *("run:source", "run:source_pkgs", "run:source_dirs"),
    *("run:include", "run:omit", "report:include", "report:omit"),
)
_SECONDS = 60
_ASK = """
import sys
sys.path[:] = filter(None, sys.path)
import json
paths, file, options = json.loads(sys.argv[1])
sys.path += paths
import coverage
try:
    reader = coverage.Coverage(config_file=file or True, data_file=None)
except Exception as error:
    sys.exit(" ".join(str(error).split()))
found = {}
for option in options:
    try:
        found[option] = reader.get_option(option) or []
    except coverage.exceptions.ConfigError:  # a later version's
        pass
print(json.dumps(found))
"""


def coverage_config(folders: Sequence[Path], file: str | None, notes: list[str]) -> Config:
    """From the first folder where it names any files. `file` is pytest-cov's `--cov-config`."""
    file = None if file == ".coveragerc" else file  # the default, which coverage.py takes for no choice
    for folder in folders:
        if _may_name_files(folder, file):
            try:
                settings = _ask(folder, file)
            except (OSError, ValueError, subprocess.SubprocessError) as error:
                notes.append(f"coverage.py cannot read its settings, so they were not used: {error}")
                break
            if any(settings.values()):
                return Config(folder, "coverage.py's configuration", settings)
    return Config(folders[0])


def _may_name_files(folder: Path, file: str | None) -> bool:
    """Most projects can be spared the child process."""
    chosen = file or os.environ.get("COVERAGE_RCFILE")
    own = [read(folder / name) for name in ([chosen] if chosen else _OWN_FILES)]
    shared = [] if chosen else [read(folder / name) for name in _SHARED_FILES]
    return any(map(_KEY.search, [*own, *filter(_SECTION.search, shared)]))


def _ask(folder: Path, file: str | None) -> dict[str, list[str]]:
    # Without `site` and PYTHONPATH, and with libraries first, nothing of the project's is run.
    paths = sorted(map(os.path.abspath, sys.path), key=lambda path: not is_installed(Path(path).as_posix()))
    flags = ["-S", "-Wignore", *["-B"] * sys.dont_write_bytecode]
    done = subprocess.run(
        [sys.executable, *flags, "-c", _ASK, json.dumps([paths, file, _OPTIONS])],
        cwd=folder,
        env={name: text for name, text in os.environ.items() if name not in ("PYTHONPATH", "PYTHONINSPECT")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_SECONDS,
    )
    if done.returncode or not done.stdout:  # the project's SIGCHLD handler may have taken the status
        raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return {key: list(map(str, values)) for key, values in json.loads(done.stdout).items()}
