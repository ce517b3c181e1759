"""What people change in a ledger: faults that are none, and faults that are one."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book
from pytest_faultseed.faults.ledger.entries import Contents, Entry, SeedInCode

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
