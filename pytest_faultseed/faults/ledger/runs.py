"""What a run does with the ledger: add its new faults, and count each fault once with those on record."""

from __future__ import annotations

import bisect
import math
import posixpath
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.failures import MARKED, short_id, whole_test
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import GIT_SECONDS, Book, Breakage, Recorded, comparable
from pytest_faultseed.faults.ledger.storage import Contents, Entry, timestamp
from pytest_faultseed.record.run import Fault, History, PastFix

_REVIEW_SECONDS = 30 * 86400  # how long after its tests turned green a fix may still be merged


@dataclass(frozen=True, slots=True)
class Counted:
    """The real faults of a run and of the ledger together."""

    faults: tuple[Fault, ...]  # this run's, with hits, then those that only the ledger knows
    since: str | None = None  # date of the oldest entry counted
    notes: tuple[str, ...] = ()
    incomplete: bool = False  # some entry could not be read, so there may be more faults
    history: History | None = None  # as corrected by the ledger


def record_run(path: Path, faults: Sequence[Fault], passed: Collection[str], root: Path) -> tuple[str, ...]:
    """Add what is new in a run to the ledger. Return notes on the lines that could not be read."""
    if not faults and not path.exists():
        return ()

    def decide(contents: Contents) -> list[Entry]:
        return Matching(Book(contents.entries), time.time(), root).add_run(faults, passed)

    return storage.update(path, decide).notes(storage.shown_path(path, root))


def count_faults(
    path: Path,
    faults: Sequence[Fault],
    passed: Collection[str],
    root: Path,
    since: tuple[str, float] | None = None,
    history: History | None = None,
) -> Counted:
    """Count the distinct faults of this run and of the ledger, whether or not the run is recorded there.

    With `since`, a commit and its time, faults from before it count only if they fail in this run.
    """
    contents = storage.read(path)
    book = Book(contents.entries)
    on_file = set(book.first)
    matching = Matching(book, time.time())
    matching.add_run(faults, passed)
    failing: dict[str, dict[str, Fault]] = {}  # the run's faults, by the ledger's id and then by test
    for name, fault, test in matching.matches:
        failing.setdefault(book.leader(name), {}).setdefault(test, fault)

    counted = [recorded for recorded in book.faults() if not recorded.dismissed]
    if since and on_file:
        is_recent = _later_than(root, *since)
        counted = [recorded for recorded in counted if recorded.id in failing or is_recent(recorded.first)]
    indexes = {test: hit for fault in faults for test, hit in zip(fault.tests, fault.hits, strict=False)}
    found = [_as_fault(recorded, failing.get(recorded.id, {}), indexes) for recorded in counted]
    days = (timestamp(recorded.first.time)[:10] for recorded in counted if recorded.first.fault in on_file)
    if history:
        history = reconciled(history, book, [one for one in counted if one.id not in failing], root)
    return Counted(
        tuple(sorted(found, key=lambda fault: (not fault.hits, fault.hits[:1]))),
        next(days, None),
        contents.notes(storage.shown_path(path, root)),
        contents.incomplete,
        history,
    )


def _as_fault(recorded: Recorded, failing: dict[str, Fault], indexes: dict[str, int]) -> Fault:
    """Describe a recorded fault, with the tests that are `failing` now before those that failed earlier."""
    if not failing:
        return Fault(recorded.id, tuple(recorded.tests.values()), (), recorded.first.why)
    now = sorted(failing, key=lambda test: indexes.get(test, 0))
    hits = tuple(indexes[test] for test in now if test in indexes)
    listed = set(map(comparable, now))
    earlier = [test for key, test in recorded.tests.items() if key not in listed]
    return Fault(recorded.id, (*now, *earlier), hits, failing[now[0]].why)


def _later_than(root: Path, base: str, base_time: float) -> Callable[[Entry], bool]:
    """Return a check that an entry was made on a commit after `base`.

    Time alone would count a fault that CI found in the base itself, minutes after it was committed.
    """
    try:
        before = git(root, "rev-list", "--max-count=1000", base, "--", timeout=GIT_SECONDS).decode().split()
    except GitError:
        before = [base]
    old = {*before, *(commit + "+" for commit in before[1:])}
    return lambda entry: entry.time >= base_time and entry.commit not in old


