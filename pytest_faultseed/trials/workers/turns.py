"""Letting workers run side by side, or one of them alone."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator


class Turns:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._side_by_side = 0
        self._one_alone = False  # it has its turn, or waits for the others to end theirs
        self.full_disks = 0  # how often a worker has found the temporary folder full

    @contextlib.contextmanager
    def beside_others(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._one_alone)
            self._side_by_side += 1
        try:
            yield
        finally:
            with self._changed:
                self._side_by_side -= 1
                self._changed.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._one_alone)
            self._one_alone = True
            self._changed.wait_for(lambda: not self._side_by_side)
        try:
            yield
        finally:
            with self._changed:
                self._one_alone = False
                self._changed.notify_all()
