"""A run's messages, in a mapped file.

Tests patch `os.write` and close descriptors; neither reaches a mapping. It also outlives a crash.
"""

from __future__ import annotations

import mmap
import struct
from marshal import dumps, loads
from os import getpid
from typing import Any

from pytest_faultseed.trials.runs.outcome import Event

_SIZE = 32 << 20  # sparse, and enough for 700,000 tests
_LENGTH = struct.Struct("<I")


def create(path: str) -> Journal:
    with open(path, "wb") as file:
        file.write(bytes(mmap.PAGESIZE))  # on a full disk, touching a hole would kill the supervisor
        file.truncate(_SIZE)
    return Journal(path)


class Journal:
    """Each entry is written before its length, and a zero length marks the end."""

    def __init__(self, path: str) -> None:
        with open(path, "r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)
        self._position = 0
        self._owner = getpid()

    def claim(self) -> None:
        """Start from the top, in this process only: a test's own forks stay silent."""
        self._position = 0
        self._owner = getpid()

    def clear(self) -> None:
        self._position = 0
        _LENGTH.pack_into(self._map, 0, 0)

    def is_owner(self) -> bool:
        return getpid() == self._owner

    def write(self, event: Event, value: object = None) -> None:
        if self.is_owner():
            entry = dumps((int(event), value))  # type: ignore[arg-type]
            start = self._position
            self._position = end = start + _LENGTH.size + len(entry)
            self._map[start + _LENGTH.size : end + _LENGTH.size] = entry + bytes(_LENGTH.size)
            _LENGTH.pack_into(self._map, start, len(entry))

    def read(self) -> list[tuple[int, Any]]:
        """The entries since the last call."""
        entries = []
        while length := _LENGTH.unpack_from(self._map, self._position)[0]:
            start = self._position + _LENGTH.size
            self._position = start + length
            entries.append(loads(self._map[start : self._position]))
        return entries
