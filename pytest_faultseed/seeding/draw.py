"""Drawing seeds uniformly, and finding them again by id.

Every slot gets an independent random key, and the draw is the valid mutations in the order of their keys.
So any start of a draw is a uniform sample, and only the slots with the lowest keys need a closer look.
"""

from __future__ import annotations

import gc
import heapq
import random
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.data_tables import LargeTables
from pytest_faultseed.seeding.population import Population, id_prefix
from pytest_faultseed.seeding.sites import Slot
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.statements import Statement

_Candidate = tuple[float, int, Population, Statement, Slot]  # the first two are negated, for the heap


@dataclass(frozen=True, slots=True)
class Draw:
    seeds: tuple[Seed, ...]
    notes: tuple[str, ...] = ()


def draw(
    sources: Sources,
    root: Path,
    count: int | None,
    random_state: int,
    changed: Mapping[str, frozenset[int]] | None = None,
) -> Draw:
    """`count` seeds, or all for None. With `changed`, only those that start on these lines of these files."""
    notes: dict[str, str] = {}
    tables = LargeTables(sources)
    files = {path: changed.get(path) if changed else None for path in sources.files}
    paths = [path for path in files if changed is None or files[path]]

    def in_random_order() -> Iterator[Seed]:
        room, done = None if count is None else 2 * count + 50, 0
        while True:
            populations = ((path, Population(sources, root, path, files[path], notes)) for path in paths)
            lowest = _lowest(populations, tables, random_state, room)
            for _, _, population, statement, slot in lowest[done:]:
                if seed := population.seed(statement, slot):
                    yield seed
            if room is None or len(lowest) < room:
                return
            room, done = 16 * room, room  # most slots were empty or excluded

    with quietly():
        seeds = tuple(islice(in_random_order(), count))
    sentences = [*(notes[path] for path in sorted(notes)), *tables.notes()]
    if count is not None and 0 < len(seeds) < count:
        where = "" if changed is None else " on the changed lines"
        possible = "1 seed is" if len(seeds) == 1 else f"{len(seeds)} seeds are"
        sentences.append(
            f"Only {possible} possible{where}, fewer than the {count} asked for, so all are used."
        )
    return Draw(seeds, tuple(sentences))


def find_seed(sources: Sources, root: Path, seed_id: str) -> Seed | None:
    paths = [path for path in sources.files if seed_id.startswith(id_prefix(path))]
    return _seeds_by_id(sources, root, paths, {seed_id}).get(seed_id)


def relocate(seeds: Iterable[Seed], sources: Sources, root: Path) -> tuple[list[Seed], list[Seed]]:
    """Earlier seeds as they lie in today's files, and those that are gone."""
    earlier = list(seeds)
    paths = {seed.path for seed in earlier}.intersection(sources.files)
    today = _seeds_by_id(sources, root, paths, {seed.id for seed in earlier})
    return [today[seed.id] for seed in earlier if seed.id in today], [s for s in earlier if s.id not in today]


def _seeds_by_id(sources: Sources, root: Path, paths: Iterable[str], ids: set[str]) -> dict[str, Seed]:
    populations = (Population(sources, root, path, None, {}) for path in paths)
    with quietly():
        return {seed.id: seed for population in populations for seed in population.seeds(ids)}


def _lowest(
    populations: Iterable[tuple[str, Population]], tables: LargeTables, random_state: int, room: int | None
) -> list[_Candidate]:
    heap: list[_Candidate] = []
    limit, serial = 1.0, 0
    for path, population in populations:
        # Python promises that `random()` gives the same numbers for the same seed in every version.
        next_key = random.Random(ascii((random_state, path))).random
        for statement, slots in population.scan():
            for slot in () if tables.leave_out(path, statement.node, len(slots)) else slots:
                if (key := next_key()) < limit:
                    serial -= 1
                    heapq.heappush(heap, (-key, serial, population, statement, slot))
                    if room is not None and len(heap) > room:
                        limit = -heapq.heappop(heap)[0]
    return sorted(heap, reverse=True)


@contextmanager
def quietly() -> Iterator[None]:
    """No warnings about the user's code, and no garbage collection, which finds nothing in syntax trees."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if collecting:
            gc.enable()
