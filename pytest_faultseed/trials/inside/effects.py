"""What every run watches for: changes to files, and subprocesses that would miss the workspace."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import O_RDWR, O_WRONLY, environ, fsdecode, pathsep, putenv
from typing import Any

from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.journal import Journal
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import Probed

# Audit events, with the position of their environment.
SPAWNS = {"subprocess.Popen": 3, "os.exec": 2, "os.posix_spawn": 2, "os.spawn": 3, "os.system": None}
FORKS = ("os.fork", "os.forkpty")
CHANGES = (
    *("os.mkdir", "os.remove", "os.rmdir", "os.rename", "os.truncate", "os.chmod", "os.utime"),
    *("os.link", "os.symlink", "sqlite3.connect"),
)
_EVENTS = frozenset({"open", *SPAWNS, *FORKS, *CHANGES})


def opens_to_write(arguments: tuple[Any, ...]) -> bool:
    return bool(arguments[2] & (O_WRONLY | O_RDWR))


class EffectWatcher:
    def __init__(self, layout: Layout, journal: Journal) -> None:
        self._python_path = layout.python_path
        self._journal = journal
        self._startup = layout.startup
        self.touched = self.spawned = False

    def start(self, probed: Sequence[Probed]) -> None:
        self._scripts = {one.source.rpartition("/")[2] for one in probed}
        listen(_EVENTS, self._notice)

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self.touched and (event != "open" or opens_to_write(arguments)):
            self.touched = True
            self._journal.write(Event.TOUCHED)
        if event in SPAWNS:
            self.spawned = True
            command, position = repr(arguments[:2]), SPAWNS[event]
            runs_script = any(script in command for script in self._scripts)
            if wanted := dict.fromkeys([*self._python_path, *[self._startup] * runs_script]):
                self._redirect(None if position is None else arguments[position], wanted)

    def _redirect(self, environment: object, wanted: Iterable[str]) -> None:
        """A test that empties the environment would send its subprocess to the installed project."""
        given = environment if isinstance(environment, dict) else environ
        entries = [entry for entry in fsdecode(given.get("PYTHONPATH", "")).split(pathsep) if entry]
        missing = [entry for entry in wanted if entry not in entries]
        if missing and environment is None:
            putenv("PYTHONPATH", pathsep.join(entries + missing))
        elif missing:
            given["PYTHONPATH"] = pathsep.join(entries + missing)
