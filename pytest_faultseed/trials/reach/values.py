"""Which tests use a value that a seed changes at import. The survey watches them all."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.inside import watched_values
from pytest_faultseed.trials.reach import bytecode
from pytest_faultseed.trials.reach.assignments import assignment_at
from pytest_faultseed.trials.reach.constants import Constants, constants_of
from pytest_faultseed.trials.reach.defaults import Default, default_of
from pytest_faultseed.trials.reach.probes import Addition
from pytest_faultseed.trials.reach.tables import TELLS_DICTS_APART, Entry, entry_of
from pytest_faultseed.trials.reach.wide import WideSeed
from pytest_faultseed.trials.runs.marks import FIRST_VALUE, VALUES
from pytest_faultseed.trials.runs.run import COLLECTION
from pytest_faultseed.trials.runs.trace import Trace

_Spot = tuple[str, tuple[int, int], tuple[int, int], str]  # a seed, whatever its id


@dataclass(frozen=True, slots=True)
class Users:
    tests: set[int]
    must_import: bool  # even with no user, since building the value may fail or leave a mark


class SeededValues:
    def __init__(self, read: Callable[[str], bytes], sources: Iterable[str], seeds: Iterable[Seed]) -> None:
        self._read, self._sources = read, sources
        spots = {_spot(seed): seed for seed in seeds if not isinstance(seed, WideSeed)}
        self._values = {spot: value for spot in sorted(spots) if (value := self._value_of(spots[spot]))}
        watched = [spot for spot, value in self._values.items() if not isinstance(value, Default)]
        self._slots = {spot: FIRST_VALUE + 2 * number for number, spot in enumerate(watched)}
        self.watched = len(watched)
        self.end_of_slots = FIRST_VALUE + 2 * len(watched)

    def additions(self, path: str) -> tuple[Addition, ...]:
        """What a source must run for its values to be watched."""
        slots: dict[tuple[int, str, str | None], dict[object, list[int]]] = defaultdict(dict)
        of_keys: dict[int, list[int]] = defaultdict(list)
        for spot, slot in self._slots.items():
            if spot[0] != path:
                continue
            keys: Iterable[object]
            if isinstance(value := self._values[spot], Entry):
                watch, keys = (value.place + 1, "table", value.table), value.keys
                of_keys[watch[0]] += [slot] * value.changes_keys
            elif isinstance(value, Constants):
                keys = sorted(value.names)
                watch = (value.place + 1, "attributes", value.owner) if value.owner else (0, "names", None)  # type: ignore[assignment]
            for key in keys:
                slots[watch].setdefault(key, []).append(slot)
        additions = []
        for (place, kind, name), by_key in slots.items():
            arguments = [*filter(None, [name]), by_key, *([of_keys[place]] if kind == "table" else [])]
            call = f"watch_{kind}(held, marks, {', '.join(map(repr, arguments))})"
            additions.append(Addition(place, f"{_text()}\n{call}"))
        return tuple(additions)

    def users(self, seed: Seed, trace: Trace, watched: bool) -> Users | None:
        """Find the tests that use a seed's value. None if they are not known."""
        path, spot = seed.path, _spot(seed)
        if (value := self._values.get(spot)) is None:
            return None
        if isinstance(value, Default):
            return Users(trace.running(path, value.body), must_import=False)
        if not watched or trace.running(VALUES, 2 << self._slots[spot]):
            return None
        tests = trace.running(VALUES, 1 << self._slots[spot])
        if building := value.building:
            builders = trace.running(path, building.lines)
            # An import by a test, or by its child, shows nothing that the one at collection does not.
            if building.runs_later or COLLECTION not in builders:
                tests |= builders - {COLLECTION}
        if isinstance(value, Constants):
            tests |= trace.running(path, value.mentions)
        return Users(tests, bool(building))

    def _value_of(self, seed: Seed) -> Entry | Constants | Default | None:
        source = self._read(seed.path)
        if bytecode.runs_in_function(source, seed.start[0]):
            return None
        if not (found := assignment_at(source, seed)):
            return default_of(source, seed)
        entry = entry_of(found, seed)
        return entry if entry and self._can_watch_tables else constants_of(source, found)

    @functools.cached_property
    def _can_watch_tables(self) -> bool:
        return not any(TELLS_DICTS_APART.search(self._read(source)) for source in self._sources)


def _spot(seed: Seed) -> _Spot:
    return seed.path, seed.start, seed.end, seed.replacement


@functools.cache
def _text() -> str:
    return Path(watched_values.__file__).read_text(encoding="utf-8")
