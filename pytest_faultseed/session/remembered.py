"""Seeds that a run takes over from earlier ones: the gaps that were shown, and the dismissed seeds."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import cache_folder, write_atomically
from pytest_faultseed.faults.ledger.storage import Entry
from pytest_faultseed.record.run import RunRecord, Seed
from pytest_faultseed.seeding.comparing import EarlierSeeds
from pytest_faultseed.seeding.sources import Sources

if TYPE_CHECKING:  # the supervisor imports this module, and needs no pytest
    from pytest_faultseed.session.request import RunRequest


def keeps_gaps(request: RunRequest) -> bool:
    """Say whether the run draws from the whole project, so that it compares with the last that did."""
    settings = request.settings
    is_part = settings.diff or settings.shard or request.rerun or request.count == 0
    return settings.reuse and not is_part


def last_run(request: RunRequest) -> RunRecord | None:
    """Load the run to compare with. For a rerun it is the one whose seeds are tried again."""
    file = _file(request)
    if not (request.rerun or (keeps_gaps(request) and file.is_file())):
        return None
    from pytest_faultseed.record import runfile  # slow to import, for a first run

    if request.rerun:
        return runfile.load(request.rerun)
    with contextlib.suppress(InputError):  # it is only a cache
        return runfile.load(file)
    return None


def keep_for_next_run(record: RunRecord, request: RunRequest) -> None:
    """Store a whole run. After any other, the next run compares with the one before. Raises InputError."""
    from pytest_faultseed.record import runfile

    has_verdicts = any(trial.status != "unmeasured" for trial in record.seeds)
    if keeps_gaps(request) and has_verdicts and not (record.scope.partial or record.stopped):
        write_atomically(_file(request), runfile.dumps(record).encode())


def _file(request: RunRequest) -> Path:
    return cache_folder(request.settings.root) / "last-whole-run.json"


@dataclass(frozen=True, slots=True)
class Followed:
    """The remembered seeds in today's code."""

    gaps: Mapping[str, Seed] = field(default_factory=dict)  # by their ids in the last run, in its order
    dismissed: Mapping[str, str] = field(default_factory=dict)  # the reasons, by today's ids


@dataclass(frozen=True, slots=True)
class Remembered:
    """Those seeds, as they lay in the code of their time."""

    gaps: EarlierSeeds | None = None
    dismissals: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, request: RunRequest, last: RunRecord | None) -> Remembered:
        dismissals = _dismissals(request.settings.ledger)
        if last is None or not last.shown or request.rerun:
            return cls(None, dismissals)
        by_id = {trial.seed.id: trial.seed for trial in last.trials}
        shown = tuple(by_id[name] for name in last.shown if name in by_id)
        return cls(EarlierSeeds(shown, last.sources, last.digests), dismissals)

    def find(self, drawn: Sequence[Seed], sources: Sources, root: Path, texts: Mapping[str, str]) -> Followed:
        """Follow the seeds into today's code, whose `texts` are under `root`."""
        if not (self.gaps or self.dismissals):
            return Followed()
        from pytest_faultseed.seeding.following import follow  # slow to import

        followed = follow(self.gaps, sources, root, texts) if self.gaps else {}
        tried = [*drawn, *followed.values()]
        likenesses, ids = set(map(_likeness, tried)), {seed.id for seed in tried}
        dismissed = {}
        for entry in self.dismissals:
            if entry.fault in ids:
                dismissed[entry.fault] = entry.why
            elif entry.seed and _likeness(entry.seed.seed) in likenesses:  # following takes a while
                seed, code, equal_seeds = entry.seed
                today = follow(EarlierSeeds((seed,), {seed.path: code}, {}), sources, root, texts).get(seed)
                if today and today.id not in equal_seeds:
                    dismissed[today.id] = entry.why
        return Followed({seed.id: today for seed, today in followed.items()}, dismissed)


def _likeness(seed: Seed) -> tuple[str, ...]:
    """Give what stays the same when a seed's code is moved or reformatted."""
    return seed.operator, *re.findall(r"\w+", seed.original.lower())


def _dismissals(ledger: Path) -> tuple[Entry, ...]:
    from pytest_faultseed.faults.ledger import storage
    from pytest_faultseed.faults.ledger.book import Book

    with contextlib.suppress(InputError):  # counting the real faults reports it
        return tuple(Book(storage.read(ledger).entries).dismissed_seeds.values())
    return ()
