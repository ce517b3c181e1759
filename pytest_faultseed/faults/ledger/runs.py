"""What a pytest run does with the ledger: add to it, and count with it."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, Recorded, comparable
from pytest_faultseed.faults.ledger.entries import Entry, timestamp
from pytest_faultseed.faults.ledger.matching import Matching, Run
from pytest_faultseed.faults.ledger.past_fixes import reconciled
from pytest_faultseed.record.run import Fault, History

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
