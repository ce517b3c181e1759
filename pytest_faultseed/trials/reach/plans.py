"""Which tests can detect a seed, and the quickest faithful way to run them."""

from __future__ import annotations

import ast
import contextlib
import functools
import heapq
import itertools
from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass, replace
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.syntax import first_line
from pytest_faultseed.trials.reach.changes import (
    MultiEditSeed,
    change_of,
    function_of,
    parsed,
    paths_of,
    statement_at,
    together,
)
from pytest_faultseed.trials.reach.seeded_values import SeededValues, body_lines
from pytest_faultseed.trials.reach.survey import Survey
from pytest_faultseed.trials.runs.run import (
    COLLECTION,
    SHARED_FIXTURE,
    SHUTDOWN,
    SLOW,
    Change,
    Isolation,
    VisibleRun,
    only_tests,
)
from pytest_faultseed.trials.runs.trace import stem
from pytest_faultseed.trials.workspace.copying import Original

_LONG_SUITE = 5  # seconds
_PER_TEST = 0.0003  # seconds that pytest itself takes
_SAMPLE_SHARE = 1 / 6  # of the suite's time
_MOST_LEFT_OUT = 0.1  # of a seed's tests. With so many others passing, the slowest seldom fail
_EVERY_LINE = -1  # as bits
_COPY = "the tests load another copy of this file; reinstall the project, editable"
_COMPILED = "the tests load a compiled module in place of this file; remove it, or install without compiling"


@dataclass(frozen=True, slots=True)
class Plan:
    """How to try one seed."""

    change: Change
    isolation: Isolation  # the first to try
    subset: tuple[int, ...] | None = None  # None: the whole suite
    doubt: str | None = None  # why the tests' passing, even under plain pytest, would not show a miss
    sample: tuple[int, ...] = ()  # of the subset or the suite. If these pass, that proposes a miss
    is_guess: bool = False  # tests outside the subset or sample may well detect the seed

    reached: bool = True
    reached_by: tuple[int, ...] = ()
    at_import: bool = False
    use_shared_resources: Set[int] = frozenset()


