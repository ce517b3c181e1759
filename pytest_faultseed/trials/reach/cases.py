"""Seeds made ready for their trials."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach import bytecode
from pytest_faultseed.trials.reach.constants import constant_of
from pytest_faultseed.trials.workers.bench import Case
from pytest_faultseed.trials.workspace.original import Original

_WORTH_WATCHING = 3  # constants; watching them costs one run of the suite


class Cases:
    def __init__(self, original: Original, seeds: Sequence[Seed], watch: bool) -> None:
        self._original = original
        self._ahead: dict[str, Case] = {}
        found = {seed: constant_of(original.read(seed.path), seed) for seed in seeds if watch}
        constants = {seed: constant for seed, constant in found.items() if constant}
        self.constants = constants if len(constants) >= _WORTH_WATCHING else {}

    def needs_whole_suite(self, seed: Seed) -> bool:
        """Whatever the survey will say."""
        source = self._original.read(seed.path)
        return seed not in self.constants and not bytecode.runs_in_function(source, seed.start[0])

    def expect(self, seed: Seed) -> None:
        if seed.id not in self._ahead:
            self._ahead[seed.id] = self._make(seed)

    def get(self, seed: Seed) -> Case:
        return self._ahead.pop(seed.id, None) or self._make(seed)

    def _make(self, seed: Seed) -> Case:
        return Case(seed, bytecode.change_of(self._original.read(seed.path), seed), self.constants.get(seed))
