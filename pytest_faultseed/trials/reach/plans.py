"""Which tests can detect a seed, and the quickest faithful way to run them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from pytest_faultseed.record.run import Isolation
from pytest_faultseed.trials.reach.constants import Constant
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.runs.launch import VisibleRun
from pytest_faultseed.trials.runs.orders import ANY_KEY, COLLECTION, READ, SHARED_FIXTURE, SHUTDOWN
from pytest_faultseed.trials.workers.bench import Case

_PER_TEST = 0.0003  # seconds that pytest itself takes
# Seconds. Below them, a shortcut saves nothing worth an argument.
_CHEAP_SUITE = 0.25
_CHEAP_RUN = 10  # the whole suite for every seed
_AFFORDABLE_RUN = 30  # with a new import each time


@dataclass(frozen=True, slots=True)
class Means:
    """How much running of the whole suite this run can afford."""

    suite: float  # seconds
    cheap: bool  # for every seed
    thorough: bool  # after a new import, for every seed that looks missed

    @classmethod
    def of(cls, baseline: VisibleRun, seeds: int) -> Means:
        suite = _cost(baseline, range(len(baseline.ids)))
        cheap = suite < _CHEAP_SUITE or suite * seeds < _CHEAP_RUN
        return cls(suite, cheap, (baseline.start_up + suite) * seeds < _AFFORDABLE_RUN)


@dataclass(frozen=True, slots=True)
class Plan:
    isolation: Isolation
    subset: tuple[int, ...] | None  # None: the whole suite
    reached_by: tuple[int, ...]
    at_import: bool
    reached: bool
    swap_can_miss: bool  # if not, only a new import shows that the seed is missed
    doubt: str | None  # why the tests' passing would not prove that the seed is missed


def _cost(baseline: VisibleRun, tests: Iterable[int]) -> float:
    return sum(baseline.durations[test] + _PER_TEST for test in tests)


class Planner:
    def __init__(self, baseline: VisibleRun, survey: Survey, means: Means) -> None:
        self._baseline = baseline
        self._survey = survey
        self.means = means

    def plan(self, case: Case) -> Plan:
        survey, seen, source = self._survey, self._survey.sightings, case.seed.path
        ran = self._running(source, case.change.lines)
        lookers = self._lookers(source, case.constant)
        touching = ran if lookers is None else lookers
        readers = seen.readers.get(source, set())
        able = touching | readers | seen.untraced
        outside_tests = not survey.mapped or not able.isdisjoint((COLLECTION, SHUTDOWN))
        # A file is read once and cached; a module that a test imports stays imported.
        stays = readers or (able and case.change.swap is None and lookers is None)
        # A test that fails anyway can still leave the seed's mark for a later one.
        spreads = outside_tests or SHARED_FIXTURE in able or stays or touching & self._baseline.failed
        subset = able - self._baseline.failed
        whole = (
            spreads
            or self.means.cheap
            or (self.means.thorough and not subset)
            or survey.floor == "fresh"
            or _cost(self._baseline, subset) > self.means.suite / 2
        )
        hopeless = self.means.thorough and not able  # a swap could only miss it
        return Plan(
            isolation="import" if case.change.swap is None or outside_tests or hopeless else "swap",
            subset=None if whole else tuple(sorted(subset)),
            reached_by=tuple(sorted(test for test in ran if test >= 0)),
            at_import=COLLECTION in ran,
            reached=bool(ran or able) or not survey.mapped,
            swap_can_miss=not (self.means.thorough or survey.runs_at_exit),
            doubt=self._doubt(source),
        )

    def _running(self, source: str, wanted: int) -> set[int]:
        return {
            test for test, lines in self._survey.sightings.lines.get(source, {}).items() if lines & wanted
        }

    def _lookers(self, source: str, constant: Constant | None) -> set[int] | None:
        looks = self._survey.sightings.looks.get(source)
        if constant is None or looks is None:
            return None
        keys = (ANY_KEY, *((READ,) if constant.keys is None else constant.keys))
        return self._running(source, constant.mentions).union(
            *(looks.get((constant.name, key), ()) for key in keys)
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
