"""Which tests can detect a seed, and the quickest faithful way to run them."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Set
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach import bytecode, defaults, twins, wide
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.reach.values import SeededValues
from pytest_faultseed.trials.runs.run import COLLECTION, SHARED_FIXTURE, SHUTDOWN, Change, Isolation
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workspace.copying import Original

_LONG_SUITE = 5  # seconds
_PER_TEST = 0.0003  # seconds that pytest itself takes


@dataclass(frozen=True, slots=True)
class Plan:
    change: Change
    isolation: Isolation  # the first to try
    subset: tuple[int, ...] | None = None  # None: the whole suite
    doubt: str | None = None  # why the tests' passing, even under plain pytest, would not show a miss

    reached: bool = True
    reached_by: tuple[int, ...] = ()
    at_import: bool = False
    use_shared_resources: Set[int] = frozenset()


class Planner:
    survey: Survey  # needed before `plan`

    def __init__(self, original: Original, visible: VisibleRun, values: SeededValues, all_hits: bool) -> None:
        self._original = original
        self._visible = visible
        self._values = values
        self._long: dict[Seed, bool] = {}
        self._suite_time = self._time_of(visible.tests)
        self._may_guess = not all_hits and self._suite_time > _LONG_SUITE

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
        users = self._values.users(seed, trace, survey.watched)
        touching = ran if users is None else users.tests
        readers = trace.readers.get(seed.path, set())
        reaching = touching | readers | trace.unseen(seed.path)
        before_tests = not survey.complete or COLLECTION in reaching
        # A file is read once and cached; a module that a test imports stays imported.
        stays = readers or (reaching and change.swap is None and users is None)
        spreads = before_tests or SHARED_FIXTURE in reaching or stays
        subset = reaching - failed - {SHUTDOWN}
        if users and users.must_import and not subset:
            subset = {self._quickest_test}
        likely: set[int] = set()
        if reaching == {COLLECTION} and survey.complete and change.swap is None and not readers:
            likely = trace.running(
                seed.path, defaults.lines_near(self._original.read(seed.path), seed.start[0])
            )
        elif spreads and change.swap and not before_tests and ran != {SHARED_FIXTURE}:
            likely = reaching  # its file is read as text, or a shared fixture runs it too
        if guess := self._worth_a_guess(likely):
            spreads, subset = False, guess
        return Plan(
            change,
            isolation="import" if change.swap is None or before_tests else "swap",
            subset=None if spreads else tuple(sorted(subset)),
            doubt=self._doubt(seed.path),
            reached=bool(ran or reaching) or not survey.complete,
            reached_by=tuple(sorted(test for test in ran if test >= 0)),
            at_import=COLLECTION in ran,
            use_shared_resources=trace.use_shared_resources,
        )

    def _worth_a_guess(self, likely: Set[int]) -> set[int]:
        """Pick these tests and not the whole suite, if that saves much. A wrong guess fails the plain run."""
        tests = {test for test in likely if test >= 0} - self._visible.failed
        return tests if self._may_guess and self._time_of(tests) < self._suite_time / 2 else set()

    def _wide_plan(self, seed: wide.WideSeed) -> Plan:
        trace, read = self.survey.trace, self._original.read
        near = wide.tests_near(seed, trace, read)
        return Plan(
            wide.together([seed], read),
            "import",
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
