"""All that the survey adds to the sources of some seeds. It can be made before any test has run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.probes import with_probes
from pytest_faultseed.trials.reach.values import SeededValues
from pytest_faultseed.trials.reach.wide import paths_of
from pytest_faultseed.trials.runs.run import Probed, Run


class Probing:
    def __init__(self, read: Callable[[str], bytes], sources: Iterable[str], seeds: Sequence[Seed]) -> None:
        """`sources` are all of the project's."""
        self._read = read
        self.sources = tuple(sorted(paths_of(seeds)))
        self.values = SeededValues(read, sources, seeds)

    def covers(self, seeds: Sequence[Seed]) -> bool:
        return paths_of(seeds).issubset(self.sources)

    @functools.cached_property
    def probed(self) -> tuple[Probed, ...]:
        """Nothing, if a source cannot take probes."""
        return with_probes(self._read, self.sources, self.values.end_of_slots, self.values.additions)

    def run(self, tests: range) -> Run | None:
        """The survey as it is first tried."""
        run = Run("import", tests, limits="unseeded", traced=self.sources, probed=self.probed)
        return replace(run, watches=self.values.watched > 0) if self.probed else None
