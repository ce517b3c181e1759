"""What came of a run, and the journal through which the run tells of it."""

from __future__ import annotations

import mmap
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from marshal import dumps, loads
from os import getpid
from typing import TYPE_CHECKING, Any

from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Run
from pytest_faultseed.trials.runs.trace import Trace

if TYPE_CHECKING:
    from pytest_faultseed.record.run import Cause

_JOURNAL_SIZE = 32 << 20  # sparse, and enough for 700,000 tests
_LENGTH = struct.Struct("<I")


class Event(IntEnum):
    """Journal entries, each with one value."""

    STARTED = auto()  # a test
    PASSED = auto()
    FAILED = auto()
    SKIPPED = auto()
    ERROR = auto()  # why collection failed
    UNAVAILABLE = auto()  # why the process cannot fork or swap faithfully
    TOUCHED = auto()  # files may have changed
    SHOWN = auto()  # spot checks whose test failed with the seed, and passed without
    REPLAYING = auto()  # the run is done, and whatever happens now changes no outcome
    REPEATED = auto()  # the failures, the first of which came again
    CONFIRMED = auto()  # tests that then passed with no seed
    PASSED_ON_REPLAY = auto()  # with the seed still in place
    FINISHED = auto()  # pytest's exit status
    SPAWNED = auto()  # there was no replay, since the tests start processes
    MISSING_NAME = auto()  # a private one of pytest's, for want of which there were no shortcuts
    NOTED = auto()  # whatever the run's own plugin has to tell
    FAILURE_TEXT = auto()  # a checksum of what a failure said, if the tests use a server
    KEPT = auto()  # the process waits for another run, with the session's fixtures still up


@dataclass(slots=True)
class Outcome:
    """All that is known of a run, so far or at its end."""

    current: int = COLLECTION  # the test that is running, or ran last
    failures: dict[int, Cause] = field(default_factory=dict)  # in the order that they happened
    passed: set[int] = field(default_factory=set)  # skipped tests too, and COLLECTION and SHUTDOWN
    skipped: set[int] = field(default_factory=set)
    stopped: set[int] = field(default_factory=set)  # failures that are our limits' doing
    status: int | None = None
    unavailable: str | None = None  # why the run's isolation cannot be used
    refused: str | None = None  # the first thing that confinement kept it from doing
    error: str | None = None
    missing_name: str | None = None
    touched: bool = False
    spawned: bool = False
    replayed: bool = False
    passed_on_replay: bool = False
    repeated: set[int] = field(default_factory=set)
    confirmed: set[int] = field(default_factory=set)
    shown: set[int] = field(default_factory=set)
    noted: list[Any] = field(default_factory=list)
    servers: frozenset[str] = frozenset()  # that its process contacted, and no run had started
    failure_texts: list[int] = field(default_factory=list)  # those of the replay too
    kept: bool = False
    trace: Trace | None = None
    seconds: float = 0.0  # no verdict rests on it

    def take(self, event: int, value: Any) -> None:
        """Take in one entry of the journal."""
        match event:
            case Event.STARTED:
                self.passed.add(COLLECTION)
                self.current = value
            case Event.PASSED:
                self.passed.add(value)
            case Event.FAILED:
                if not self.replayed:
                    self.failures[value] = "collection" if value == COLLECTION else "failure"
            case Event.SKIPPED:
                self.passed.add(value)
                self.skipped.add(value)
            case Event.ERROR:
                self.error = value
            case Event.UNAVAILABLE:
                self.unavailable = value
            case Event.TOUCHED:
                self.touched = True
            case Event.SHOWN:
                self.shown.update(value)
            case Event.REPLAYING:
                self.replayed = True
            case Event.REPEATED:
                self.repeated = set(value)
            case Event.CONFIRMED:
                self.confirmed = set(value)
            case Event.PASSED_ON_REPLAY:
                self.passed_on_replay = True
            case Event.FINISHED:
                self.status = value
            case Event.SPAWNED:
                self.spawned = True
            case Event.MISSING_NAME:
                self.missing_name = value
            case Event.NOTED:
                self.noted.append(value)
            case Event.FAILURE_TEXT:
                self.failure_texts.append(value)
            case Event.KEPT:
                self.kept = True

    @property
    def succeeded(self) -> set[int]:
        """The tests that passed and were not skipped."""
        return self.passed - self.skipped

    @property
    def clean(self) -> bool:
        return not (self.failures or self.unavailable or self.refused)

    @property
    def cut_short(self) -> bool:
        """Whether the process ended in a test, so the later ones have not run."""
        return self.current >= 0 and self.current in self.failures and not self.replayed

    def close(self, stopped_for: Cause | None) -> None:
        """Account for the way in which the process ended."""
        if self.unavailable or self.replayed:
            return
        if stopped_for:
            self.stopped.add(self.current)
            self.failures[self.current] = stopped_for
        elif self.status == 0:
            self.passed |= {COLLECTION, SHUTDOWN}
        elif self.current == COLLECTION:
            self.failures[COLLECTION] = "collection"
        elif self.status is None or self.current != SHUTDOWN:
            self.failures[self.current] = "crash"
        elif not self.failures:
            self.failures[SHUTDOWN] = "failure"
        self.passed -= self.failures.keys()

    def extend(self, later: Outcome) -> None:
        """Add a process that went on after this one was cut short."""
        self.current, self.replayed = later.current, later.replayed
        self.passed_on_replay = later.passed_on_replay
        self.failures |= later.failures
        self.passed |= later.passed - self.failures.keys()
        self.skipped |= later.skipped
        self.stopped |= later.stopped
        self.servers |= later.servers
        self.refused = self.refused or later.refused


Execute = Callable[[Run], Outcome]
"""Carries out a run: a worker does, or a simulated suite."""


class Journal:
    """A run's messages, in a mapped file.

    Tests patch `os.write` and close descriptors; neither reaches a mapping. It also outlives a crash.
    Each entry is written before its length, and a zero length marks the end.
    """

    @classmethod
    def create(cls, path: str) -> Journal:
        with open(path, "wb") as file:
            file.write(bytes(mmap.PAGESIZE))  # on a full disk, touching a hole would kill the supervisor
            file.truncate(_JOURNAL_SIZE)
        return cls(path)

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
        """Return the entries since the last call."""
        entries = []
        while length := _LENGTH.unpack_from(self._map, self._position)[0]:
            start = self._position + _LENGTH.size
            self._position = start + length
            entries.append(loads(self._map[start : self._position]))
        return entries
