"""What this pytest run was asked to do."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import pytest

from pytest_faultseed import reports
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import cache_folder
from pytest_faultseed.seeding.exclusions import Naming
from pytest_faultseed.seeding.sources import Selection
from pytest_faultseed.session.arguments import command_line, paths_given
from pytest_faultseed.settings import loading, values
from pytest_faultseed.settings.loading import Given, Settings, checked, parse_all
from pytest_faultseed.settings.options import GATES, SETTINGS, destination

# Ignoring one of these would let a pipeline pass that was meant to measure.
_NEED_SEEDS = (*GATES, "diff", "shard")
_PATHS = {"ledger", "writable", "baseline"}


@dataclass(frozen=True, slots=True)
class Request:
    settings: Settings
    seeds: bool  # if not, the run at most records its faults
    count: int | None  # None: all. 0: only past faults.
    rerun: Path | None
    reports: tuple[reports.Request, ...]
    auto: bool = False  # `count` is only the most


def read_request(config: pytest.Config, options: Namespace) -> Request:
    cwd = config.invocation_params.dir
    typed = _typed(options)
    for name in typed.keys() & _PATHS:  # paths that are typed start from the current folder
        if name == "baseline" and typed[name].texts == ("off",):
            continue
        texts = parse_all(typed[name], values.path)
        paths = (os.path.abspath(cwd / os.path.expanduser(text)) for text in texts)
        typed[name] = Given(tuple(paths), typed[name].origin)
    overrides = dict(pair.partition("=")[::2] for pair in options.override_ini or ())
    in_files = loading.read(config.rootpath, config.inipath, cwd if options.inifilename else None)
    given = in_files | loading.flat_keys(overrides, "-o") | typed
    settings = checked(config.rootpath, given)
    rerun = None
    if options.faultseed_rerun_from is not None:
        named = Given((options.faultseed_rerun_from,), "--faultseed-rerun-from")
        rerun = cwd / parse_all(named, values.path)[0]
    elif options.faultseed_rerun:
        rerun = last_run_file(config.rootpath)
        if not rerun.is_file():
            raise InputError(
                "there is no earlier run of this project to rerun. Run pytest --faultseed=50 first."
            )
    only_past = options.faultseed is None and not rerun
    if only_past:
        # In a settings file or in addopts it is a default for the runs that seed.
        if settings.past == 0 or not _on_command_line(config, ["past"]):
            _refuse_idle_options(config, _NEED_SEEDS)
            return Request(settings, False, None, None, ())
        _refuse_idle_options(config, (*GATES, "diff"))
        no_gates = replace(settings.estimate, fail_over=None, fail_under=None, max_remaining=None)
        settings = replace(settings, diff=None, baseline=None, estimate=no_gates)
    if rerun:
        if settings.shard:
            raise InputError("a rerun cannot be split into shards. Drop --faultseed-shard.")
        if settings.baseline and "baseline" in typed:
            raise InputError("a rerun takes no baseline. Drop one of them.")
        # A rerun has no estimate, so only a gate that was asked for just now applies, and fails.
        unasked: dict[str, Any] = {
            name.replace("-", "_"): None for name in GATES if name not in (*typed, "baseline")
        }
        settings = replace(settings, diff=None, baseline=None, estimate=replace(settings.estimate, **unasked))
    if settings.diff and settings.estimate.max_remaining is not None:
        raise InputError(
            f"{given['max-remaining'].origin} gates the whole project, and --faultseed-diff seeds only a "
            "change. Drop the diff, or pass --faultseed-max-remaining=off."
        )
    count = 0 if only_past else None
    if not (rerun or only_past):
        count = parse_all(Given((options.faultseed,), "--faultseed"), values.seed_count)[0]
    auto = options.faultseed == "auto" and not rerun
    if auto and settings.shard:
        raise InputError(
            "shards cannot agree on when --faultseed=auto has drawn enough. "
            "Give a number, such as --faultseed=400, or use pytest-xdist in place of shards."
        )
    wanted = _reports(settings, cwd if "report" in typed else config.rootpath)
    return Request(settings, True, values.MOST_AUTO if auto else count, rerun, wanted, auto)


def last_run_file(root: Path) -> Path:
    return cache_folder(root) / "last-run.json"


def asked_for_more(config: pytest.Config) -> bool:
    """Only by a -v on the command line. One in `addopts` is there to name the tests."""
    typed = map(str, config.invocation_params.args)
    return config.get_verbosity() > 0 and any(re.match(r"-[lqsx]*v|--verbos", word) for word in typed)


def selection(config: pytest.Config, settings: Settings) -> Selection:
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
        arguments=paths_given(config),
        pyargs=bool(options.get("pyargs")),
        ignored=tuple(options.get("ignore") or ()),
        naming=Naming(tuple(config.getini("python_functions")), tuple(config.getini("python_classes"))),
        coverage_file=options.get("cov_config"),
    )


def _typed(options: Namespace) -> dict[str, Given]:
    found = {name: getattr(options, destination(name)) for name in SETTINGS}
    return {
        name: Given(tuple(value) if isinstance(value, list) else (value,), f"--faultseed-{name}")
        for name, value in found.items()
        if value is not None
    }


def _refuse_idle_options(config: pytest.Config, names: Sequence[str]) -> None:
    """On the command line only: in addopts they are defaults for the runs that do seed."""
    if option := _on_command_line(config, names):
        raise InputError(f"{option} does nothing without seeds. Add --faultseed=50.")


def _on_command_line(config: pytest.Config, names: Sequence[str]) -> str | None:
    """The first of these settings that is given there, and not as off."""
    spellings = {spelling for name in names for spelling in (f"--faultseed-{name}", destination(name))}
    for word, following in pairwise([*command_line(config), ""]):
        option, equals, value = re.sub("^(-o=?|--override-ini=)", "", word).partition("=")
        is_option = option.startswith("-") or equals
        if option in spellings and is_option and (value if equals else following) != "off":
            return option
    return None


def _reports(settings: Settings, folder: Path) -> tuple[reports.Request, ...]:
    wanted = [
        replace(
            request, destination=request.destination and Path(os.path.abspath(folder / request.destination))
        )
        for request in parse_all(settings.reports, reports.parse_request)
    ]
    reports.check_requests(wanted, list(filter(None, (settings.ledger, settings.baseline))))
    if not any(request.kind.startswith("term") and not request.destination for request in wanted):
        wanted.insert(0, reports.Request("term", None))
    elif reports.Request("term-missing", None) in wanted:  # it includes the summary
        wanted = [request for request in wanted if request != reports.Request("term", None)]
    return tuple(sorted(dict.fromkeys(wanted), key=lambda request: request.destination is not None))
