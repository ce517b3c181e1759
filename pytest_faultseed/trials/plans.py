"""Which tests can detect a seed, and the quickest faithful way to run them."""

from __future__ import annotations

from dataclasses import dataclass

from pytest_faultseed.record import Isolation
from pytest_faultseed.trials.bytecode import Change
from pytest_faultseed.trials.launch import Baseline
from pytest_faultseed.trials.orders import COLLECTION, SHARED_FIXTURE, SHUTDOWN
from pytest_faultseed.trials.survey import Survey

_PER_TEST = 0.0003  # seconds that pytest itself takes
_CHEAP_SUITE = 0.25  # seconds; below it, leaving tests out saves nothing worth an argument


@dataclass(frozen=True, slots=True)
class Plan:
    isolation: Isolation
    subset: tuple[int, ...] | None  # None: the whole suite
    reached_by: tuple[int, ...]
    at_import: bool
    reached: bool
    doubt: str | None  # why the tests' passing would not prove that the seed is missed


class Planner:
    def __init__(self, baseline: Baseline, survey: Survey) -> None:
        self._baseline = baseline
        self._survey = survey
        self._whole = self.cost(range(len(baseline.ids)))
        self.cheap = self._whole < _CHEAP_SUITE

    def cost(self, tests: range | set[int]) -> float:
        return sum(self._baseline.durations[test] + _PER_TEST for test in tests)

    def plan(self, source: str, change: Change) -> Plan:
        survey, seen = self._survey, self._survey.sightings
        ran = {test for test, lines in seen.lines.get(source, {}).items() if lines & change.lines}
        readers = seen.readers.get(source, set())
        able = ran | readers | seen.untraced
        outside_tests = not survey.mapped or not able.isdisjoint((COLLECTION, SHUTDOWN))
        in_place = change.swap is not None and not outside_tests
        subset = able - self._baseline.failed
        # A file is read once and cached; a module that a test imports stays imported.
        spreads = outside_tests or SHARED_FIXTURE in able or readers or (able and change.swap is None)
        # A test that fails anyway can still leave the seed's mark for a later one.
        whole = spreads or ran & self._baseline.failed or self.cheap or survey.floor == "fresh"
        return Plan(
            isolation="swap" if in_place else "import",
            subset=None if whole or self.cost(subset) > self._whole / 2 else tuple(sorted(subset)),
            reached_by=tuple(sorted(test for test in ran if test >= 0)),
            at_import=COLLECTION in ran,
            reached=bool(able) or not survey.mapped,
            doubt=self._doubt(source),
        )

    def _doubt(self, source: str) -> str | None:
        survey, name = self._survey, self._baseline.name
        if source in survey.sightings.bypassed:
            return "the tests load another copy of this file; reinstall the project, editable"
        if survey.broken:
            return f"{name(min(survey.broken))} fails in a copy of the project even with no seed; deselect it"
        if survey.sightings.escaped:
            return (
                f"{name(min(survey.sightings.escaped))} starts Python with -I or -E, which may skip the seed"
            )
        return None
