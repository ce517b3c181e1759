"""What a pytest run does with the ledger: add to it, and count with it.

Which of a run's faults the ledger knows already, and the entries that tell it the rest.

What the ledger says of the fixes in git: which are dismissed, and which fixed a fault that it counts.
"""

from __future__ import annotations

import posixpath
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.failures import MARKED, short_id, whole_test
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, Breakage, Recorded, comparable
from pytest_faultseed.faults.ledger.storage import Entry, timestamp
from pytest_faultseed.record.run import Fault, History, PastFix

_GIT_SECONDS = 5


@dataclass(frozen=True, slots=True)
class Counted:
    faults: tuple[Fault, ...]  # this run's, with hits, then those that only the ledger knows
    since: str | None = None  # date of the oldest entry counted
    notes: tuple[str, ...] = ()
    incomplete: bool = False  # some entry could not be read, so there may be more faults
    history: History | None = None  # as corrected by the ledger


def record_run(path: Path, faults: Sequence[Fault], passed: Collection[str], root: Path) -> tuple[str, ...]:
    """Adds what is new in a run to the ledger. Returns notes on the lines that could not be read."""
    if not faults and not path.exists():
        return ()
    commit = cache(lambda: _commit(root))
    contents = storage.update(
        path,
        lambda contents: (
            Matching(Book(contents.entries), Run(time.time(), faults, passed, commit)).apply().entries
        ),
    )
    return contents.notes(storage.shown_path(path, root))


def count_faults(
    path: Path,
    faults: Sequence[Fault],
    passed: Collection[str],
    root: Path,
    since: tuple[str, float] | None = None,
    history: History | None = None,
) -> Counted:
    """The distinct faults of this run and of the ledger, whether or not the run is recorded there.

    With `since`, a commit and its time, faults from before it count only if they fail in this run.
    """
    contents = storage.read(path)
    book = Book(contents.entries)
    on_file = set(book.first)
    matching = Matching(book, Run(time.time(), faults, passed)).apply()
    indexes = {test: hit for fault in faults for test, hit in zip(fault.tests, fault.hits, strict=False)}
    failing: dict[str, dict[str, Fault]] = {}
    for name, fault, test in matching.seen:
        failing.setdefault(book.leader(name), {}).setdefault(test, fault)
    is_recent = _recent(root, *since) if since and on_file else lambda entry: True
    counted = [
        recorded
        for recorded in book.faults()
        if not recorded.dismissed and (recorded.id in failing or is_recent(recorded.first))
    ]
    found = [_as_fault(recorded, failing.get(recorded.id, {}), indexes) for recorded in counted]
    oldest = next((recorded.first for recorded in counted if recorded.first.fault in on_file), None)
    return Counted(
        tuple(sorted(found, key=lambda fault: (not fault.hits, fault.hits[:1]))),
        timestamp(oldest.time)[:10] if oldest else None,
        contents.notes(storage.shown_path(path, root)),
        contents.incomplete,
        history and reconciled(history, book, [one for one in counted if one.id not in failing], root),
    )


def _as_fault(recorded: Recorded, failing: dict[str, Fault], indexes: dict[str, int]) -> Fault:
    if not failing:
        return Fault(recorded.id, tuple(recorded.tests.values()), (), recorded.first.why)
    now = sorted(failing, key=lambda test: indexes.get(test, 0))
    hits = tuple(indexes[test] for test in now if test in indexes)
    tests = {comparable(test): test for test in now}
    earlier = [test for key, test in recorded.tests.items() if key not in tests]
    return Fault(recorded.id, (*now, *earlier), hits, failing[now[0]].why)


def _commit(root: Path) -> str:
    try:
        head = git(root, "rev-parse", "HEAD", timeout=_GIT_SECONDS).decode().strip()
        changed = git(root, "status", "--porcelain", "--", "*.py", timeout=_GIT_SECONDS)
    except GitError:
        return ""
    return head + "+" * bool(changed)


