"""What a ledger's entries add up to, whatever their order.

A test's breakages are numbered, and each belongs to one fault. Two branches that record the same
breakage give it the same number, which makes their faults one without trusting their clocks.

What people change in a ledger: faults that are none, and faults that are one.

A ledger that should be there and is not. Taken as empty, it would lower the estimate.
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
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.storage import Contents, Entry, SeedInCode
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


_SHORTEST_PREFIX = 4
_WHERE_IDS_ARE = (
    "`faultseed ledger list` shows the ids, and `faultseed history` the commits to dismiss. "
    "Give a seed's id whole, as a report has it."
)


def dismiss(
    path: Path,
    names: Sequence[str],
    reason: str,
    commit_named: Callable[[str], str | None] = lambda _: None,
    seeds: Sequence[SeedInCode] = (),
) -> tuple[list[str], Contents]:
    """Dismiss the faults or past fixes of these names, and these seeds.

    Returns the ids that they go by, and the ledger as it was. A past fix goes by its commit.
    """
    commits = {name: commit for name in names if (commit := commit_named(name))}
    faults: list[str] = []

    def decide(contents: Contents) -> list[Entry]:
        book, now = Book(contents.entries), time.time()
        faults.extend(_resolve(book, names, commits))
        entries = [Entry("dismissed", now, one, why=reason) for one in faults if not book.is_dismissed(one)]
        for one in seeds:
            if one.seed.id not in book.dismissed_seeds:
                entries.append(Entry("dismissed", now, one.seed.id, why=reason, seed=one))
        return entries

    if not path.exists():
        for name in sorted(set(names) - commits.keys()):
            raise InputError(
                f"there is no ledger at {path}, and no commit {name!r}, nor such a seed. {_WHERE_IDS_ARE}"
            )
    contents = storage.update(path, decide)
    return [*faults, *(one.seed.id for one in seeds)], contents


def merge(path: Path, names: Sequence[str]) -> tuple[str, Contents]:
    """Returns the id that the merged fault goes by, and the ledger as it was."""
    if len(set(names)) < 2:
        raise InputError("merging takes two or more different ids. `faultseed ledger list` shows them.")
    faults: list[str] = []

    def decide(contents: Contents) -> list[Entry]:
        book = Book(contents.entries)
        faults.extend(_resolve(book, names, {}))
        for fault in filter(book.is_dismissed, faults):
            raise InputError(f"fault {fault} is dismissed. Leave it out, or dismiss the others too.")
        return [Entry("merged", time.time(), fault, into=faults[0]) for fault in faults[1:]]

    contents = storage.update(_existing(path), decide)
    return faults[0], contents


def _existing(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"there is no ledger at {path}. Start one with `pytest --faultseed-record`.")
    return path


def _resolve(book: Book, names: Sequence[str], commits: Mapping[str, str]) -> list[str]:
    """Takes the start of an id for the whole, as git does. A fault goes before a commit of the same name."""
    faults: list[str] = []
    for name in names:
        fitting = {book.leader(name)} if name in book.first else set()
        if not fitting and len(name) >= _SHORTEST_PREFIX:
            fitting = {book.leader(fault) for fault in book.first if fault.startswith(name)}
        if not fitting and name in commits:
            fitting = {commits[name]}
        if len(fitting) != 1:
            problem = "several faults start with" if fitting else "the ledger has no fault"
            raise InputError(f"{problem} {name!r}. {_WHERE_IDS_ARE}")
        faults += fitting
    return list(dict.fromkeys(faults))


_GIT_SECONDS = 5


def why_missing(path: Path, root: Path, expected: bool) -> str | None:
    """A sentence, if it is missing or has lost faults. `expected`: it was named, and this run makes none."""
    name, committed = storage.shown_path(path, root), _committed(path)
    restore = "Restore it with `git restore --source=HEAD`, or commit the change."
    if not path.exists():
        if committed is not None:
            return f"git tracks the ledger {name}, but it is not there. {restore}"
        if expected or path.is_symlink():
            return f"The ledger {name} is not there. Correct the path, or start it with an empty file."
    elif committed:
        lost = (
            Book(storage.from_bytes(committed).entries).first.keys() - Book(storage.read(path).entries).first
        )
        if lost:
            return f"The ledger {name} lacks {len(lost)} of the faults that are committed in it. {restore}"
    return None


def _committed(path: Path) -> bytes | None:
    """Its content at HEAD, or in the index if it is new."""
    real = Path(os.path.realpath(path))
    folder = next(parent for parent in real.parents if os.path.isdir(parent))
    name = real.relative_to(folder).as_posix()
    for blob in (f"HEAD:./{name}", f":./{name}"):
        with suppress(GitError):
            if int(git(folder, "cat-file", "-s", blob, timeout=_GIT_SECONDS)) > storage.MAX_BYTES:
                return b""  # tracked, and too large to compare with
            return git(folder, "cat-file", "blob", blob, timeout=_GIT_SECONDS)
    return None
