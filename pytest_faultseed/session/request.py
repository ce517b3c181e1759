"""What this pytest run was asked to do, by its command line and its settings."""

from __future__ import annotations

import os
import re
import shlex
from argparse import Namespace
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import pytest

from pytest_faultseed import reports
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import last_run_file
from pytest_faultseed.seeding.exclusions import Naming
from pytest_faultseed.seeding.sources import Selection
from pytest_faultseed.settings import loading, values
from pytest_faultseed.settings.loading import Given, Settings, checked, parse_all
from pytest_faultseed.settings.options import GATES, SETTINGS, destination
from pytest_faultseed.trials.runs.launch import with_options

# Ignoring one of these would let a pipeline pass that was meant to measure.
_NEED_SEEDS = (*GATES, "diff", "shard")
_PATHS = {"ledger", "writable", "baseline"}


@dataclass(frozen=True, slots=True)
class RunRequest:
    """The settings, and what only the command line can ask for."""

    settings: Settings
    seeds: bool  # if not, the run at most records its faults
    count: int | None  # None: all. 0: only past faults.
    rerun: Path | None
    reports: tuple[reports.Request, ...]
    auto: bool = False  # `count` is only the most


def read_request(config: pytest.Config, options: Namespace) -> RunRequest:
    """Read and check all that was asked for. Raises InputError."""
    cwd = config.invocation_params.dir
    typed = _typed_settings(options, cwd)
    overrides = dict(pair.partition("=")[::2] for pair in options.override_ini or ())
    in_files = loading.read(config.rootpath, config.inipath, cwd if options.inifilename else None)
    given = in_files | loading.flat_keys(overrides, "-o") | typed
    settings = checked(config.rootpath, given)
    rerun = _rerun_file(config, options)
    count: int | None = None
    if rerun:
        settings = _for_a_rerun(settings, typed)
    elif options.faultseed is None:
        # In a settings file or in addopts, `past` is a default for the runs that seed.
        if settings.past == 0 or not _on_command_line(config, ["past"]):
            _refuse_idle_options(config, _NEED_SEEDS)
            return RunRequest(settings, False, None, None, ())
        _refuse_idle_options(config, (*GATES, "diff"))
        no_gates = replace(settings.estimate, fail_over=None, fail_under=None, max_remaining=None)
        settings, count = replace(settings, diff=None, baseline=None, estimate=no_gates), 0
    elif settings.diff and settings.estimate.max_remaining is not None:
        raise InputError(
            f"{given['max-remaining'].origin} gates the whole project, and --faultseed-diff seeds only a "
            "change. Drop the diff, or pass --faultseed-max-remaining=off."
        )
    else:
        count = parse_all(Given((options.faultseed,), "--faultseed"), values.seed_count)[0]
    auto = options.faultseed == "auto" and not rerun
    if auto and settings.shard:
        raise InputError(
            "shards cannot agree on when --faultseed=auto has drawn enough. "
            "Give a number, such as --faultseed=400, or use pytest-xdist in place of shards."
        )
    wanted = _reports(settings, cwd if "report" in typed else config.rootpath)
    return RunRequest(settings, True, values.MOST_AUTO if auto else count, rerun, wanted, auto)


def asked_for_more(config: pytest.Config) -> bool:
    """Say whether -v was typed. One in `addopts` is there to name the tests."""
    typed = _typed_arguments(config)
    return config.get_verbosity() > 0 and any(re.match(r"-[lqsx]*v|--verbos", word) for word in typed)


def selection(config: pytest.Config, settings: Settings) -> Selection:
    """Gather what decides which files are sources."""
    options = vars(config.known_args_namespace)
    return Selection(
        root=config.rootpath,
        sources=settings.sources,
        exclude=settings.exclude,
        exclude_operators=settings.exclude_operators,
        exclude_lines=settings.exclude_lines,
        python_files=tuple(config.getini("python_files")),
        testpaths=tuple(config.getini("testpaths")),
        pythonpath=tuple(map(str, config.getini("pythonpath"))),
        environment_path=tuple(filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))),
        cwd=config.invocation_params.dir,
        arguments=_paths_given(config),
        pyargs=bool(options.get("pyargs")),
        ignored=tuple(options.get("ignore") or ()),
        naming=Naming(tuple(config.getini("python_functions")), tuple(config.getini("python_classes"))),
        coverage_file=options.get("cov_config"),
    )


def _typed_settings(options: Namespace, cwd: Path) -> dict[str, Given]:
    """Collect the settings that came as options. Their paths start from the current folder."""
    typed = {}
    for name in SETTINGS:
        value = getattr(options, destination(name))
        if value is None:
            continue
        given = Given(tuple(value) if isinstance(value, list) else (value,), f"--faultseed-{name}")
        if name in _PATHS and not (name == "baseline" and value == "off"):
            paths = (
                os.path.abspath(cwd / os.path.expanduser(text)) for text in parse_all(given, values.path)
            )
            given = Given(tuple(paths), given.origin)
        typed[name] = given
    return typed


