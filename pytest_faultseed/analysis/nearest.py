"""The test that is the nearest place for a new assertion."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Collection
from functools import cache, cached_property, lru_cache
from itertools import accumulate

from pytest_faultseed.analysis.places import Part
from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.record.run import RunRecord, Spans, from_spans

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_COMMON = frozenset(
    {"fix", "fixe", "fixed", "bug", "test", "a", "and", "for", "in", "of", "the", "to", "when", "with"}
)


class NearestTests:
    def __init__(self, record: RunRecord) -> None:
        self._record = record

    def to(
        self, part: Part, reached_by: Spans, topic: str = "", own_tests: Collection[str] = ()
    ) -> str | None:
        """The nearest test, without its parameters. None if no passing test runs the edited line."""
        tests = self.in_order(part, reached_by, topic, own_tests)
        return self._functions[tests[0]] if tests else None

    def in_order(
        self, part: Part, reached_by: Spans, topic: str = "", own_tests: Collection[str] = ()
    ) -> list[int]:
        """The passing tests that run the edited line, from the one that is named most like its function.

        Among equals, the one that runs the least other code comes first. A fix has its subject as a `topic`,
        and may have come with `own_tests`, each as file::function.
        """
        tests, subject = self._record.tests, _words(topic) - _COMMON
        *owners, own = map(_words, part.name.split("."))
        module = _words(posixpath.basename(part.path.removesuffix(".py").removesuffix("/__init__")))

        @cache
        def likeness(test: str) -> float:
            path, _, name = test.partition("::")
            file, words = _words(posixpath.basename(path)), _words(name)
            context = 2 * _share(module, file) + sum(_share(owner, words | file) for owner in owners)
            score = 3 * _share(own, words) + context + len(subject & words)
            if f"{path}::{name.rpartition('::')[2]}" in own_tests:
                score += 9
            return score

        passing = [index for index in from_spans(reached_by) if tests[index].outcome in ("passed", "xpassed")]
        return sorted(passing, key=lambda index: (-likeness(self._functions[index]), self._breadths[index]))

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
