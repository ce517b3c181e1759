"""A bar on a terminal, and a few plain lines anywhere else."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import pytest

from pytest_faultseed.session.stopwatch import now
from pytest_faultseed.session.time_spent import duration

_BAR_WIDTH = 30
_LINES = 4
_ENOUGH = 4  # verdicts, to tell the pace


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
    def __init__(self, config: pytest.Config, verb: str, total: int, done: Sized, noun: str = "seed") -> None:
        self._terminal: Any = config.pluginmanager.get_plugin("terminalreporter")
        self._title = f"faultseed: {verb} {total} {'more ' * bool(done)}{noun}{'' if total == 1 else 's'}"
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
        elif self._terminal and not self._quiet and self._lines < _LINES * done // total < _LINES:
            self._lines = _LINES * done // total
            self._terminal.write(f"faultseed: {done} of {total} done{left}\n", flush=True)

    def _time_left(self, done: int) -> str:
        if self._first_verdict is None:
            self._first_verdict = now() if done else None
        elif _ENOUGH <= done < self._total:
            pace = (now() - self._first_verdict) / (done - 1)
            return f", about {duration(max(1, pace * (self._total - done)))} left"
        return ""

    def __exit__(self, *exception: object) -> None:
        if self._terminal and self._terminal.isatty:
            self._terminal.write("\n", flush=True)
