"""Reading the settings from a project's files, `[tool.faultseed]` and pytest's flat keys, and checking them.

A setting that is meant for us, but written where nothing reads it, is refused: as a gate it would never fail.
"""

from __future__ import annotations

import configparser
import difflib
import os
import re
import shlex
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pytest_faultseed.common import InputError
from pytest_faultseed.record.run import RunSettings
from pytest_faultseed.settings import values
from pytest_faultseed.settings.options import GATES, PATHS, REPEATABLE, SETTINGS, destination

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

T = TypeVar("T")
D = TypeVar("D")

# In the order in which pytest looks for them.
_PYTEST_FILES = (
    *("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini"),
    *("pyproject.toml", "tox.ini", "setup.cfg"),
)
_MEANT_FOR_US = re.compile(r"(tools?)?(pytest)?(inioptions)?faultseeds?")  # the letters of a section's name


class Given(NamedTuple):
    """A setting as the user wrote it, and where."""

    texts: tuple[str, ...]
    origin: str


@dataclass(frozen=True, slots=True)
class Settings:
    """The checked settings of a run. `options.SETTINGS` says what each is for."""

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


class _Unreadable(InputError):
    """A settings file that cannot be read or parsed."""


def project_settings(folder: Path) -> Settings:
    """Return the settings that pytest would read in `folder`, for the commands."""
    root, pytest_file = find_root(folder.absolute())
    return checked(root, read(root, pytest_file))


def checked(root: Path, given: Mapping[str, Given]) -> Settings:
    """Parse what was given, and fill in the defaults. Raises InputError."""

    def every(name: str, parse: Callable[[str], T]) -> tuple[T, ...]:
        return parse_all(given[name], parse) if name in given else ()

    def one(name: str, parse: Callable[[str], T], default: D) -> T | D:
        found = every(name, parse)
        return found[-1] if found else default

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
        past=one("past", values.past_count, 0),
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


def parse_all(given: Given, parse: Callable[[str], T]) -> tuple[T, ...]:
    """Parse each text of a setting. An error says where it was written."""
    try:
        return tuple(map(parse, given.texts))
    except ValueError as error:
        raise InputError(f"{given.origin}: {error}") from error


def find_root(folder: Path) -> tuple[Path, Path | None]:
    """Return the rootdir and the settings file that pytest would use in `folder`."""
    for parent in (folder, *folder.parents):
        for path in (parent / name for name in _PYTEST_FILES):
            if path.is_file() and _pytest_section(path) is not None:
                return parent, path
    if marker := _nearest(folder, "pyproject.toml") or _nearest(folder, "setup.py"):
        return marker.parent, None
    return folder, None


def read(root: Path, pytest_file: Path | None, chosen_in: Path | None = None) -> dict[str, Given]:
    """Read the settings of the project at `root`. pytest's own file wins.

    `chosen_in` is the current folder if that file was given with -c, which can move the rootdir anywhere.
    """
    given: dict[str, Given] = {}
    for folder in filter(None, (root, chosen_in)):
        pyproject = _nearest(folder, "pyproject.toml")
        if pyproject and not given:
            given = _own_table(pyproject)
    paths = []
    if pytest_file and pytest_file.is_file():
        if pytest_file.suffix == ".toml":
            given |= _own_table(pytest_file)
        given |= flat_keys(_pytest_section(pytest_file) or {}, str(pytest_file))
        paths.append(pytest_file)
    if not chosen_in:  # with -c, the project's usual files are passed over on purpose
        paths += [root / name for name in _PYTEST_FILES if (root / name).is_file()]
    for path in dict.fromkeys(paths):
        with suppress(_Unreadable):  # and not by pytest either, or it would have said so
            _refuse_unread(path, given, pytest_file)
    return given


def flat_keys(section: Mapping[str, object], where: str) -> dict[str, Given]:
    """Return our settings among pytest's own, such as `faultseed_fail_under`, and refuse misspelt ones."""
    keys = {destination(name): name for name in SETTINGS}
    for key in section:
        letters = _letters(key)
        if letters == "faultseed":
            raise InputError(f"{key} in {where} is no setting. Pass --faultseed=50, or put that in addopts.")
        if letters.startswith("faultseed") and key not in keys:
            hint = _hint(letters.removeprefix("faultseed"), spell=destination)
            raise InputError(f"{key} in {where} is no setting. {hint}")
    return {
        name: _given(name, section[key], f"{key} in {where}") for key, name in keys.items() if key in section
    }


