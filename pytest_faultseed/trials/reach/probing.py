"""All that the survey adds to the sources of some seeds. It can be made before any test has run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.probes import with_probes
from pytest_faultseed.trials.reach.values import SeededValues
from pytest_faultseed.trials.reach.wide import paths_of
from pytest_faultseed.trials.runs.run import Probed, Run

_MORE_TO_PROBE = 0.6  # of the size of the files that have seeds


class Probing:
    def __init__(self, read: Callable[[str], bytes], sources: Collection[str], seeds: Sequence[Seed]) -> None:
        """`sources` are all of the project's."""
        self._read = read
        self._seeded = paths_of(seeds)
        others = set(sources) - self._seeded
        # Telling real faults apart takes the lines of every file. If that is cheap, one survey gives both.
        self.has_all_sources = _fit_in(others, _size_of(self._seeded, read) * _MORE_TO_PROBE, read)
        self.sources = tuple(sorted(self._seeded | others if self.has_all_sources else self._seeded))
        self.values = SeededValues(read, sources, seeds)

    def covers(self, seeds: Sequence[Seed]) -> bool:
        return paths_of(seeds).issubset(self._seeded)

    @functools.cached_property
    def probed(self) -> tuple[Probed, ...]:
        """Nothing, if a source cannot take probes."""
        probed = with_probes(self._read, self.sources, self.values.end_of_slots, self.values.additions)
        return tuple(replace(one, has_seeds=one.source in self._seeded) for one in probed)

    def run(self, tests: range) -> Run | None:
        """The survey as it is first tried."""
        run = Run("import", tests, limits="unseeded", traced=self.sources, probed=self.probed)
        return replace(run, watches=self.values.watched > 0) if self.probed else None


def _size_of(sources: Iterable[str], read: Callable[[str], bytes]) -> int:
    return sum(len(read(source)) for source in sources)


def _fit_in(sources: Iterable[str], room: float, read: Callable[[str], bytes]) -> bool:
    for source in sources:
        room -= len(read(source))
        if room < 0:
            return False
    return True
