"""The faults that a ledger's entries add up to, whatever their order, and people's corrections to them.

A test's breakages are numbered, and each belongs to one fault. Two branches that record the same
breakage give it the same number, which makes their faults one without trusting their clocks.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.grouping import Partition
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.storage import Contents, Entry, SeedInCode

GIT_SECONDS = 5
_SHORTEST_PREFIX = 4
_WHERE_IDS_ARE = (
    "`faultseed ledger list` shows the ids, and `faultseed history` the commits to dismiss. "
    "Give a seed's id whole, as a report has it."
)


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
    """A distinct fault in the ledger."""

    id: str
    first: Entry
    tests: dict[str, str] = field(default_factory=dict)  # by their comparable form
    red: bool = False
    dismissed: bool = False
    end: float = 0.0  # when its last test was seen to pass again; infinite while one is red


class Book:
    """The state of the ledger after some entries."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.breakages: dict[str, dict[int, Breakage]] = {}  # by comparable test id, then number
        self.first: dict[str, Entry] = {}  # the first failure by fault id, before merges
        self.reports: dict[str, float] = {}  # the times of imported reports, by digest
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
            if number not in known:
                known[number] = Breakage(test, number)
            breakage = known[number]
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
        """Return the id that a fault goes by after merges."""
        return self._same.leader(fault)

    def is_dismissed(self, fault: str) -> bool:
        return self.leader(fault) in self._dismissed

    def faults(self) -> list[Recorded]:
        """Return the distinct faults, oldest first."""
        faults: dict[str, Recorded] = {}
        for entry in sorted(self.first.values(), key=lambda entry: (entry.time, entry.fault)):
            leader = self.leader(entry.fault)
            faults.setdefault(leader, Recorded(leader, entry, dismissed=leader in self._dismissed))
        for test, breakages in self.breakages.items():
            for breakage in breakages.values():
                if breakage.fault:
                    fault = faults[self.leader(breakage.fault)]
                    fault.tests.setdefault(test, breakage.test)
                    fault.red = fault.red or breakage.red
                    fault.end = max(fault.end, breakage.end)
        return list(faults.values())


def comparable(test: str) -> str:
    """Return a node id as far as JUnit XML keeps it, so that imported and recorded tests line up."""
    address, bracket, parameters = test.partition("[")
    path, _, names = address.partition("::")
    return f"{path.removesuffix('.py').replace('/', '.')}.{names.replace('::', '.')}{bracket}{parameters}"


def dismiss(
    path: Path,
    names: Sequence[str],
    reason: str,
    commit_named: Callable[[str], str | None],
    seeds: Sequence[SeedInCode],
) -> tuple[list[str], Contents]:
    """Dismiss the faults or past fixes of these names, and these seeds.

    Return the ids that they go by, and the ledger as it was. A past fix goes by its commit.
    """
    commits = {name: commit for name in names if (commit := commit_named(name))}
    unknown = set(names) - commits.keys()
    if unknown and not path.exists():
        raise InputError(
            f"there is no ledger at {path}, and no commit {min(unknown)!r}, nor such a seed. {_WHERE_IDS_ARE}"
        )
    faults: list[str] = []

    def decide(contents: Contents) -> list[Entry]:
        book, now = Book(contents.entries), time.time()
        faults.extend(_whole_ids(book, names, commits))
        entries = [Entry("dismissed", now, one, why=reason) for one in faults if not book.is_dismissed(one)]
        for one in seeds:
            if one.seed.id not in book.dismissed_seeds:
                entries.append(Entry("dismissed", now, one.seed.id, why=reason, seed=one))
        return entries

    contents = storage.update(path, decide)
    return [*faults, *(one.seed.id for one in seeds)], contents


def merge(path: Path, names: Sequence[str]) -> tuple[str, Contents]:
    """Make the faults of these names one. Return the id that it goes by, and the ledger as it was."""
    if len(set(names)) < 2:
        raise InputError("merging takes two or more different ids. `faultseed ledger list` shows them.")
    if not path.exists():
        raise InputError(f"there is no ledger at {path}. Start one with `pytest --faultseed-record`.")
    faults: list[str] = []

    def decide(contents: Contents) -> list[Entry]:
        book = Book(contents.entries)
        faults.extend(_whole_ids(book, names, {}))
        for fault in faults:
            if book.is_dismissed(fault):
                raise InputError(f"fault {fault} is dismissed. Leave it out, or dismiss the others too.")
        return [Entry("merged", time.time(), fault, into=faults[0]) for fault in faults[1:]]

    contents = storage.update(path, decide)
    return faults[0], contents


def _whole_ids(book: Book, names: Sequence[str], commits: Mapping[str, str]) -> list[str]:
    """Take the start of an id for the whole, as git does. A fault goes before a commit of the same name."""
    faults: list[str] = []
    for name in names:
        fitting = set()
        if name in book.first:
            fitting = {book.leader(name)}
        elif len(name) >= _SHORTEST_PREFIX:
            fitting = {book.leader(fault) for fault in book.first if fault.startswith(name)}
        if not fitting and name in commits:
            fitting = {commits[name]}
        if not fitting:
            raise InputError(f"the ledger has no fault {name!r}. {_WHERE_IDS_ARE}")
        if len(fitting) > 1:
            raise InputError(f"several faults start with {name!r}. {_WHERE_IDS_ARE}")
        faults += fitting
    return list(dict.fromkeys(faults))


def why_missing(path: Path, root: Path, expected: bool) -> str | None:
    """Return a sentence if the ledger is missing or has lost faults, which would lower the estimate.

    It is `expected` if the user named it, and this run makes none.
    """
    name, committed = storage.shown_path(path, root), _committed(path)
    restore = "Restore it with `git restore --source=HEAD`, or commit the change."
    if not path.exists():
        if committed is not None:
            return f"git tracks the ledger {name}, but it is not there. {restore}"
        if expected or path.is_symlink():
            return f"The ledger {name} is not there. Correct the path, or start it with an empty file."
    elif committed:
        then, now = Book(storage.parse(committed).entries), Book(storage.read(path).entries)
        if lost := then.first.keys() - now.first.keys():
            return f"The ledger {name} lacks {len(lost)} of the faults that are committed in it. {restore}"
    return None


def _committed(path: Path) -> bytes | None:
    """Return the file's content at HEAD, or in the index if it is new."""
    real = Path(os.path.realpath(path))
    folder = next(parent for parent in real.parents if os.path.isdir(parent))
    name = real.relative_to(folder).as_posix()
    for blob in (f"HEAD:./{name}", f":./{name}"):
        with suppress(GitError):
            if int(git(folder, "cat-file", "-s", blob, timeout=GIT_SECONDS)) > storage.MAX_BYTES:
                return b""  # tracked, and too large to compare with
            return git(folder, "cat-file", "blob", blob, timeout=GIT_SECONDS)
    return None
