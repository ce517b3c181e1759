"""What came of a run, read from its journal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.run import COLLECTION, SHUTDOWN, Run
from pytest_faultseed.trials.runs.trace import Trace


class Event(IntEnum):
    """Journal entries, each with one value."""

    STARTED = 1  # a test
    PASSED = 2
    FAILED = 3
    SKIPPED = 4
    ERROR = 5  # why collection failed
    UNAVAILABLE = 6  # why the process cannot fork or swap faithfully
    STATE = 7  # a digest, or None if the state cannot be read
    TOUCHED = 8  # files may have changed
    SHARED = 9  # a fixture of the project outlives a test
    UNFINISHED = 10  # only the end of a whole session can settle this run
    REPLAYING = 11  # the run is done, and whatever happens now changes no outcome
    REPEATED = 12  # the failures, the first of which came again
    CONFIRMED = 13  # tests that then passed with no seed
    PASSED_ON_REPLAY = 14  # with the seed still in place
    EXCUSED = 15  # the failures so far are left out of the exit status
    FINISHED = 16  # pytest's exit status
    SPAWNED = 17  # there was no replay, since the tests start processes
    MISSING_NAME = 18  # a private one of pytest's, for want of which there were no shortcuts


@dataclass(slots=True)
class Outcome:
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
    states: list[bytes | None] = field(default_factory=list)
    touched: bool = False
    shared_fixture: bool = False
    unfinished: bool = False
    excused: bool = False
    spawned: bool = False
    replayed: bool = False
    passed_on_replay: bool = False
    repeated: set[int] = field(default_factory=set)
    confirmed: set[int] = field(default_factory=set)
    files_left: dict[str, bytes | None] = field(default_factory=dict)
    trace: Trace | None = None
    seconds: float = 0.0  # no verdict rests on it

    def take(self, event: int, value: Any) -> None:
        match event:
            case Event.STARTED:
                self.passed.add(COLLECTION)
                self.current = value
            case Event.PASSED:
                self.passed.add(value)
            case Event.FAILED:
                self.failures[value] = "failure"
            case Event.SKIPPED:
                self.passed.add(value)
                self.skipped.add(value)
            case Event.ERROR:
                self.error = value
            case Event.UNAVAILABLE:
                self.unavailable = value
            case Event.STATE:
                self.states.append(value)
            case Event.TOUCHED:
                self.touched = True
            case Event.SHARED:
                self.shared_fixture = True
            case Event.UNFINISHED:
                self.unfinished = True
            case Event.REPLAYING:
                self.replayed = True
            case Event.REPEATED:
                self.repeated = set(value)
            case Event.CONFIRMED:
                self.confirmed = set(value)
            case Event.PASSED_ON_REPLAY:
                self.passed_on_replay = True
            case Event.EXCUSED:
                self.excused = True
            case Event.FINISHED:
                self.status = value
            case Event.SPAWNED:
                self.spawned = True
            case Event.MISSING_NAME:
                self.missing_name = value

    @property
    def clean(self) -> bool:
        return not (self.failures or self.unavailable or self.refused)

    @property
    def cut_short(self) -> bool:
        """The process ended in a test, so the later ones have not run."""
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
        elif self.excused or not self.failures:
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
        self.refused = self.refused or later.refused


Execute = Callable[[Run], Outcome]
"""Carries out a run: a worker does, or a simulated suite."""