def _rerun_file(config: pytest.Config, options: Namespace) -> Path | None:
    if options.faultseed_rerun_from is not None:
        named = Given((options.faultseed_rerun_from,), "--faultseed-rerun-from")
        return config.invocation_params.dir / parse_all(named, values.path)[0]
    if not options.faultseed_rerun:
        return None
    if not last_run_file(config.rootpath).is_file():
        raise InputError("there is no earlier run of this project to rerun. Run pytest --faultseed=50 first.")
    return last_run_file(config.rootpath)


def _for_a_rerun(settings: Settings, typed: Container[str]) -> Settings:
    """Drop what a rerun cannot use. It has no estimate, so only a gate that was typed applies, and fails."""
    if settings.shard:
        raise InputError("a rerun cannot be split into shards. Drop --faultseed-shard.")
    if settings.baseline and "baseline" in typed:
        raise InputError("a rerun takes no baseline. Drop one of them.")
    unasked = [name for name in GATES if name not in typed and name != "baseline"]
    no_gates: dict[str, Any] = {name.replace("-", "_"): None for name in unasked}
    return replace(settings, diff=None, baseline=None, estimate=replace(settings.estimate, **no_gates))


def _refuse_idle_options(config: pytest.Config, names: Sequence[str]) -> None:
    """Refuse these on the command line. In addopts they are defaults for the runs that do seed."""
    if option := _on_command_line(config, names):
        raise InputError(f"{option} does nothing without seeds. Add --faultseed=50.")


def _on_command_line(config: pytest.Config, names: Sequence[str]) -> str | None:
    """Find the first of these settings that is given there, and not as off."""
    spellings = {spelling for name in names for spelling in (f"--faultseed-{name}", destination(name))}
    for word, following in pairwise([*_expanded(config, _typed_arguments(config)), ""]):
        option, equals, value = re.sub("^(-o=?|--override-ini=)", "", word).partition("=")
        is_option = option.startswith("-") or equals
        if option in spellings and is_option and (value if equals else following) != "off":
            return option
    return None


def _reports(settings: Settings, folder: Path) -> tuple[reports.Request, ...]:
    """List the reports to make, with one for the terminal first."""
    wanted = []
    for request in parse_all(settings.reports, reports.parse_request):
        file = request.destination and Path(os.path.abspath(folder / request.destination))
        wanted.append(replace(request, destination=file))
    reports.check_requests(wanted, list(filter(None, (settings.ledger, settings.baseline))))
    if not any(request.kind.startswith("term") and not request.destination for request in wanted):
        wanted.insert(0, reports.Request("term", None))
    elif reports.Request("term-missing", None) in wanted:  # it includes the summary
        wanted = [request for request in wanted if request != reports.Request("term", None)]
    return tuple(sorted(dict.fromkeys(wanted), key=lambda request: request.destination is not None))


def for_trials(config: pytest.Config) -> tuple[list[str], dict[str, str]]:
    """Give the arguments, and variables to change, so that each path is an argument that can be moved.

    One left in an `@file`, in `addopts` or in PYTEST_ADDOPTS would lead to the real tests and their code.
    """
    arguments, variables = _expanded(config, _typed_arguments(config)), {}
    from_file, from_environment = config.getini("addopts"), _from_environment()
    unfold_file = _hides_a_path(config, from_file)
    if unfold_file or _hides_a_path(config, from_environment):  # pytest's order is kept
        arguments[:0] = _expanded(config, from_environment)
        variables["PYTEST_ADDOPTS"] = ""
    if unfold_file:
        arguments = with_options([*_expanded(config, from_file), *arguments], "-o", "addopts=")
        if config.inipath:  # paths in `addopts` had no say in the choice of the settings file
            arguments[:0] = ["-c", str(config.inipath)]
    return arguments, variables


def _paths_given(config: pytest.Config) -> tuple[str, ...]:
    """List the paths and node ids. `config.args` is not set until the conftest files have loaded."""
    options = vars(config.known_args_namespace)
    found = list(options.get("file_or_dir") or ())
    if pytest.version_tuple < (9,):  # it has only those before the next option
        values = [item for value in options.values() for item in (value if type(value) is list else [value])]
        words = _expanded(
            config, [*config.getini("addopts"), *_from_environment(), *_typed_arguments(config)]
        )
        taken = set(map(str, values))
        found += [word for word in words if not word.startswith("-") and word not in taken]
    return tuple(found)


def _from_environment() -> list[str]:
    return shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))


def _typed_arguments(config: pytest.Config) -> list[str]:
    return list(map(str, config.invocation_params.args))


def _hides_a_path(config: pytest.Config, words: Iterable[str]) -> bool:
    return any(word.startswith(("@", f"{config.rootpath}{os.sep}")) for word in words)


def _expanded(config: pytest.Config, words: Iterable[str]) -> list[str]:
    """Replace each `@file` by its lines, as argparse does for pytest since 8.2."""
    found = []
    for word in words:
        file = config.invocation_params.dir / word[1:]
        # A pipe has nothing left to read.
        if word.startswith("@") and pytest.version_tuple >= (8, 2) and os.path.isfile(file):
            found += _expanded(config, os.fsdecode(file.read_bytes()).splitlines())
        else:
            found.append(word)
    return found
