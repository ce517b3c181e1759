"""What the ledger says of the fixes in git: which are dismissed, and which fixed a fault that it counts."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.faults.ledger.book import Book, Recorded
from pytest_faultseed.record.run import History, PastFix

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
