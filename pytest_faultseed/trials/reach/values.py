"""Which tests use a module-level value that a seed changes. One more run with no seed shows that for all."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.constants import Constant, constant_of
from pytest_faultseed.trials.reach.survey import unexpected
from pytest_faultseed.trials.reach.tables import Entry, entry_of, with_watched_tables
from pytest_faultseed.trials.runs.outcome import Execute
from pytest_faultseed.trials.runs.run import Run, SeededName
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workspace.original import Original

_WORTH_WATCHING = 3  # seeds


@dataclass(frozen=True, slots=True)
class Users:
    name: SeededName
    tests: set[int]
    must_import: bool  # even with no user, since building the value may fail or leave a mark


class SeededValues:
    def __init__(self, original: Original, visible: VisibleRun, seeds: Sequence[Seed]) -> None:
        self._original = original
        self._visible = visible
        self._values: dict[Seed, Entry | Constant] = {}
        for seed in sorted(seeds, key=lambda seed: seed.path):
            source = original.read(seed.path)
            if value := entry_of(source, seed) or constant_of(source, seed):
                self._values[seed] = value
        if len(self._values) < _WORTH_WATCHING:
            self._values = {}
        self._entries = {seed: value for seed, value in self._values.items() if isinstance(value, Entry)}
        self._slots = {seed: slot for slot, seed in enumerate(self._entries)}
        self._watch: Trace | None = None

    def __contains__(self, seed: Seed) -> bool:
        return seed in self._values

    @functools.cached_property
    def run(self) -> Run | None:
        if not self._values:
            return None
        names: dict[str, frozenset[str]] = {}
        for seed, value in self._values.items():
            if isinstance(value, Constant):
                names[seed.path] = names.get(seed.path, frozenset()) | {value.name}
        probed = tuple(
            with_watched_tables(
                path, self._original.read(path), {self._slots[s]: self._entries[s] for s in seeds}
            )
            for path, seeds in itertools.groupby(self._entries, key=lambda seed: seed.path)
        )
        traced = tuple(one.source for one in probed)
        return Run(
            "import", self._visible.tests, limits="unseeded", watched=names, traced=traced, probed=probed
        )

    def watch(self, execute: Execute) -> None:
        if self.run and (outcome := execute(self.run)).trace and not unexpected(self._visible, outcome):
            self._watch = outcome.trace

    def users(self, seed: Seed, survey: Trace) -> Users | None:
        """None if they are not known."""
        value, watch = self._values.get(seed), self._watch
        if value is None or watch is None:
            return None
        if isinstance(value, Entry):
            first = min(slot for other, slot in self._slots.items() if other.path == seed.path)
            tests = watch.running(seed.path, 1 << (self._slots[seed] - first)) | watch.unseen(seed.path)
            return Users(SeededName(value.table, is_table=True), tests, must_import=not value.only_literals)
        if seed.path not in watch.name_uses:
            return None
        fetching = watch.name_uses[seed.path].get(value.name, set())
        tests = fetching | survey.running(seed.path, value.mentions) | survey.with_children
        return Users(SeededName(value.name, is_table=False), tests, must_import=False)
