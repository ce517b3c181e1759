"""What came of an order, read from the journal."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs.orders import COLLECTION, SHUTDOWN, Event, Sightings


@dataclass(slots=True)
class Outcome:
    step: int = COLLECTION  # the test that is running, or ran last
    failures: dict[int, Cause] = field(default_factory=dict)  # in the order that they happened
    passed: set[int] = field(default_factory=set)  # skipped tests too, and the steps before and after
    skipped: set[int] = field(default_factory=set)
    stopped: set[int] = field(default_factory=set)  # failures that are our limits' doing
    status: int | None = None
    refused: str | None = None
    error: str | None = None
    states: list[bytes | None] = field(default_factory=list)
    touched: bool = False
    shared_fixture: bool = False
    unfinished: bool = False
    replayed: bool = False
    repeated: set[int] = field(default_factory=set)
    confirmed: set[int] = field(default_factory=set)
    files_left: dict[str, bytes | None] = field(default_factory=dict)
    sightings: Sightings | None = None

    def take(self, event: int, value: Any) -> None:
        match event:
            case Event.STARTED:
                self.passed.add(COLLECTION)
                self.step = value
            case Event.PASSED:
                self.passed.add(value)
            case Event.FAILED:
                self.failures[value] = "failure"
            case Event.SKIPPED:
                self.passed.add(value)
                self.skipped.add(value)
            case Event.ERROR:
                self.error = value
            case Event.REFUSED:
                self.refused = value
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
            case Event.FINISHED:
                self.status = value

    @property
    def clean(self) -> bool:
        return not (self.failures or self.refused)

    @property
    def cut_short(self) -> bool:
        """The process ended in a test, so the later ones have not run."""
        return self.step >= 0 and self.step in self.failures and not self.replayed

    def close(self, stopped_for: Cause | None) -> None:
        """Account for the way in which the process ended."""
        if self.refused or self.replayed:
            return
        if stopped_for:
            self.stopped.add(self.step)
            self.failures[self.step] = stopped_for
        elif self.status == 0:
            self.passed |= {COLLECTION, SHUTDOWN}
        elif self.step == COLLECTION:
            self.failures[COLLECTION] = "collection"
        elif self.status is None or self.step != SHUTDOWN:
            self.failures[self.step] = "crash"
        elif not self.failures:
            self.failures[SHUTDOWN] = "failure"
        self.passed -= self.failures.keys()

    def extend(self, later: Outcome) -> None:
        """Add a process that went on after this one was cut short."""
        self.step, self.replayed = later.step, later.replayed
        self.failures |= later.failures
        self.passed |= later.passed - self.failures.keys()
        self.skipped |= later.skipped
        self.stopped |= later.stopped
