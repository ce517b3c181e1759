"""The settings of a run, checked."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.record.run import RunSettings
from pytest_faultseed.settings import config_files, values
from pytest_faultseed.settings.config_files import Given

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
    root, pytest_file = config_files.find_root(folder.absolute())
    return checked(root, config_files.read(root, pytest_file))