def _own_table(path: Path) -> dict[str, Given]:
    """Return the settings in `[tool.faultseed]`, and refuse a misspelt table or key."""
    tables = _load(path)
    for name, _ in _dotted_tables(tables):
        if name != "tool.faultseed" and _MEANT_FOR_US.fullmatch(_letters(name)):
            raise InputError(f"nothing reads [{name}] in {path}. Name the table [tool.faultseed].")
    given = {}
    for key, value in (_table(tables, "tool.faultseed", path) or {}).items():
        name = key.replace("_", "-")
        if name not in SETTINGS:
            raise InputError(f"[tool.faultseed] in {path} has no setting {key!r}. {_hint(name)}")
        given[name] = _given(name, value, f"{key} in {path}")
    return given


def _given(name: str, value: object, origin: str) -> Given:
    """Turn a value from a file into the texts that would be typed on the command line."""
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


def _refuse_unread(path: Path, given: Container[str], pytest_file: Path | None) -> None:
    """Refuse a section or a gate that has no effect. pytest reads one section of one file, and no other."""
    sections = _load(path)
    if path.suffix == ".toml":
        sections = dict(_dotted_tables(sections))
    else:
        for name in sections:
            if _MEANT_FOR_US.fullmatch(_letters(name)):
                raise InputError(
                    f"nothing reads [{name}] in {path}. Use keys such as faultseed_fail_under in pytest's "
                    "own section, or [tool.faultseed] in pyproject.toml."
                )
    unset = {destination(name) for name in GATES if name not in given}
    for section, keys in sections.items():
        for key in unset.intersection(keys):
            where = f"pytest's section of {pytest_file}, or to " if pytest_file else ""
            raise InputError(
                f"{key} has no effect in [{section}] of {path}. "
                f"Move it to {where}[tool.faultseed] in pyproject.toml."
            )


def _hint(name: str, spell: Callable[[str], str] = str) -> str:
    """Return a sentence that offers the closest setting to a misspelt one, or else lists them all."""
    if close := difflib.get_close_matches(name, SETTINGS, 1):
        return f"Did you mean {spell(close[0])}?"
    return f"Known: {', '.join(SETTINGS)}."


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def pytest_words(pytest_file: Path | None, key: str) -> tuple[str, ...]:
    """Return one of pytest's own settings that hold a list, such as `testpaths`."""
    if pytest_file is None:
        return ()
    value = (_pytest_section(pytest_file) or {}).get(key) or []
    try:
        if isinstance(value, list):
            return tuple(map(str, value))
        return tuple(shlex.split(str(value)))
    except ValueError as error:
        raise InputError(f"cannot read {key} in {pytest_file}: {error}. Correct the file.") from error


def _pytest_section(path: Path) -> Mapping[str, object] | None:
    """Return pytest's settings in a file, or None if pytest would pass the file over."""
    tables = _load(path)
    is_own_file = path.name.lstrip(".") in ("pytest.ini", "pytest.toml")
    if path.suffix == ".cfg":
        names = ["tool:pytest"]
    elif is_own_file or path.suffix != ".toml":
        names = ["pytest"]
    else:
        names = ["tool.pytest.ini_options", "tool.pytest"]
        if path.name != "pyproject.toml":  # given with -c, it may have either style
            names.append("pytest")
    for name in names:
        section = _table(tables, name, path)
        if section is not None:
            return section
    return {} if is_own_file else None


def _nearest(folder: Path, name: str) -> Path | None:
    return next((parent / name for parent in (folder, *folder.parents) if (parent / name).is_file()), None)


def tables_of(path: Path) -> dict[str, Any] | None:
    """Return the tables of any TOML or INI file. A missing file has none. None if it cannot be read."""
    if not path.is_file():
        return {}
    with suppress(_Unreadable):
        return _load(path)
    return None


def _load(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, or the sections of an INI file."""
    try:
        if path.suffix == ".toml":
            return dict(tomllib.loads(path.read_text(encoding="utf-8-sig")))
        parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
        parser.read(path, encoding="utf-8-sig")
    except (OSError, ValueError, RecursionError, configparser.Error) as error:
        raise _Unreadable(f"cannot read {path}: {error}. Correct the file.") from error
    return {name: dict(section) for name, section in parser.items()}


def _table(tables: dict[str, Any], name: str, path: Path) -> dict[str, Any] | None:
    """Return the table with this dotted name, if there is one."""
    for key in name.split("."):
        if key not in tables:
            return None
        tables = tables[key]
        if not isinstance(tables, dict):
            raise InputError(f"{key} in {path} must be a table: write [{name}].")
    return tables


def _dotted_tables(tables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the tables of a TOML file, four levels deep, with their dotted names."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield prefix + key, value
            if prefix.count(".") < 3:
                yield from _dotted_tables(value, f"{prefix}{key}.")
