"""The undetected seeds and unguarded fixes in the order in which they deserve a test, and the test to extend.

Being undetected does not show where faults lie, and past fixes do a little: see docs/what-to-fix.md.
"""

from __future__ import annotations

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import accumulate

from pytest_faultseed.analysis.places import Part, Syntaxes, minor_kind
from pytest_faultseed.common.view import without_parameters
from pytest_faultseed.record.run import History, PastFault, RunRecord, Seed, Spans, Trial, from_spans

# From the edits that plainly change what the code decides, to those that often change nothing.
_DECISION, _OTHER_LOGIC, _CONSTANT, _SPELLING = range(4)
_DECISIONS = ("operator", "operator.unary", "keyword", "if_expression", "match", "assignment.augmented")
_SPELLINGS = ("string.wrap", "string.lower", "string.upper")
_MINOR_SUBJECTS = {
    "its subject names a Python or a platform": re.compile(
        r"(?i)\b(pypy\d?|jython|windows|win32|cygwin|mac ?os|os ?x"
        r"|py(thon)? ?[23][.\dk]*|old(er)? pythons?|on 3\.\d+)\b"
    ),
    "its subject calls it tidying": re.compile(
        r"\b[EFW]\d{3}\b|(?i:\b(code smells?|formatting issues)\b|^\W*(clean[ -]?up|tidy|refactor)\b)"
    ),
}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_COMMON_WORDS = frozenset(
    {"fix", "fixe", "fixed", "bug", "test", "a", "and", "for", "in", "of", "the", "to", "when", "with"}
)


@dataclass(frozen=True, slots=True)
class Gap:
    """An undetected seed, with the function that it lies in."""

    trial: Trial
    part: Part
    fixes: int  # how often that function was fixed before
    minor: str | None  # what kind of edit it is, if few would write a test for it
    shown_before: bool


@dataclass(frozen=True, slots=True)
class Unguarded:
    """A past fix that can be undone with no test failing."""

    fault: PastFault
    main_edit: Seed | None  # a run file need not have the edits
    minor: str | None  # why it may need no test, such as "only a message"
    nearest_test: str | None


def ranked(record: RunRecord) -> list[Gap]:
    """Return the gaps: first those that the last run showed, as they stood, then by kind, minor ones last.

    Within a kind, each function has its first seed listed before any has a second.
    """
    syntaxes, fixed = Syntaxes(record.sources), _fixed_lines(record.history or History(0))
    kept = {gap.trial.seed.id: place for place, gap in enumerate(record.kept_gaps)}
    groups: dict[tuple[Part, bool, int], list[Gap]] = defaultdict(list)
    for trial in record.trials:
        if trial.is_gap:
            syntax = syntaxes[trial.seed.path]
            nodes = syntax.around(trial.seed)
            part, minor = syntax.part(nodes), minor_kind(nodes, is_run=trial.status != "unreached")
            fixes = {commit for line, commit in fixed[part.path] if part.first <= line <= part.last}
            gap = Gap(trial, part, len(fixes), minor, trial.seed.id in kept)
            groups[part, bool(minor), max(_kind(gap), _OTHER_LOGIC)].append(gap)
    ranks = []
    for (part, is_minor, kind), gaps in groups.items():
        gaps.sort(key=lambda gap: (_kind(gap), gap.trial.seed.start, gap.trial.seed.id))
        for turn, gap in enumerate(gaps):
            place = kept.get(gap.trial.seed.id, len(kept))
            rank = place, is_minor, kind, turn, -gap.fixes, _kind(gap), -len(gaps), part.path, part.first
            ranks.append((rank, gap))
    return [gap for _, gap in sorted(ranks, key=lambda pair: pair[0])]


def _fixed_lines(history: History) -> dict[str, list[tuple[int, str]]]:
    """Return the lines that fixes touched, by path, each with its commit."""
    lines = defaultdict(list)
    for repair in history.repairs:
        for path, line in repair.places:
            lines[path].append((line, repair.commit))
    for fix in history.fixes:  # an older run file has only these
        lines[fix.path].append((fix.line, fix.commit))
    return lines


def _kind(gap: Gap) -> int:
    seed = gap.trial.seed
    if seed.operator in _SPELLINGS:
        return _SPELLING
    is_outside_functions = gap.part.first > 0 and not gap.part.is_function
    is_set_once = is_outside_functions or (gap.trial.at_import and not gap.trial.reached_by)  # as a default
    if seed.operator == "number" or seed.original in ("True", "False") or is_set_once:
        return _CONSTANT
    return _DECISION if seed.operator in _DECISIONS else _OTHER_LOGIC


def unguarded(record: RunRecord) -> list[Unguarded]:
    """Return the unguarded fixes, newest first, and those that may need no test last."""
    syntaxes, tests, found = Syntaxes(record.sources), NearestTests(record), []
    own_tests = {fix.commit: fix.tests for fix in (record.history or History(0)).fixes}
    for fault in record.unguarded:
        minor = next((why for why, pattern in _MINOR_SUBJECTS.items() if pattern.search(fault.subject)), None)
        if not fault.edits:
            found.append(Unguarded(fault, None, minor, None))
            continue
        nodes = {edit: syntaxes[edit.path].around(edit) for edit in fault.edits}
        kinds = {edit: minor_kind(nodes[edit], is_run=bool(fault.reached_by)) for edit in fault.edits}
        main = max(fault.edits, key=lambda edit: (not kinds[edit], len(edit.original)))
        if kinds[main]:
            minor = f"only {kinds[main]}"
        part = syntaxes[main.path].part(nodes[main])
        test = tests.to(part, fault.reached_by, fault.subject, own_tests.get(fault.commit, ()))
        found.append(Unguarded(fault, main, minor, test))
    return sorted(found, key=lambda one: bool(one.minor))


class NearestTests:
    """Finds the tests that are the nearest place for a new assertion on some code."""

    def __init__(self, record: RunRecord) -> None:
        self._record = record

    def to(
        self, part: Part, reached_by: Spans, topic: str = "", own_tests: Collection[str] = ()
    ) -> str | None:
        """Return the nearest test, without its parameters. None if no passing test runs the edited line."""
        tests = self.in_order(part, reached_by, topic, own_tests)
        return self._functions[tests[0]] if tests else None

    def in_order(
        self, part: Part, reached_by: Spans, topic: str = "", own_tests: Collection[str] = ()
    ) -> list[int]:
        """Return the passing tests that run the edited line, from the one named most like its function.

        Among equals, the one that runs the least other code comes first. A fix has its subject as a `topic`,
        and may have come with `own_tests`, each as file::function.
        """
        tests, subject = self._record.tests, _words(topic) - _COMMON_WORDS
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
        return sorted(passing, key=lambda index: (-likeness(self._functions[index]), self._seeds_run[index]))

    @cached_property
    def _functions(self) -> list[str]:
        return [without_parameters(test.id) for test in self._record.tests]

    @cached_property
    def _seeds_run(self) -> list[int]:
        """For each test, how many seeds it runs."""
        steps = [0] * (len(self._record.tests) + 1)
        for trial in self._record.seeds:
            for start, stop in trial.reached_by:
                steps[start] += 1
                steps[stop] -= 1
        return list(accumulate(steps))


@lru_cache(maxsize=2**15)
def _words(name: str) -> frozenset[str]:
    """Split a name into words, in lower case and without a final s."""
    return frozenset(word.lower().removesuffix("s") for word in _WORD.findall(name))


def _share(wanted: frozenset[str], words: frozenset[str]) -> float:
    """Return the share of the `wanted` words that are among `words`."""
    return len(wanted & words) / max(len(wanted), 1)
