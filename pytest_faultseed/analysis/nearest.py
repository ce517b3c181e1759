"""The test that is the nearest place for a new assertion."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Collection, Iterable
from functools import cache, cached_property, lru_cache
from itertools import accumulate

from pytest_faultseed.analysis.places import Part
from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.record.run import RunRecord, Spans, from_spans

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_COMMON = frozenset(
    {"fix", "fixe", "fixed", "bug", "test", "a", "and", "for", "in", "of", "the", "to", "when", "with"}
)
_NEARBY = 40  # lines


class NearestTests:
    def __init__(self, record: RunRecord) -> None:
        self._record = record

    def to(
        self, part: Part, reached_by: Spans, topic: str = "", own_tests: Collection[str] = ()
    ) -> str | None:
        """Of those that run the edited code, or else code close by: the one named most like it.

        Failing that it is the one that runs the least other code. A fix has its subject as a `topic`, and
        may have come with `own_tests`, each as file::function.
        """
        tests, subject = self._record.tests, _words(topic) - _COMMON
        *owners, own = map(_words, part.name.split("."))
        module = _words(posixpath.basename(part.path.removesuffix(".py").removesuffix("/__init__")))

        @cache
        def likeness(test: str) -> float:
            path, _, name = test.partition("::")
            file, words = _words(posixpath.basename(path)), _words(name)
            context = 2 * _share(module, file) + sum(_share(owner, words | file) for owner in owners)
            came_with_it = f"{path}::{name.rpartition('::')[2]}" in own_tests
            return 3 * _share(own, words) + context + len(subject & words) + 9 * came_with_it

        candidates: Iterable[int] = from_spans(reached_by or self._running_near(part))
        if not part.is_function and part.first:  # it runs at import, so only a name can tell who uses it
            candidates = (index for index, test in enumerate(self._functions) if likeness(test) >= 2)
        passing = (index for index in candidates if tests[index].outcome in ("passed", "xpassed"))
        best = max(
            passing,
            key=lambda index: (likeness(self._functions[index]), -self._breadths[index]),
            default=None,
        )
        return None if best is None else self._functions[best]

    def _running_near(self, part: Part) -> Spans:
        distances = [
            (max(part.first - trial.seed.start[0], trial.seed.start[0] - part.last, 0), trial.reached_by)
            for trial in self._record.seeds
            if trial.seed.path == part.path and trial.reached_by
        ]
        distance, spans = min(distances, default=(0, ()))
        return spans if distance <= _NEARBY else ()

    @cached_property
    def _functions(self) -> list[str]:
        return [without_parameters(test.id) for test in self._record.tests]

    @cached_property
    def _breadths(self) -> list[int]:
        """For each test, how many seeds it runs."""
        steps = [0] * (len(self._record.tests) + 1)
        for trial in self._record.seeds:
            for start, stop in trial.reached_by:
                steps[start] += 1
                steps[stop] -= 1
        return list(accumulate(steps))


@lru_cache(maxsize=2**15)
def _words(name: str) -> frozenset[str]:
    return frozenset(word.lower().removesuffix("s") for word in _WORD.findall(name))


def _share(wanted: frozenset[str], words: frozenset[str]) -> float:
    return len(wanted & words) / len(wanted) if wanted else 0.0
