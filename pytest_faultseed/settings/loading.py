"""Our settings as they stand in a project's files: `[tool.faultseed]` and pytest's flat keys.

The settings of a run, checked.
"""

from __future__ import annotations

import configparser
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pytest_faultseed.common import InputError
from pytest_faultseed.record.run import RunSettings
from pytest_faultseed.settings import slips, values
from pytest_faultseed.settings.options import PATHS, REPEATABLE, SETTINGS, destination

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# In the order in which pytest looks for them.
_PYTEST_FILES = (
    *("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini"),
    *("pyproject.toml", "tox.ini", "setup.cfg"),
)


class _Unreadable(InputError):
    pass


class Given(NamedTuple):
    """A setting as the user wrote it, and where."""

    texts: tuple[str, ...]
    origin: str


def read(root: Path, pytest_file: Path | None, chosen_in: Path | None = None) -> dict[str, Given]:
    """The settings of the project at `root`. pytest's own file wins.

    `chosen_in` is the current folder if that file was given with -c, which can move the rootdir anywhere.
    """
    given: dict[str, Given] = {}
    pyprojects = [_nearest(folder, "pyproject.toml") for folder in (root, chosen_in) if folder]
    for pyproject in filter(None, pyprojects):
        given = given or _own_table(pyproject)
    if pytest_file and pytest_file.is_file():
        if pytest_file.suffix == ".toml":
            given |= _own_table(pytest_file)
        given |= flat_keys(_pytest_section(pytest_file) or {}, str(pytest_file))
    # With -c, the project's usual files are passed over on purpose.
    for path in dict.fromkeys([pytest_file, *(root / name for name in _PYTEST_FILES if not chosen_in)]):
        if path and path.is_file():
            with suppress(_Unreadable):  # and not by pytest either, or it would have said so
                slips.refuse_unread_gates(_sections(path), path, given, pytest_file)
    return given


def flat_keys(section: Mapping[str, object], where: str) -> dict[str, Given]:
    slips.refuse_keys(section, where)
    keys = {name: destination(name) for name in SETTINGS if destination(name) in section}
    return {name: _given(name, section[key], f"{key} in {where}") for name, key in keys.items()}


def _own_table(path: Path) -> dict[str, Given]:
    tables = _toml(path)
    slips.refuse_tables(tables, path)
    given = {}
    for key, value in (_table(tables, "tool.faultseed", path) or {}).items():
        name = key.replace("_", "-")
        if name not in SETTINGS:
            remedy = slips.remedy(name, list(SETTINGS))
            raise InputError(f"[tool.faultseed] in {path} has no setting {key!r}. {remedy}")
        given[name] = _given(name, value, f"{key} in {path}")
    return given


def _table(tables: dict[str, Any], name: str, path: Path) -> dict[str, Any] | None:
    """The table with this dotted name, if there is one."""
    for key in name.split("."):
        if key not in tables:
            return None
        tables = tables[key]
        if not isinstance(tables, dict):
            raise InputError(f"{key} in {path} must be a table: write [{name}].")
    return tables


def _sections(path: Path) -> Mapping[str, Iterable[str]]:
    """The keys of each section or table."""
    if path.suffix == ".toml":
        return dict(slips.tables_in(_toml(path)))
    parser = _ini(path)
    slips.refuse_sections(parser.sections(), path)
    return parser


def pytest_words(pytest_file: Path | None, key: str) -> tuple[str, ...]:
    """One of pytest's own settings that hold a list, such as `testpaths`."""
    value = ((pytest_file and _pytest_section(pytest_file)) or {}).get(key) or ()
    try:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else tuple(shlex.split(str(value)))
    except ValueError as error:
        raise InputError(f"cannot read {key} in {pytest_file}: {error}. Correct the file.") from error


def find_root(folder: Path) -> tuple[Path, Path | None]:
    """The rootdir and settings file that pytest would use in `folder`."""
    for parent in (folder, *folder.parents):
        for path in (parent / name for name in _PYTEST_FILES):
            if path.is_file() and _pytest_section(path) is not None:
                return parent, path
    marker = _nearest(folder, "pyproject.toml") or _nearest(folder, "setup.py")
    return marker.parent if marker else folder, None


def _nearest(folder: Path, name: str) -> Path | None:
    return next((parent / name for parent in (folder, *folder.parents) if (parent / name).is_file()), None)


def _given(name: str, value: object, origin: str) -> Given:
    if isinstance(value, list) and name == "theta":
        value = ":".join(map(str, value))
    items = [value]
    if name in REPEATABLE and isinstance(value, list):
        items = value
    elif name in REPEATABLE and isinstance(value, str):
        items = [line for line in value.splitlines() if line.strip()] or [""]
    if name in PATHS and any(isinstance(item, bool | list | dict) for item in items):
        raise InputError(f"{origin}: expected a path. Write it in quotes.")
    try:
        texts = [str(item).strip() for item in items]
    except (ValueError, RecursionError) as error:  # a number or a list beyond all bounds
        raise InputError(f"{origin}: the value is too large. Correct it.") from error
    if name in REPEATABLE and name not in PATHS:  # a blank path stays, to be refused
        texts = [text for text in texts if text]
    return Given(tuple(texts), origin)


def tables_of(path: Path) -> dict[str, Any] | None:
    """The tables of any TOML or INI file. A missing file has none, and None is one that cannot be read."""
    if not path.is_file():
        return {}
    with suppress(_Unreadable):
        if path.suffix == ".toml":
            return _toml(path)
        return {name: dict(section) for name, section in _ini(path).items()}
    return None