class Planner:
    """Makes each seed's plan from the survey."""

    def __init__(
        self,
        survey: Survey,
        original: Original,
        visible: VisibleRun,
        values: SeededValues,
        seeds: Sequence[Seed],
        may_guess: bool,
        may_skip_hits: bool,
    ) -> None:
        """With `may_skip_hits`, a guess may also leave out tests that would be among a seed's hits."""
        self._survey = survey
        self._trace = survey.trace
        self._original = original
        self._visible = visible
        self._values = values
        self._seeds = seeds
        self._suite_time = self._time_of(visible.tests)
        self._may_guess = may_guess and survey.complete
        self._is_long_suite = self._suite_time > _LONG_SUITE
        self._may_skip_hits = may_skip_hits
        self.plan = functools.lru_cache(maxsize=64)(self._plan)  # no more, since each holds a whole file
        self.may_be_long = functools.cache(self._may_be_long)

    def _may_be_long(self, seed: Seed) -> bool:
        subset = self.plan(seed).subset
        return subset is None or self._time_of(subset) > self._suite_time / 3

    def _plan(self, seed: Seed) -> Plan:
        if isinstance(seed, MultiEditSeed):
            return self._plan_without_shortcuts(seed)
        survey, trace = self._survey, self._trace
        change = change_of(self._original.read(seed.path), seed)
        ran = trace.running(seed.path, change.lines)
        users = self._values.users(seed, trace, survey.watched)
        readers = trace.readers.get(seed.path, set())
        reaching = (users.tests if users else ran) | readers | trace.unseen(seed.path)
        before_tests = not survey.complete or COLLECTION in reaching
        # A file is read once and cached; a module that a test imports stays imported.
        stays = readers or (reaching and change.swap is None and users is None)
        spreads = bool(before_tests or stays or SHARED_FIXTURE in reaching)
        if spreads:
            subset = self._guess(seed, change, ran, reaching)
        else:
            subset = tuple(sorted(reaching - self._visible.failed - {SHUTDOWN}))
            if users and users.must_import and not subset:
                subset = (self._quickest_test,)
        isolation: Isolation = "import" if change.swap is None or before_tests else "swap"
        reached_by = only_tests(ran)
        sample: tuple[int, ...] = ()
        if self._may_guess and subset is None and self._is_long_suite:
            sample = self._sample(seed.path, reached_by)
        elif self._may_guess:
            sample = self._without_slowest(self._visible.tests if subset is None else subset, isolation)
            if sample and self._shares_function(seed):  # the other seed could hide it from the slow tests
                sample = ()
        return Plan(
            replace(change, may_affect_fixtures=SHARED_FIXTURE in ran),
            isolation,
            subset,
            self._doubt(seed.path),
            sample,
            is_guess=bool(sample) or (spreads and subset is not None),
            reached=bool(ran or reaching) or not survey.complete,
            reached_by=reached_by,
            at_import=COLLECTION in ran,
            use_shared_resources=trace.use_shared_resources,
        )

    def _plan_without_shortcuts(self, seed: MultiEditSeed) -> Plan:
        read = self._original.read
        near: set[int] = set()  # no verdict rests on them
        for edit in seed.edits:
            near |= self._trace.running(edit.path, parsed(read(edit.path)).lines_edited_by(edit))
        doubts = filter(None, map(self._doubt, sorted(paths_of([seed]))))
        return Plan(
            together([seed], read),
            "import",
            doubt=next(doubts, None),
            reached_by=only_tests(near),
            at_import=COLLECTION in near,
            use_shared_resources=self._trace.use_shared_resources,
        )

    def _guess(self, seed: Seed, change: Change, ran: Set[int], reaching: Set[int]) -> tuple[int, ...] | None:
        """Pick the likely tests for a seed that any test may notice, if that saves much of a long suite.

        A wrong guess fails the plain run, and so costs only time.
        """
        if not (self._may_guess and self._is_long_suite and self._may_skip_hits):
            return None
        choices: list[Set[int]] = []
        is_read = seed.path in self._trace.readers
        if COLLECTION not in reaching:
            if change.swap and ran != {SHARED_FIXTURE}:
                choices = [reaching]  # its file is read as text, or a shared fixture runs it too
        elif change.swap and only_tests(ran) and not is_read:  # a function that runs at import too
            choices = [reaching | self._trace.running(seed.path, _EVERY_LINE), reaching]
        elif reaching == {COLLECTION} and not is_read:
            choices = [self._trace.running(seed.path, self._lines_near(seed))]
        for likely in choices:
            tests = only_tests(likely - self._visible.failed)
            if tests and self._time_of(tests) < self._suite_time / 2:
                return tests
        return None

    def _sample(self, source: str, reaching: Sequence[int]) -> tuple[int, ...]:
        """Pick the tests that run a seed, the first of each file, and those of its module, as time allows."""
        visible = self._visible
        unfit = visible.failed | visible.skipped
        last_first = (test for test in reversed(visible.tests) if test not in unfit)
        first_of_file = {visible.ids[test].partition("::")[0]: test for test in last_first}
        in_module = only_tests(self._trace.running(source, _EVERY_LINE))
        sample, seconds = [], _SAMPLE_SHARE * self._suite_time
        for test in dict.fromkeys([*reaching, *first_of_file.values(), *in_module]):
            if test not in unfit and self._time_of([test]) <= seconds:
                sample.append(test)
                seconds -= self._time_of([test])
        return tuple(sorted(sample))

    def _without_slowest(self, tests: Sequence[int], isolation: Isolation) -> tuple[int, ...]:
        """Leave a seed's few slow tests to the plain run. Gives none unless that is worth another run."""
        visible = self._visible
        slowest = heapq.nlargest(int(_MOST_LEFT_OUT * len(tests)), tests, key=visible.durations.__getitem__)
        slow = {test for test in slowest if visible.durations[test] > SLOW / 2}
        sample = tuple(sorted(set(tests) - slow - visible.failed))
        # A detected seed pays for the sample too, and a wrong guess for another plain run.
        costs = [2 * SLOW, self._time_of(sample), 2 * visible.fixture_time, self._suite_time / 8]
        if isolation == "import":
            costs.append(visible.start_up)
        return sample if visible.time_of(slow) > max(costs) else ()

    def _shares_function(self, seed: Seed) -> bool:
        read = self._original.read
        function = function_of(seed, read)
        in_file = (other for other in self._seeds if other.path == seed.path and other.id != seed.id)
        return any(function_of(other, read) == function for other in in_file)

    def _lines_near(self, seed: Seed) -> int:
        """Give the lines whose tests will most likely notice a seed outside any function's body.

        They are the function that it heads, or else the module. A class may be used with no line of it run.
        """
        file, line = parsed(self._original.read(seed.path)), seed.start[0]
        found = file.outer_function_at(line)
        if found and line < first_line(found[0].body[0]):
            return body_lines(found[0])
        if isinstance(statement_at(file.tree.body, line), ast.ClassDef):
            return 0
        return _EVERY_LINE

    def _time_of(self, tests: Collection[int]) -> float:
        return self._visible.time_of(tests) + _PER_TEST * len(tests)

    @functools.cached_property
    def _quickest_test(self) -> int:
        visible = self._visible
        unfit = visible.failed | visible.skipped
        passing = (test for test in visible.tests if test not in unfit)
        return min(passing, key=visible.durations.__getitem__)

    def _doubt(self, source: str) -> str | None:
        """Say why the tests may load something else in place of a source, and so not notice its seed."""
        trace, original = self._trace, self._original
        if source in trace.bypassed:
            return _COPY
        is_used = trace.lines.get(source) or trace.readers.get(source)
        if not is_used and source not in (trace.read_by_children or ()):
            for file in sorted(Path(file) for file in trace.namesakes if stem(file) == stem(source)):
                if _shadows(file, original.sources[source], original.read(source)):
                    return _COPY if file.suffix == ".py" else _COMPILED
        if trace.escaped:
            test = self._visible.name(min(trace.escaped))
            return f"{test} starts Python with -I or -E, which may skip the seed"
        return None


def _shadows(file: Path, source: Path, content: bytes) -> bool:
    """Say whether a file that the tests loaded is a copy of this source, or was compiled from it."""
    packages = list(itertools.takewhile(lambda folder: (folder / "__init__.py").is_file(), source.parents))
    pairs = zip(packages, file.parents, strict=False)
    same_name = all(package.name == folder.name for package, folder in pairs)
    if file.name.endswith(tuple(EXTENSION_SUFFIXES)):
        return same_name or "build" in file.parts
    with contextlib.suppress(OSError):  # it was in a workspace, and has been removed
        if file.read_bytes() == content:
            return True
    return same_name and bool(packages)
