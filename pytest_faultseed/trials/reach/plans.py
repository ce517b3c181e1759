"""Which tests can detect a seed, and the quickest faithful way to run them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from pytest_faultseed.record.run import Isolation, Seed
from pytest_faultseed.trials.reach import bytecode, twins, wide
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.reach.values import SeededValues
from pytest_faultseed.trials.runs.run import COLLECTION, SHARED_FIXTURE, SHUTDOWN, Change, Probed, SeededValue
from pytest_faultseed.trials.runs.trace import Trace
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workspace.original import Original

_PER_TEST = 0.0003  # seconds that pytest itself takes
# Seconds. Below them, a shortcut saves nothing worth an argument.
_CHEAP_SUITE = 0.25
_CHEAP_RUN = 10  # the whole suite for every seed
_AFFORDABLE_RUN = 30  # with a new import each time
_MOST_OF_SUITE = 0.7  # a miss runs its subset twice, and a detection only the start of it


@dataclass(frozen=True, slots=True)
class Plan:
    change: Change
    isolation: Isolation  # the first to try
    subset: tuple[int, ...] | None = None  # None: the whole suite
    cheap_suite: bool = False  # running all of it for every seed costs little
    swap_can_prove_miss: bool = True  # if not, only a new import does
    doubt: str | None = None  # why the tests' passing would not prove that the seed is missed

    reached: bool = True
    reached_by: tuple[int, ...] = ()
    at_import: bool = False
    lines_in_suite: Mapping[int, int] = field(default_factory=dict)  # by test, the lines of the seed's file
    probed: tuple[Probed, ...] = ()  # that file, if probes found those lines
    use_shared_resources: Set[int] = frozenset()
    seeded_value: SeededValue | None = None


class Planner:
    survey: Survey

    def __init__(
        self, original: Original, visible: VisibleRun, values: SeededValues, seeds: int, large: bool
    ) -> None:
        """`large`: take every shortcut, however little time it saves."""
        self._original = original
        self._visible = visible
        self._values = values
        self._watch: Trace | None = None
        self._long: dict[Seed, bool] = {}
        self._suite_time = suite = math.inf if large else self._time_of(visible.tests)
        self._cheap_suite = suite < _CHEAP_SUITE or suite * seeds < _CHEAP_RUN
        self._allows_new_imports = (visible.start_up + suite) * seeds < _AFFORDABLE_RUN

    @property
    def narrows_values(self) -> bool:
        return not (self._cheap_suite or self._allows_new_imports)

    def learn(self, survey: Survey, watch: Trace | None) -> None:
        """Needed before `plan`. `watch` is the trace of a run that watched the seeded values."""
        self.survey, self._watch = survey, watch
        if survey.set_apart:  # a verdict can do without those tests only if the rest of the suite is left out
            self._suite_time, self._cheap_suite, self._allows_new_imports = math.inf, False, False

    def early_plan(self, seed: Seed) -> Plan | None:
        """For a seed that needs a new import and the whole suite, whatever the survey will say."""
        source = self._original.read(seed.path)
        if isinstance(seed, wide.WideSeed):  # it may never be tried, as the drawn seeds go first
            return None
        if (self.narrows_values and seed in self._values) or bytecode.runs_in_function(source, seed.start[0]):
            return None
        return Plan(bytecode.change_of(source, seed), "import", cheap_suite=self._cheap_suite)

    def may_be_long(self, seed: Seed) -> bool:
        if seed not in self._long:
            subset = self.plan(seed).subset
            self._long[seed] = subset is None or self._time_of(subset) > self._suite_time / 3
        return self._long[seed]

    def plan(self, seed: Seed) -> Plan:
        if isinstance(seed, wide.WideSeed):
            return self._wide_plan(seed)
        survey, trace, failed = self.survey, self.survey.trace, self._visible.failed
        change = bytecode.change_of(self._original.read(seed.path), seed)
        ran = trace.running(seed.path, change.lines)
        users = self._values.users(seed, trace, self._watch) if self.narrows_values else None
        touching = ran if users is None else users.tests
        readers = trace.readers.get(seed.path, set())
        reaching = touching | readers | trace.unseen(seed.path)
        outside_tests = not survey.complete or not reaching.isdisjoint((COLLECTION, SHUTDOWN))
        # A file is read once and cached; a module that a test imports stays imported.
        stays = readers or (reaching and change.swap is None and users is None)
        # A test that fails anyway can still leave the seed's mark for a later one.
        spreads = outside_tests or SHARED_FIXTURE in reaching or stays or touching & failed
        subset = reaching - failed
        if users and users.must_import and not subset:
            subset = {self._quickest_test}
        whole_suite = (
            spreads
            or self._cheap_suite
            or (self._allows_new_imports and not subset)
            or self._time_of(subset) > self._suite_time * _MOST_OF_SUITE
        )
        swap_would_miss = self._allows_new_imports and not reaching
        return Plan(
            change,
            isolation="import" if change.swap is None or outside_tests or swap_would_miss else "swap",
            subset=None if whole_suite else tuple(sorted(subset)),
            cheap_suite=self._cheap_suite,
            swap_can_prove_miss=not (self._allows_new_imports or survey.runs_at_exit),
            doubt=self._doubt(seed.path),
            reached=bool(ran or reaching) or not survey.complete,
            reached_by=tuple(sorted(test for test in ran if test >= 0)),
            at_import=COLLECTION in ran,
            lines_in_suite=trace.lines.get(seed.path, {}),
            probed=tuple(one for one in survey.probed if one.source == seed.path),
            use_shared_resources=trace.use_shared_resources,
            seeded_value=users.value if users else None,
        )

    def _wide_plan(self, seed: wide.WideSeed) -> Plan:
        trace, read = self.survey.trace, self._original.read
        near = wide.tests_near(seed, trace, read)
        return Plan(
            wide.change_of(seed, read),
            "import",
            cheap_suite=self._cheap_suite,
            doubt=next(filter(None, map(self._doubt, sorted(wide.paths_of([seed])))), None),
            reached_by=tuple(sorted(test for test in near if test >= 0)),
            at_import=COLLECTION in near,
            use_shared_resources=trace.use_shared_resources,
        )

    def _time_of(self, tests: Iterable[int]) -> float:
        return sum(self._visible.durations[test] + _PER_TEST for test in tests)

    @functools.cached_property
    def _quickest_test(self) -> int:
        visible = self._visible
        unfit = visible.failed | visible.skipped
        passing = (test for test in visible.tests if test not in unfit)
        return min(passing, key=visible.durations.__getitem__)

    def _doubt(self, source: str) -> str | None:
        trace = self.survey.trace
        if doubt := twins.doubt_about(source, trace, self._original):
            return doubt
        if trace.escaped:
            test = self._visible.name(min(trace.escaped))
            return f"{test} starts Python with -I or -E, which may skip the seed"
        return None
