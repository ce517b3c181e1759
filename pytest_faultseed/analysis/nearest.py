"""The test that is the nearest place for a new assertion."""

from __future__ import annotations

import posixpath
import re
from functools import cached_property, lru_cache
from itertools import accumulate

from pytest_faultseed.analysis.places import Part
from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.record.run import RunRecord, Spans, from_spans

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_NEARBY = 40  # lines


class NearestTests:
    def __init__(self, record: RunRecord) -> None:
        self._record = record

    def to(self, part: Part, reached_by: Spans) -> str | None:
        """Of those that run the edited code, or else code close by: the one named most like it.

        Failing that it is the one that runs the least other code.
        """
        running = set(from_spans(reached_by)) or self._running_near(part)
        *owners, own = map(_words, part.name.split("."))
        module = _words(posixpath.basename(part.path.removesuffix(".py").removesuffix("/__init__")))

        def likeness(index: int) -> float:
            file, name = self._names[index]
            context = 2 * _share(module, file) + sum(_share(owner, name | file) for owner in owners)
            return 3 * _share(own, name) + context

        tests = self._record.tests
        # No test is seen to run what runs at import, so there the name must do.
        candidates = running or (index for index, (_, name) in enumerate(self._names) if own and own <= name)
        passing = (index for index in candidates if tests[index].outcome in ("passed", "xpassed"))
        best = max(passing, key=lambda index: (likeness(index), -self._breadths[index], -index), default=None)
        return None if best is None else without_parameters(tests[best].id)

    def _running_near(self, part: Part) -> set[int]:
        distances = {
            trial.reached_by: max(part.first - trial.seed.start[0], trial.seed.start[0] - part.last, 0)
            for trial in self._record.seeds
            if trial.seed.path == part.path and trial.reached_by
        }
        nearest = min(distances, key=distances.__getitem__, default=())
        return set(from_spans(nearest)) if nearest and distances[nearest] <= _NEARBY else set()

    @cached_property
    def _names(self) -> list[tuple[frozenset[str], frozenset[str]]]:
        """For each test, the words of its file's name and of its own."""
        parts = (without_parameters(test.id).partition("::") for test in self._record.tests)
        return [(_words(posixpath.basename(file)), _words(name)) for file, _, name in parts]

    @cached_property
    def _breadths(self) -> list[int]:
        """For each test, how many seeds it runs."""
        steps = [0] * (len(self._record.tests) + 1)
        for trial in self._record.seeds:
            for start, stop in trial.reached_by:
                steps[start] += 1
                steps[stop] -= 1
        return list(accumulate(steps))


@lru_cache(maxsize=4096)
def _words(name: str) -> frozenset[str]:
    return frozenset(word.lower().removesuffix("s") for word in _WORD.findall(name))


def _share(wanted: frozenset[str], words: frozenset[str]) -> float:
    return len(wanted & words) / len(wanted) if wanted else 0.0
