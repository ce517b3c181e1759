"""Seeds as people read them: their paths, their edits on one line, and their diffs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import dropwhile

from pytest_faultseed.common.view import View
from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import Retry, RunRecord, Seed, Trial
from pytest_faultseed.reports.text import clip
from pytest_faultseed.seeding.comparing import shared_ends

VERDICTS = {"detected": "detected", "missed": "missed", "unreached": "never run", "unmeasured": "unmeasured"}
_TOO_SHORT_TO_PLACE = 5  # "1 -> 2" says little without its line
# The run file has a fault's `why` only as text, such as "KeyError at shop/cart.py:3".
_PATH_IN_WHY = re.compile(r"(?<= at | in |run |use )(?!/)[\w./-]+\.py\b")


@dataclass(frozen=True, slots=True)
class Hunk:
    """A seed in its source. `old` and `new` start at line `first`, and no line has its ending."""

    first: int
    before: list[str]
    old: list[str]
    new: list[str]
    after: list[str]


class Listings:
    """The run's sources, split into lines once for all of their seeds."""

    def __init__(self, record: RunRecord) -> None:
        self._lines = {path: split_lines(text) for path, text in record.sources.items()}

    def lines_of(self, seed: Seed) -> list[str] | None:
        """Return the lines of the seed's file, if the run file has them and the seed fits them."""
        lines = self._lines.get(seed.path, [])
        spanned = lines[seed.start[0] - 1 : seed.end[0]]
        fits = spanned and "".join(spanned).startswith(seed.original, seed.start[1])
        return lines if fits else None

    def edit(self, seed: Seed, length: int) -> tuple[str, str]:
        """Return the old and the new text, each on one line and cut to about `length`."""
        sides = [seed.original, seed.replacement]
        if len(seed.original) <= _TOO_SHORT_TO_PLACE:
            hunk = self.hunk(seed)
            if len(hunk.old) == len(hunk.new) == 1:
                sides = [hunk.old[0].strip(), hunk.new[0].strip()]
        old, new = (re.sub(r"[ \t]*[\r\n]\s*", " ", side) for side in sides)
        old, new = around_difference(old, new, length)
        return old or "(nothing)", new or "(nothing)"

    def hunk(self, seed: Seed, context: int = 0) -> Hunk:
        """Return the lines that the seed changes, with `context` lines on either side."""
        (first, column), last = seed.start, seed.end[0]
        lines = self.lines_of(seed)
        if lines is None:
            return Hunk(first, [], _bare(seed.original), _bare(seed.replacement), [])
        old = "".join(lines[first - 1 : last])
        new = old[:column] + seed.replacement + old[column + len(seed.original) :]
        old_lines, new_lines = _bare(old), _bare(new)
        # A seed can span a whole statement and change one line of it.
        head, tail = shared_ends(old_lines, new_lines)
        start, stop = first - 1 + head, first - 1 + len(old_lines) - tail
        before = _bare("".join(lines[max(start - context, 0) : start]))
        return Hunk(
            start + 1,
            list(dropwhile(lambda line: not line.strip(), before)),
            old_lines[head : len(old_lines) - tail],
            new_lines[head : len(new_lines) - tail],
            _bare("".join(lines[stop : stop + context]).rstrip()),
        )


def _bare(text: str) -> list[str]:
    """Split the text into lines without their endings."""
    return [line.rstrip("\r\n") for line in split_lines(text)]


def around_difference(old: str, new: str, length: int) -> tuple[str, str]:
    """Cut both texts to about `length`, keeping the part in which they differ."""
    if max(len(old), len(new)) <= length:
        return old, new
    head, tail = shared_ends(old, new)
    spare = max(length - (max(len(old), len(new)) - head - tail), 16)
    after = min(tail, max(spare // 2, spare - head))
    start, cut = _to_cut(head, keep=spare - after), _to_cut(tail, keep=after)

    def shown(side: str) -> str:
        text = clip(side[start : len(side) - cut], length)
        if start:
            text = f"...{text}"
        return f"{text}..." if cut else text

    return shown(old), shown(new)


def _to_cut(length: int, keep: int) -> int:
    """Return how many characters must go, so that the rest and three dots take only `keep`."""
    return 0 if length <= keep else min(length - keep + 3, length)


def grouped(trials: Iterable[Trial], key: Callable[[Trial], str]) -> dict[str, list[Trial]]:
    """Group the trials by a key, in the order of the keys."""
    groups = defaultdict(list)
    for trial in trials:
        groups[key(trial)].append(trial)
    return dict(sorted(groups.items()))


def in_source_order(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: (trial.seed.path, trial.seed.start, trial.seed.id))


def place(seed: Seed) -> str:
    return f"{seed.path}:{seed.start[0]}"


def from_start_folder(record: RunRecord) -> RunRecord:
    """Return the record with its paths from the folder where pytest was started, as pytest shows its own."""
    view, history = record.scope.view, record.history
    if view == View():
        return record

    def in_sentence(text: str) -> str:
        return _PATH_IN_WHY.sub(lambda found: view.path(found[0]), text)

    def moved(trial: Trial) -> Trial:
        return replace(trial, seed=replace(trial.seed, path=view.path(trial.seed.path)))

    def retried(retry: Retry) -> Retry:
        return replace(retry, trial=moved(retry.trial), caught_by=tuple(map(view.test, retry.caught_by)))

    if history:
        fixes = tuple(
            replace(fix, path=view.path(fix.path), tests=tuple(map(view.test, fix.tests)))
            for fix in history.fixes
        )
        repairs = tuple(
            replace(repair, places=tuple((view.path(path), line) for path, line in repair.places))
            for repair in history.repairs
        )
        history = replace(history, fixes=fixes, repairs=repairs)
    return replace(
        record,
        tests=tuple(replace(test, id=view.test(test.id)) for test in record.tests),
        seeds=tuple(map(moved, record.seeds)),
        baseline=record.baseline and replace(record.baseline, retries=tuple(map(retried, record.retries))),
        kept_gaps=tuple(map(retried, record.kept_gaps)),
        faults=tuple(
            replace(fault, tests=tuple(map(view.test, fault.tests)), why=in_sentence(fault.why))
            for fault in record.faults
        ),
        scope=replace(
            record.scope,
            sources=tuple(map(view.path, record.scope.sources)),
            changed_tests=tuple(map(view.path, record.scope.changed_tests)),
            view=View(),
        ),
        sources={view.path(path): text for path, text in record.sources.items()},
        history=history,
        past_faults=tuple(
            replace(fault, edits=tuple(replace(edit, path=view.path(edit.path)) for edit in fault.edits))
            for fault in record.past_faults
        ),
    )