def _toml(path: Path) -> dict[str, Any]:
    try:
        return dict(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, RecursionError) as error:
        raise _Unreadable(f"cannot read {path}: {error}. Correct the file.") from error


def _ini(path: Path) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        parser.read(path, encoding="utf-8-sig")
    except (configparser.Error, ValueError) as error:
        raise _Unreadable(f"cannot read {path}: {error}. Correct the file.") from error
    return parser


def _pytest_section(path: Path) -> Mapping[str, object] | None:
    own_file = path.name.lstrip(".") in ("pytest.ini", "pytest.toml")
    if path.suffix == ".toml":
        tables, names = _toml(path), ["tool.pytest.ini_options", "tool.pytest"]
        if own_file:
            names = ["pytest"]
        elif path.name != "pyproject.toml":  # given with -c, it may have either style
            names.append("pytest")
        found = (_table(tables, name, path) for name in names)
        section = next((table for table in found if table is not None), None)
    else:
        parser = _ini(path)
        name = "tool:pytest" if path.suffix == ".cfg" else "pytest"
        section = dict(parser[name]) if parser.has_section(name) else None
    return {} if section is None and own_file else section


T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Settings:
    root: Path
    sources: tuple[str, ...]
    exclude: tuple[str, ...]
    exclude_operators: tuple[str, ...]
    exclude_lines: tuple[str, ...]
    random_state: int | None
    jobs: int | None
    fresh: bool
    confine: str
    writable: tuple[str, ...]
    connect: tuple[str, ...]  # as they were given
    connect_only: bool  # seeded code may not reach what the tests contact with no seed
    reset: str | None
    timeout: float | None
    budget: float | None
    verify: float
    reuse: bool
    estimate: RunSettings
    reports: Given
    record: bool
    ledger: Path
    ledger_named: bool  # and so it should be there
    baseline: Path | None
    history: bool
    history_pattern: str | None
    history_horizon: float
    past: int | None  # None: all
    diff: str | None
    shard: tuple[int, int] | None

    @property
    def has_gate(self) -> bool:
        limits = self.estimate.fail_under, self.estimate.max_remaining, self.estimate.fail_over
        return any(value is not None for value in (self.baseline, *limits))


def parse_all(given: Given, parse: Callable[[str], T]) -> tuple[T, ...]:
    try:
        return tuple(map(parse, given.texts))
    except ValueError as error:
        raise InputError(f"{given.origin}: {error}") from error


def checked(root: Path, given: Mapping[str, Given]) -> Settings:
    def every(name: str, parse: Callable[[str], T]) -> tuple[T, ...]:
        return parse_all(given[name], parse) if name in given else ()

    def one(name: str, parse: Callable[[str], T], default: T) -> T:
        return (default, *every(name, parse))[-1]

    defaults = RunSettings()
    baseline = one("baseline", values.or_off(values.path), None)
    addresses = every("connect", values.address)
    settings = Settings(
        root=root,
        sources=every("source", values.path),
        exclude=every("exclude", values.text),
        exclude_operators=every("exclude-operators", values.text),
        exclude_lines=every("exclude-lines", lambda text: values.pattern(values.text(text))),
        random_state=one("random-state", values.integer, None),
        jobs=one("jobs", values.count_or("auto"), None),
        fresh=one("isolation", values.one_of("auto", "fresh"), "auto") == "fresh",
        confine=one("confine", values.one_of("auto", "required", "off"), "auto"),
        writable=tuple(
            os.path.realpath(root / os.path.expanduser(path)) for path in every("writable", values.path)
        ),
        connect=tuple(address for address in addresses if address != "none"),
        connect_only="none" in addresses,
        reset=one("reset", values.text, None),
        timeout=one("timeout", values.positive, None),
        budget=one("budget", values.positive, None),
        verify=one("verify", values.share, 0.0),
        reuse=one("reuse", values.one_of("auto", "off"), "auto") == "auto",
        estimate=RunSettings(
            method=one("method", values.one_of(*values.METHODS), defaults.method),
            confidence=one("confidence", values.confidence, defaults.confidence),
            theta=one("theta", values.theta, defaults.theta),
            hits=one("hits", values.count_or("all"), defaults.hits),
            fail_over=one("fail-over", values.not_negative, None),
            max_remaining=one("max-remaining", values.limit_or_off, None),
            fail_under=one("fail-under", values.or_off(values.percent), None),
        ),
        reports=given.get("report", Given((), "")),
        record=one("record", values.switch, False),
        ledger=root / one("ledger", values.path, ".faultseed/ledger.jsonl"),
        ledger_named="ledger" in given,
        baseline=root / baseline if baseline else None,
        history=one("history", values.one_of("auto", "off"), "auto") == "auto",
        history_pattern=one("history-pattern", values.pattern, None),
        history_horizon=one("history-horizon", values.positive, 3.0),
        past=(0, *every("past", values.past_count))[-1],
        diff=one("diff", values.text, None),
        shard=one("shard", values.shard, None),
    )
    if settings.shard and settings.budget:
        raise InputError("shards cut short by a budget cannot be merged. Drop the budget or the shard.")
    if settings.past != 0 and not settings.history:
        raise InputError(
            f"{given['past'].origin} needs the git history, which is switched off. "
            "Pass --faultseed-history=auto, or --faultseed-past=0."
        )
    return settings


def project_settings(folder: Path) -> Settings:
    """The settings that pytest would read in `folder`, for the commands."""
    root, pytest_file = find_root(folder.absolute())
    return checked(root, read(root, pytest_file))
