"""What a ledger's entries add up to, whatever their order.

A test's breakages are numbered, and each belongs to one fault. Two branches that record the same
breakage give it the same number, which makes their faults one without trusting their clocks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pytest_faultseed.faults.ledger.entries import Entry
from pytest_faultseed.faults.partition import Partition


def comparable(test: str) -> str:
    """A node id as far as JUnit XML keeps it, so that imported and recorded tests line up."""
    address, bracket, parameters = test.partition("[")
    path, _, names = address.partition("::")
    return f"{path.removesuffix('.py').replace('/', '.')}.{names.replace('::', '.')}{bracket}{parameters}"


@dataclass(slots=True)
class Breakage:
    """The time for which one test stayed red."""

    test: str
    number: int
    fault: str = ""  # empty while only its end is known
    start: float = math.inf
    end: float = math.inf

    @property
    def red(self) -> bool:
        return bool(self.fault) and self.end == math.inf


@dataclass(slots=True)
class Recorded:
    """A distinct fault."""

    id: str
    first: Entry
    tests: dict[str, str] = field(default_factory=dict)  # by their comparable form
    red: bool = False
    dismissed: bool = False
    end: float = 0.0  # when its last test was seen to pass again; infinite while one is red


class Book:
    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.breakages: dict[str, dict[int, Breakage]] = {}  # by comparable test id, then number
        self.first: dict[str, Entry] = {}  # by fault id, before merges
        self.reports: dict[str, float] = {}
        self.dismissed_seeds: dict[str, Entry] = {}  # by the id that each had then
        self._same: Partition[str] = Partition()
        self._dismissed: set[str] = set()
        # Sorted so that a fault goes by the same id whatever the order of the lines.
        for entry in sorted(entries, key=lambda entry: (entry.event == "merged", entry.time, entry.fault)):
            self.add(entry)

    def add(self, entry: Entry) -> None:
        if entry.event == "failed":
            self.first.setdefault(entry.fault, entry)
        elif entry.event == "dismissed" and entry.seed:
            self.dismissed_seeds[entry.fault] = entry
        elif entry.event == "dismissed":
            self._dismissed.add(self.leader(entry.fault))
        elif entry.event == "merged":
            self._join(entry.into, entry.fault)
        elif entry.event == "imported":
            self.reports[entry.report] = entry.time
        for test, number in entry.tests.items():
            known = self.breakages.setdefault(comparable(test), {})
            breakage = known.get(number) or known.setdefault(number, Breakage(test, number))
            if entry.event == "passed":
                breakage.end = min(breakage.end, entry.time)
            elif entry.event == "failed":
                breakage.fault = breakage.fault or entry.fault
                breakage.start = min(breakage.start, entry.time)
                self._join(breakage.fault, entry.fault)

    def _join(self, kept: str, other: str) -> None:
        if self.is_dismissed(other):
            self._dismissed.add(self.leader(kept))
        self._same.join(kept, other)

    def leader(self, fault: str) -> str:
        """The id that a fault goes by after merges."""
        return self._same.leader(fault)

    def is_dismissed(self, fault: str) -> bool:
        return self.leader(fault) in self._dismissed

    def faults(self) -> list[Recorded]:
        """Oldest first."""
        faults: dict[str, Recorded] = {}
        for entry in sorted(self.first.values(), key=lambda entry: (entry.time, entry.fault)):
            leader = self.leader(entry.fault)
            faults.setdefault(leader, Recorded(leader, entry, dismissed=leader in self._dismissed))
        for test, breakages in self.breakages.items():
            for breakage in breakages.values():
                if breakage.fault:
                    fault = faults[self.leader(breakage.fault)]
                    fault.tests.setdefault(test, breakage.test)
                    fault.red |= breakage.red
                    fault.end = max(fault.end, breakage.end)
        return list(faults.values())
