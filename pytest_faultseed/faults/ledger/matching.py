"""Which of a run's faults the ledger knows already, and the entries that tell it the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from pytest_faultseed.faults.failures import MARKED, short_id
from pytest_faultseed.faults.ledger.book import Book, Breakage, comparable
from pytest_faultseed.faults.ledger.entries import Entry
from pytest_faultseed.faults.suffixes import whole_test
from pytest_faultseed.record.run import Fault


@dataclass(frozen=True, slots=True)
class Run:
    time: float
    faults: Sequence[Fault]
    passed: Collection[str]
    commit: Callable[[], str] = str  # asked only when there is a failure to write
    # For an old report: the time at which the test is next known to pass. None for a run made now.
    next_pass: Callable[[str], float] | None = None


@dataclass(slots=True)
class Matching:
    """Adds a run to a book."""

    book: Book
    run: Run
    entries: list[Entry] = field(default_factory=list)
    seen: list[tuple[str, Fault, str]] = field(default_factory=list)  # (ledger's id, the run's fault, test)
    _taken: set[tuple[str, int]] = field(default_factory=set)
    _names: dict[str, str] = field(default_factory=dict)  # the marker that has claimed a ledger's fault
    _red_causes: dict[str, str] = field(default_factory=dict)  # the ledger's id, by the id from grouping
    _held: set[str] = field(default_factory=set)  # the ledger's faults whose tests fail in this run

    def apply(self) -> Matching:
        self._close_passed()
        if self.run.faults:
            self._red_causes = {
                self.book.first[breakage.fault].key: breakage.fault
                for breakages in self.book.breakages.values()
                for breakage in breakages.values()
                if self._is_red(breakage)
            }
        # A fault whose cause is on record chooses first, in case it shares a test with a new one.
        faults = sorted(self.run.faults, key=lambda fault: fault.id not in self._red_causes)
        continued = [
            {test: breakage for test in fault.tests if (breakage := self._continued(test, fault))}
            for fault in faults
        ]
        self._held = {self.book.leader(breakage.fault) for known in continued for breakage in known.values()}
        for fault, known in zip(faults, continued, strict=True):
            self._place(fault, known)
        return self

    def _write(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.book.add(entry)

    def _is_red(self, breakage: Breakage) -> bool:
        if self.run.next_pass is None:
            return breakage.red
        return breakage.start <= self.run.time < breakage.end

    def _close_passed(self) -> None:
        if not self.book.breakages:
            return
        failing = {comparable(test) for fault in self.run.faults for test in fault.tests}
        passed = set(map(comparable, self.run.passed)) - failing
        # A ledger may name a subtest or an xdist group, which no green run mentions.
        for test in sorted(test for test in self.book.breakages if {test, whole_test(test)} & passed):
            for breakage in self.book.breakages[test].values():
                if breakage.red and self._is_red(breakage):
                    self._close(breakage)

    def _close(self, breakage: Breakage) -> None:
        self._write(Entry("passed", self.run.time, breakage.fault, {breakage.test: breakage.number}))

    def _continued(self, test: str, fault: Fault) -> Breakage | None:
        """The recorded breakage that this failure is part of. One test can have several at once."""
        key = comparable(test)
        free = [
            breakage
            for breakage in self.book.breakages.get(key, {}).values()
            if breakage.fault and (key, breakage.number) not in self._taken
        ]
        fitting = list(filter(self._is_red, free))
        if not fitting and self.run.next_pass is not None:
            later = [breakage for breakage in free if breakage.start > self.run.time]
            green = min([self.run.next_pass(key), *(breakage.end for breakage in later)])
            fitting = [breakage for breakage in later if breakage.start < green]
        if not fitting:
            return None
        best = min(fitting, key=lambda one: (self.book.first[one.fault].key != fault.id, one.start))
        self._taken.add((key, best.number))
        return best

    def _place(self, fault: Fault, known: dict[str, Breakage]) -> None:
        if fault.why.startswith(MARKED):
            self._obey_marker(fault, known)
        for test, breakage in known.items():
            self.seen.append((breakage.fault, fault, test))
            if self.run.next_pass is not None and self.run.time < breakage.start:
                first = self.book.first[breakage.fault]
                self._write(first._replace(time=self.run.time, tests={test: breakage.number}))
        new = {
            test: max(self.book.breakages.get(comparable(test), ()), default=0) + 1
            for test in fault.tests
            if test not in known
        }
        if new:
            home = self._home(fault, known.values())
            self._write(Entry("failed", self.run.time, home, new, fault.id, fault.why, self.run.commit()))
            self.seen += [(home, fault, test) for test in new]

    def _obey_marker(self, fault: Fault, known: dict[str, Breakage]) -> None:
        """A name joins the recorded faults of its tests, and parts them from those of another name."""
        home = None
        for test, breakage in list(known.items()):
            recorded = self.book.leader(breakage.fault)
            if self._names.setdefault(recorded, fault.id) != fault.id:
                self._close(known.pop(test))
            elif self.book.is_dismissed(recorded):
                continue
            elif home is None:
                home = recorded
            elif recorded != home:
                self._write(Entry("merged", self.run.time, recorded, into=home))

    def _home(self, fault: Fault, known: Collection[Breakage]) -> str:
        """The fault to which newly failing tests are added."""
        # A dismissed fault takes in only its own cause, or it could swallow a new one.
        shared = Counter(
            self.book.leader(breakage.fault)
            for breakage in known
            if not self.book.is_dismissed(breakage.fault)
        )
        if shared:
            return shared.most_common(1)[0][0]
        same_cause = self._red_causes.get(fault.id)
        if same_cause:
            recorded = self.book.leader(same_cause)
            if recorded not in self._held or any(self.book.leader(one.fault) == recorded for one in known):
                return recorded
        name, repeat = fault.id, 1
        while name in self.book.first:
            repeat += 1
            name = short_id(fault.id, repeat)
        return name
