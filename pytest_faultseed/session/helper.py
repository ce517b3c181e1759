"""The helper process. It draws seeds, reads history and runs a crew, out of reach of the user's tests.

When pytest ends, in whatever way, it ends every process below it and removes the workspaces.
"""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from pytest_faultseed.errors import InputError
from pytest_faultseed.session.tasks import Adopt, Close, Drawn, DrawSeeds, ReadHistory
from pytest_faultseed.trials import processes
from pytest_faultseed.trials.crew import Crew
from pytest_faultseed.trials.messages import Lost, Prepare
from pytest_faultseed.trials.original import remove


def run(parent: int) -> None:
    warnings.simplefilter("ignore")
    processes.adopt_orphans()
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    _Helper(output).run(parent)


class _Helper:
    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._sending = threading.Lock()
        self._over = threading.Event()
        self._scratch: Path | None = None

    def run(self, parent: int) -> None:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        try:
            self._spawn(self._listen)
            # The end of our input is not enough: a test's fork may still hold the pipe.
            while not self._over.wait(0.25) and processes.exists(parent):
                pass
        finally:
            processes.end_all()
            for _ in range(3):  # a lane may be putting a file back
                if self._scratch and self._scratch.exists():
                    remove(self._scratch)
            os._exit(0)

    def _listen(self) -> None:
        crew = None
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while not isinstance(message := pickle.load(sys.stdin.buffer), Close):
                if isinstance(message, Adopt):
                    self._scratch = message.scratch
                elif isinstance(message, DrawSeeds):
                    self._spawn(functools.partial(self._draw, message))
                elif isinstance(message, ReadHistory):
                    self._spawn(functools.partial(self._read_history, message))
                elif isinstance(message, Prepare):
                    crew = Crew(message, self._send, self._spawn)
                elif crew:
                    crew.handle(message)
        self._over.set()

    def _draw(self, task: DrawSeeds) -> None:
        from pytest_faultseed.seeding import draw

        if task.earlier is None:
            drawn = draw.draw(task.sources, task.root, task.count, task.random_state, task.changed)
            self._send(Drawn(drawn.seeds, drawn.notes))
        else:
            found, gone = draw.relocate(task.earlier, task.sources, task.root)
            note = f"The code of {len(gone)} of the {len(task.earlier)} undetected seeds has changed since."
            self._send(Drawn(tuple(found), (note,) if gone else ()))

    def _read_history(self, task: ReadHistory) -> None:
        from pytest_faultseed.faults.history import forecast

        self._send(forecast(task.root, task.sources, horizon=task.horizon, pattern=task.pattern))

    def _spawn(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except (InputError, OSError) as error:
                self._send(Lost(str(error)))
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                self._send(Lost(f"faultseed has a bug: {error!r} at {place.filename}:{place.lineno}"))

        threading.Thread(target=guarded, daemon=True).start()

    def _send(self, message: object) -> None:
        with self._sending, contextlib.suppress(OSError):
            pickle.dump(message, self._output)
            self._output.flush()
