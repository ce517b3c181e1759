"""The supervisor: a process that runs tasks and a pool of workers, out of reach of the user's tests.

When pytest ends, in whatever way, it ends every process below it and removes the workspaces.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.system import platforms, processes
from pytest_faultseed.trials.workers.messages import Close, Collected, Lost, Prepare, Task, TaskDone
from pytest_faultseed.trials.workers.pool import Pool
from pytest_faultseed.trials.workers.surveying import HeadStart
from pytest_faultseed.trials.workers.worker import Closing
from pytest_faultseed.trials.workspace.cleanup import remove_scratch


def run(parent: int, scratch: Path) -> None:
    """Be the supervisor of the pytest with this process id. It never returns."""
    warnings.simplefilter("ignore")
    platforms.adopt_orphans()
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.setswitchinterval(0.0005)  # a test waits for the guard, which must not wait long for another thread
    gc.set_threshold(100_000)  # it keeps syntax trees, which are large and have no cycles
    _Supervisor(output).run(parent, scratch)


class _Supervisor:
    """Reads pytest's messages, and passes each on to the pool or to the queue of tasks."""

    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._sending = threading.Lock()
        self._over = threading.Event()
        self._head_start = HeadStart()
        self._tasks: SimpleQueue[Task[object]] = SimpleQueue()
        self._pool: Pool | None = None

    def run(self, parent: int, scratch: Path) -> None:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        signal.signal(signal.SIGINT, signal.default_int_handler)  # if it is ignored, runs would inherit that
        try:
            self._spawn(self._listen)
            self._spawn(self._do_tasks)
            # The end of our input is not enough: a test's fork may still hold the pipe.
            while not self._over.wait(0.25) and processes.exists(parent):
                pass
            if self._pool:
                self._pool.close()
        finally:
            processes.end_all()
            remove_scratch(scratch)
            os._exit(0)

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while not isinstance(message := pickle.load(sys.stdin.buffer), Close):
                if isinstance(message, Task):
                    self._tasks.put(message)
                elif isinstance(message, Prepare):
                    self._pool = Pool(message, self._head_start, self._send, self._spawn)
                elif isinstance(message, Collected):
                    self._head_start.collected(message.expected)
                elif self._pool:
                    self._pool.handle(message)
        self._over.set()

    def _do_tasks(self) -> None:
        """Do one after another: threads would only share a core, and can trip over each other's imports."""
        while True:
            task = self._tasks.get()
            result = task.run()
            if probing := task.probing(result):
                self._head_start.drawn(probing, task.stored(result))
            self._send(TaskDone(type(task), result))

    def _spawn(self, work: Callable[[], None]) -> None:
        """Do some work in a thread. If it fails, pytest hears why."""

        def guarded() -> None:
            try:
                work()
            except Closing:
                pass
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