def _recent(root: Path, base: str, base_time: float) -> Callable[[Entry], bool]:
    """Time alone would count a fault that CI found in the base itself, minutes after it was committed."""
    try:
        before = git(root, "rev-list", "--max-count=1000", base, "--", timeout=_GIT_SECONDS).decode().split()
    except GitError:
        before = [base]
    old = {*before, *(commit + "+" for commit in before[1:])}
    return lambda entry: entry.time >= base_time and entry.commit not in old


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


_REVIEW = 30 * 86400  # how long after its tests turned green a fix may still be merged


def is_dismissed(fix: PastFix, book: Book) -> bool:
    """Any commit of a pull request stands for the whole of it."""
    return any(map(book.is_dismissed, (fix.commit, *fix.commits)))


def reconciled(history: History, book: Book, fixed: Sequence[Recorded], root: Path) -> History:
    """`fixed` are the ledger's faults that count and do not fail now. A fix stands for one at most."""
    fixes = [fix for fix in history.fixes if not is_dismissed(fix, book)]
    faults: dict[str, str] = {}  # by commit
    if fixes and fixed:
        taken = set()
        for _, _, commit, fault in sorted(_pairs(fixes, fixed, _Ancestry(root, fixes))):
            if commit not in faults and fault not in taken:
                faults[commit] = fault
                taken.add(fault)
    return replace(history, fixes=tuple(replace(fix, fault=faults.get(fix.commit)) for fix in fixes))


class _Ancestry:
    def __init__(self, root: Path, fixes: Sequence[PastFix]) -> None:
        self._bits = {fix.commit: 1 << index for index, fix in enumerate(fixes)}
        self._holds: dict[str, int] = {}  # by commit, a bit for each fix that it contains
        self.parents: dict[str, list[str]] = {}
        try:
            rows = git(root, "rev-list", "--parents", "--topo-order", "--reverse", "HEAD", "--").decode()
        except GitError:  # the clocks must do
            rows = ""
        for commit, *parents in map(str.split, rows.splitlines()):
            self.parents[commit] = parents
            self._holds[commit] = self._bits.get(commit, 0)
            for parent in parents:
                self._holds[commit] |= self._holds.get(parent, 0)

    def follows(self, fix: PastFix, fault: Recorded) -> bool:
        """A test that breaks after its fix shows a new fault. Clocks decide only where git cannot."""
        held = self._holds.get(fault.first.commit.rstrip("+"))
        return fix.time >= int(fault.first.time) if held is None else not held & self._bits[fix.commit]


def _pairs(
    fixes: Sequence[PastFix], faults: Sequence[Recorded], ancestry: _Ancestry
) -> Iterator[tuple[int, float, str, str]]:
    """Each fix that may be that of a fault, as (0 for the best evidence, its time, commit, fault)."""
    changed = [set(map(_file_and_function, fix.tests)) for fix in fixes]
    for fault in faults:
        # An id from JUnit XML does not say which of its parts is the file.
        names = [test.partition("[")[0].split(".") for test in fault.tests]
        functions = {(part, parts[-1]) for parts in names for part in parts[:-1]}
        files = {(part, "") for part, _ in functions}
        committed = not fault.first.commit.endswith("+")  # or no commit may ever have held the fault
        for fix, tests in zip(fixes, changed, strict=True):
            evidence = [
                not tests.isdisjoint(functions),
                committed and fault.first.commit in ancestry.parents.get(fix.commit, ()),
                committed and fix.time <= fault.end and not tests.isdisjoint(files),
            ]
            if any(evidence) and fix.time <= fault.end + _REVIEW and ancestry.follows(fix, fault):
                yield evidence.index(True), fix.time, fix.commit, fault.id


def _file_and_function(test: str) -> tuple[str, str]:
    path, _, function = test.partition("::")
    return posixpath.basename(path).removesuffix(".py"), function