class Matching:
    """Matches the faults of one run with those in a book, and adds the rest to it.

    With a `root`, new failures name its commit. `passes` is for an imported run: it has the sorted times at
    which each failing test is known to have passed, by its comparable id.
    """

    def __init__(
        self,
        book: Book,
        time: float,
        root: Path | None = None,
        passes: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.matches: list[tuple[str, Fault, str]] = []  # (the ledger's id, the run's fault, test)
        self._book, self._time, self._root, self._passes = book, time, root, passes
        self._entries: list[Entry] = []
        self._taken: set[tuple[str, int]] = set()  # breakages that a failure has been matched with
        self._markers: dict[str, str] = {}  # the marker that has claimed a ledger's fault
        self._red_causes: dict[str, str] = {}  # the ledger's id, by the id from grouping
        self._still_failing: set[str] = set()  # the ledger's faults whose tests fail in this run

    def add_run(self, faults: Sequence[Fault], passed: Collection[str]) -> list[Entry]:
        """Add the run to the book, and return the entries that this took."""
        book = self._book
        self._close_passed(faults, passed)
        if not faults:
            return self._entries
        for breakages in book.breakages.values():
            for breakage in filter(self._is_red, breakages.values()):
                self._red_causes[book.first[breakage.fault].key] = breakage.fault
        continued = []
        # A fault whose cause is on record chooses first, in case it shares a test with a new one.
        for fault in sorted(faults, key=lambda fault: fault.id not in self._red_causes):
            known = {}
            for test in fault.tests:
                if match := self._take_breakage(test, fault):
                    known[test] = match
            self._still_failing.update(book.leader(breakage.fault) for breakage in known.values())
            continued.append((fault, known))
        for fault, known in continued:
            self._add_fault(fault, known)
        return self._entries

    @cached_property
    def _commit(self) -> str:
        """HEAD, with a + if Python files have changed since. git runs only if there is a failure to write."""
        if self._root is None:
            return ""
        try:
            head = git(self._root, "rev-parse", "HEAD", timeout=GIT_SECONDS).decode().strip()
            changed = git(self._root, "status", "--porcelain", "--", "*.py", timeout=GIT_SECONDS)
        except GitError:
            return ""
        return f"{head}+" if changed else head

    def _write(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._book.add(entry)

    def _is_red(self, breakage: Breakage) -> bool:
        """Whether its test was failing at the time of the run."""
        if self._passes is None:
            return breakage.red
        return breakage.start <= self._time < breakage.end

    def _close_passed(self, faults: Sequence[Fault], passed: Collection[str]) -> None:
        """End the breakages of the tests that pass."""
        if not self._book.breakages:
            return
        failing = {comparable(test) for fault in faults for test in fault.tests}
        green = set(map(comparable, passed)) - failing
        # A ledger may name a subtest or an xdist group, which no green run mentions.
        for test in sorted(test for test in self._book.breakages if {test, whole_test(test)} & green):
            for breakage in self._book.breakages[test].values():
                if breakage.red and self._is_red(breakage):
                    self._close(breakage)

    def _close(self, breakage: Breakage) -> None:
        self._write(Entry("passed", self._time, breakage.fault, {breakage.test: breakage.number}))

    def _take_breakage(self, test: str, fault: Fault) -> Breakage | None:
        """Return the recorded breakage that this failure is part of. One test can have several at once."""
        key = comparable(test)
        recorded = self._book.breakages.get(key, {}).values()
        free = [one for one in recorded if one.fault and (key, one.number) not in self._taken]
        fitting = list(filter(self._is_red, free))
        if not fitting and self._passes is not None:
            # An old run may show that a breakage began earlier, if its test did not pass in between.
            later = [one for one in free if one.start > self._time]
            next_pass = bisect.bisect(self._passes[key], self._time)
            ends = [*self._passes[key][next_pass : next_pass + 1], *(one.end for one in later)]
            green = min(ends, default=math.inf)
            fitting = [one for one in later if one.start < green]
        if not fitting:
            return None
        best = min(fitting, key=lambda one: (self._book.first[one.fault].key != fault.id, one.start))
        self._taken.add((key, best.number))
        return best

    def _add_fault(self, fault: Fault, known: dict[str, Breakage]) -> None:
        """Record what is new in a fault. `known` has the breakages that its tests continue."""
        book = self._book
        if fault.why.startswith(MARKED):
            self._obey_marker(fault, known)
        for test, breakage in known.items():
            self.matches.append((breakage.fault, fault, test))
            if self._passes is not None and self._time < breakage.start:
                first = book.first[breakage.fault]
                self._write(first._replace(time=self._time, tests={test: breakage.number}))
        new = {
            test: max(book.breakages.get(comparable(test), ()), default=0) + 1
            for test in fault.tests
            if test not in known
        }
        if new:
            name = self._id_for_new_tests(fault, known.values())
            self._write(Entry("failed", self._time, name, new, fault.id, fault.why, self._commit))
            self.matches += [(name, fault, test) for test in new]

    def _obey_marker(self, fault: Fault, known: dict[str, Breakage]) -> None:
        """Merge the recorded faults of the tests with one marker, and part them from those with another."""
        kept = None
        for test, breakage in list(known.items()):
            recorded = self._book.leader(breakage.fault)
            if self._markers.setdefault(recorded, fault.id) != fault.id:
                self._close(known.pop(test))
            elif self._book.is_dismissed(recorded):
                continue
            elif kept is None:
                kept = recorded
            elif recorded != kept:
                self._write(Entry("merged", self._time, recorded, into=kept))

    def _id_for_new_tests(self, fault: Fault, known: Collection[Breakage]) -> str:
        """Return the recorded fault that newly failing tests are added to, or else an unused id."""
        book = self._book
        continued = [book.leader(breakage.fault) for breakage in known]
        # A dismissed fault takes in only its own cause, or it could swallow a new one.
        if shared := Counter(name for name in continued if not book.is_dismissed(name)):
            return shared.most_common(1)[0][0]
        if fault.id in self._red_causes:
            same_cause = book.leader(self._red_causes[fault.id])
            if same_cause in continued or same_cause not in self._still_failing:
                return same_cause
        name, repeat = fault.id, 1
        while name in book.first:
            repeat += 1
            name = short_id(fault.id, repeat)
        return name


def is_dismissed(fix: PastFix, book: Book) -> bool:
    """Whether any commit of the fix's pull request is dismissed."""
    return any(map(book.is_dismissed, (fix.commit, *fix.commits)))


def reconciled(history: History, book: Book, fixed: Sequence[Recorded], root: Path) -> History:
    """Drop the dismissed fixes from a history, and mark those that fixed a fault which the ledger counts.

    `fixed` are the ledger's faults that count and do not fail now. A fix stands for one at most.
    """
    fixes = [fix for fix in history.fixes if not is_dismissed(fix, book)]
    faults: dict[str, str] = {}  # by commit
    if fixes and fixed:
        taken = set()
        for _, _, commit, fault in sorted(_possible_pairs(fixes, fixed, _Ancestry(root, fixes))):
            if commit not in faults and fault not in taken:
                faults[commit] = fault
                taken.add(fault)
    return replace(history, fixes=tuple(replace(fix, fault=faults.get(fix.commit)) for fix in fixes))


class _Ancestry:
    """Which of some fixes each commit contains."""

    def __init__(self, root: Path, fixes: Sequence[PastFix]) -> None:
        self._bits = {fix.commit: 1 << index for index, fix in enumerate(fixes)}
        self._contained: dict[str, int] = {}  # by commit, a bit for each fix
        self.parents: dict[str, list[str]] = {}
        try:
            rows = git(root, "rev-list", "--parents", "--topo-order", "--reverse", "HEAD", "--").decode()
        except GitError:  # the clocks must do
            rows = ""
        for commit, *parents in map(str.split, rows.splitlines()):
            self.parents[commit] = parents
            self._contained[commit] = self._bits.get(commit, 0)
            for parent in parents:
                self._contained[commit] |= self._contained.get(parent, 0)

    def follows(self, fix: PastFix, fault: Recorded) -> bool:
        """Whether the fix came after the fault's first failure. Clocks decide only where git cannot."""
        contained = self._contained.get(fault.first.commit.rstrip("+"))
        if contained is None:
            return fix.time >= int(fault.first.time)
        return not contained & self._bits[fix.commit]


def _possible_pairs(
    fixes: Sequence[PastFix], faults: Sequence[Recorded], ancestry: _Ancestry
) -> Iterator[tuple[int, float, str, str]]:
    """Yield each fix that may be that of a fault, as (0 for the best evidence, its time, commit, fault)."""
    changed = [set(map(_module_and_function, fix.tests)) for fix in fixes]
    for fault in faults:
        # An id from JUnit XML does not say which of its parts is the file.
        names = [test.partition("[")[0].split(".") for test in fault.tests]
        functions = {(part, parts[-1]) for parts in names for part in parts[:-1]}
        files = {(part, "") for part, _ in functions}
        committed = not fault.first.commit.endswith("+")  # or no commit may ever have held the fault
        for fix, tests in zip(fixes, changed, strict=True):
            if not tests.isdisjoint(functions):
                rank = 0
            elif committed and fault.first.commit in ancestry.parents.get(fix.commit, ()):
                rank = 1
            elif committed and fix.time <= fault.end and not tests.isdisjoint(files):
                rank = 2
            else:
                continue
            # A test that breaks after its fix shows a new fault.
            if fix.time <= fault.end + _REVIEW_SECONDS and ancestry.follows(fix, fault):
                yield rank, fix.time, fix.commit, fault.id


def _module_and_function(test: str) -> tuple[str, str]:
    path, _, function = test.partition("::")
    return posixpath.basename(path).removesuffix(".py"), function
