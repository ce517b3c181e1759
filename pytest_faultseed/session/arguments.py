"""pytest's command line, with what `@file` arguments stand for."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable

import pytest


def command_line(config: pytest.Config) -> list[str]:
    return _expanded(config, _typed(config))


def for_trials(config: pytest.Config) -> tuple[list[str], dict[str, str]]:
    """Arguments, and variables to change, so that each path is an argument that can be moved to the copy.

    One left in an `@file`, in `addopts` or in PYTEST_ADDOPTS would lead to the real tests and their code.
    """
    arguments, variables = command_line(config), {}
    from_file, from_environment = config.getini("addopts"), _from_environment()
    unfold_file = _hides_a_path(config, from_file)
    if unfold_file or _hides_a_path(config, from_environment):  # pytest's order is kept
        arguments[:0] = _expanded(config, from_environment)
        variables["PYTEST_ADDOPTS"] = ""
    if unfold_file:
        # Paths in `addopts` had no say in the choice of the settings file.
        arguments[:0] = [
            *(["-c", str(config.inipath)] if config.inipath else []),
            *_expanded(config, from_file),
        ]
        end = arguments.index("--") if "--" in arguments else len(arguments)
        arguments[end:end] = ["-o", "addopts="]
    return arguments, variables


def paths_given(config: pytest.Config) -> tuple[str, ...]:
    """The paths and node ids. `config.args` is not set until the conftest files have loaded."""
    options = vars(config.known_args_namespace)
    found = list(options.get("file_or_dir") or ())
    if pytest.version_tuple < (9,):  # it has only those before the next option
        values = [item for value in options.values() for item in (value if type(value) is list else [value])]
        words = _expanded(config, [*config.getini("addopts"), *_from_environment(), *_typed(config)])
        taken = set(map(str, values))
        found += [word for word in words if not word.startswith("-") and word not in taken]
    return tuple(found)


def _from_environment() -> list[str]:
    return shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))


def _typed(config: pytest.Config) -> list[str]:
    return list(map(str, config.invocation_params.args))


def _hides_a_path(config: pytest.Config, words: Iterable[str]) -> bool:
    return any(word.startswith(("@", f"{config.rootpath}{os.sep}")) for word in words)


def _expanded(config: pytest.Config, words: Iterable[str]) -> list[str]:
    """As argparse does for pytest since 8.2: each line is one argument. pytest has read these files."""
    found = []
    for word in words:
        file = config.invocation_params.dir / word[1:]
        # A pipe has nothing left to read.
        if word.startswith("@") and pytest.version_tuple >= (8, 2) and os.path.isfile(file):
            found += _expanded(config, os.fsdecode(file.read_bytes()).splitlines())
        else:
            found.append(word)
    return found
