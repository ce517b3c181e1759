"""`--faultseed-past`: past fixes are undone during the visible run, and tried after the drawn seeds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.record import edits
from pytest_faultseed.record.run import PastFault, RunRecord, Seed, Trial
from pytest_faultseed.settings.loading import Settings
from pytest_faultseed.trials.workers.messages import Task

_NONE_FOUND = (
    "There is no past fix to undo. If yours are worded differently, set --faultseed-history-pattern."
)


@dataclass(frozen=True, slots=True)
class Undone:
    """Past fixes, each as the edits that bring its fault back."""

    faults: tuple[PastFault, ...] = ()
    seeds: Mapping[str, Seed] = field(default_factory=dict)  # by commit, for those that can be tried
    note: str | None = None


@dataclass(frozen=True)
class UndoFixes(Task[Undone]):
    """Find the past fixes, and undo each in today's code."""

    settings: Settings
    files: tuple[str, ...]
    copy: Path  # of the project's root, which the tests cannot change
    test_patterns: tuple[str, ...]
    only: frozenset[str] | None  # the commits of a rerun

    def run(self) -> Undone:
        from pytest_faultseed.faults.history.counting import Project
        from pytest_faultseed.faults.history.repository import NoHistoryError, trouble
        from pytest_faultseed.faults.history.undoing import past_faults
        from pytest_faultseed.trials.reach.changes import as_one_seed

        settings = self.settings
        project = Project(settings.root, edits.read_sources(self.copy, self.files), self.test_patterns)
        most = None if self.only else settings.past
        try:
            faults = past_faults(project, settings.history_pattern, most, self._is_wanted, self._dismissed())
        except (GitError, NoHistoryError) as error:
            return Undone(note=f"No past fix was undone. {trouble(error)}")
        seeds = {
            fault.commit: as_one_seed(fault.commit, fault.edits, lambda path: (self.copy / path).read_bytes())
            for fault in faults
            if fault.edits
        }
        return Undone(faults, seeds, None if faults else _NONE_FOUND)

    def _is_wanted(self, commit: str) -> bool:
        return self.only is None or commit in self.only

    def _dismissed(self) -> Callable[[str], bool]:
        from pytest_faultseed.faults.ledger import storage
        from pytest_faultseed.faults.ledger.book import Book

        try:
            book = Book(storage.read(self.settings.ledger).entries)
        except InputError:  # counting the real faults reports it
            book = Book()
        return book.is_dismissed


class PastTrials:
    """This run's share of the past faults."""

    def __init__(self, undone: Undone, shard: tuple[int, int] | None) -> None:
        part, parts = shard or (1, 1)
        self._undone = undone
        self._faults = undone.faults[part - 1 :: parts]
        self.seeds = [undone.seeds[fault.commit] for fault in self._faults if fault.edits]
        self.trials: dict[Seed, Trial | None] = {}

    def added_to(self, record: RunRecord, read: Callable[[str], bytes]) -> RunRecord:
        faults = tuple(self._judged(fault) if fault.edits else fault for fault in self._faults)
        paths = {edit.path for fault in faults if fault.status == "missed" for edit in fault.edits}
        return replace(
            record,
            past_faults=faults,
            scope=replace(record.scope, past=len(self._undone.faults)),
            sources={**record.sources, **{path: edits.decode(read(path)) for path in sorted(paths)}},
            notes=(*record.notes, *filter(None, [self._undone.note])),
        )

    def _judged(self, fault: PastFault) -> PastFault:
        """Give a past fault the verdict of its trial."""
        seed = self._undone.seeds[fault.commit]
        if seed not in self.trials:
            return replace(fault, reason="the run ended before it was tried")
        if (trial := self.trials[seed]) is None:
            return replace(fault, reason="the time budget ended before it was tried")
        if trial.unconfirmed:
            return replace(fault, reason=trial.reason or "the run ended before plain pytest had tried it")
        if trial.cause == "collection":
            return replace(fault, status="gone", reason="undoing it only breaks an import", edits=())
        return replace(
            fault,
            status="missed" if trial.status == "unreached" else trial.status,
            cause=trial.cause,
            hits=trial.hits,
            reached_by=trial.reached_by,
            reason=trial.reason,
        )
