"""Telling the user how long the seeds will take, and afterwards where the time went."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import pytest

from pytest_faultseed.record.run import Timing
from pytest_faultseed.session.observer import now
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.workers.messages import Work

_BAR_WIDTH = 30
_LINES = 4
_ENOUGH = 4  # verdicts, to tell the pace
_FEWER_TESTS = 'leave out the slowest tests, as with -m "not slow"; --durations=10 names them'
_FEWER_SEEDS = "--faultseed-budget=SECONDS, or --faultseed-shard on more machines"


def say(config: pytest.Config, text: str) -> None:
    """Write a line now, whatever the verbosity."""
    if terminal := _at_start_of_line(config):
        terminal.write(f"faultseed: {text}\n", flush=True)


def _at_start_of_line(config: pytest.Config) -> Any:
    terminal: Any = config.pluginmanager.get_plugin("terminalreporter")
    if terminal:
        terminal.ensure_newline()
        if config.get_terminal_writer().width_of_current_line:
            terminal.write("\n")
    return terminal


class Progress:
    """A bar on a terminal, and a few plain lines anywhere else. `done` grows as verdicts come in."""

    def __init__(self, config: pytest.Config, verb: str, total: int, done: Sized, noun: str = "seed") -> None:
        self._terminal: Any = config.pluginmanager.get_plugin("terminalreporter")
        things = noun if total == 1 else f"{noun}s"
        self._title = f"faultseed: {verb} {total} {'more ' if done else ''}{things}"
        self._config = config
        self._total = total
        self._done = done
        self._before = len(done)
        self._lines = 0
        self._first_verdict: float | None = None  # the time before it goes into the survey
        self._quiet = bool(done) or noun == "verdict"  # most of those come all at once

    def __enter__(self) -> Progress:
        if _at_start_of_line(self._config):
            if self._terminal.isatty:
                self.advance()
            else:
                self._terminal.write(self._title + "\n", flush=True)
        return self

    def advance(self) -> None:
        done, total = len(self._done) - self._before, self._total
        left = self._time_left(done)
        if self._terminal and self._terminal.isatty:
            bar = ("#" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, ".")
            self._terminal.write(f"\r{self._title} [{bar}] {done}/{total}{left:<24}", flush=True)
        elif self._terminal and not self._quiet and done < total and _LINES * done // total > self._lines:
            self._lines = _LINES * done // total
            self._terminal.write(f"faultseed: {done} of {total} done{left}\n", flush=True)

    def _time_left(self, done: int) -> str:
        if self._first_verdict is None:
            self._first_verdict = now() if done else None
        elif _ENOUGH <= done < self._total:
            pace = (now() - self._first_verdict) / (done - 1)
            return f", about {_duration(max(1, pace * (self._total - done)))} left"
        return ""

    def __exit__(self, *exception: object) -> None:
        if self._terminal and self._terminal.isatty:
            self._terminal.write("\n", flush=True)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def time_spent(
    visible: float, afterwards: float, by_work: Mapping[Work, float], settings: Settings
) -> Timing:
    """Say where the time went. Workers run at once, so theirs is scaled to the time that passed."""
    scale = afterwards / sum(by_work.values())
    parts = {work: seconds * scale for work, seconds in by_work.items() if seconds}
    rows = [("your tests, as usual", visible), *((work.value, parts[work]) for work in Work if work in parts)]
    remedy = _remedy(max(parts, key=parts.__getitem__), settings)
    return Timing({label: round(seconds, 1) for label, seconds in rows}, remedy)


def _remedy(work: Work, settings: Settings) -> str:
    """Name the one setting that would help most."""
    if settings.fresh:
        return "--faultseed-isolation=auto"
    if work is Work.DETECTED and settings.estimate.hits != 1:
        return "--faultseed-hits=1, which gives the same estimate"
    return {
        Work.SURVEY: _FEWER_TESTS,
        Work.CONFIRMATION: _FEWER_TESTS,
        Work.IMPORTS: "--faultseed-exclude=GLOB, for files of tables and other module-level code",
        Work.HANGS: "--faultseed-timeout=SECONDS, a little above your slowest test",
        Work.REVIEW: "--deselect the flaky tests, or --faultseed-jobs=1 if they collide",
    }.get(work, _FEWER_SEEDS)
