"""What the reports say about seeds: their counts and their edits."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import PastFault, RunRecord, Seed, Trial
from pytest_faultseed.reports.text import clip

VERDICTS = {"detected": "detected", "missed": "missed", "unreached": "never run", "unmeasured": "unmeasured"}
_TOO_SHORT_TO_PLACE = 5  # "1 -> 2" says little without its line


@dataclass(frozen=True, slots=True)
class Tally:
    detected: int
    missed: int
    unreached: int
    unmeasured: int

    @classmethod
    def of(cls, trials: Iterable[Trial]) -> Tally:
        found = Counter(trial.status for trial in trials)
        return cls(found["detected"], found["missed"], found["unreached"], found["unmeasured"])

    @property
    def measured(self) -> int:
        return self.detected + self.missed + self.unreached


def grouped(trials: Iterable[Trial], key: Callable[[Trial], str]) -> dict[str, list[Trial]]:
    groups = defaultdict(list)
    for trial in trials:
        groups[key(trial)].append(trial)
    return dict(sorted(groups.items()))


def in_source_order(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: (trial.seed.path, trial.seed.start, trial.seed.id))


def place(seed: Seed) -> str:
    return f"{seed.path}:{seed.start[0]}"


def reaching(trial: Trial | PastFault) -> int:
    return sum(stop - start for start, stop in trial.reached_by)


def around_difference(old: str, new: str, length: int) -> tuple[str, str]:
    """Cut both texts to about `length`, keeping the part in which they differ."""
    if max(len(old), len(new)) <= length:
        return old, new
    head, tail = common_ends(old, new)
    spare = max(length - (max(len(old), len(new)) - head - tail), 16)
    after = min(tail, max(spare // 2, spare - head))
    start = head - (spare - after) + 3 if head > spare - after else 0
    cut = tail - after + 3 if tail > after else 0
    start, cut = min(start, head), min(cut, tail)

    def shown(side: str) -> str:
        text = clip(side[start : len(side) - cut], length)
        if start:
            text = f"...{text}"
        return f"{text}..." if cut else text

    return shown(old), shown(new)


def common_ends(old: Sequence[str], new: Sequence[str]) -> tuple[int, int]:
    """How many characters, or lines, the two share at the start, and at the end of what is left."""
    head = _common_start(old, new)
    return head, _common_start(old[head:][::-1], new[head:][::-1])


def _common_start(old: Sequence[str], new: Sequence[str]) -> int:
    shorter = min(len(old), len(new))
    return next((index for index in range(shorter) if old[index] != new[index]), shorter)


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
        """The lines of the seed's file, if the run file has them and the seed fits them."""
        lines = self._lines.get(seed.path, [])
        spanned = lines[seed.start[0] - 1 : seed.end[0]]
        return lines if spanned and "".join(spanned).startswith(seed.original, seed.start[1]) else None

    def edit(self, seed: Seed, length: int) -> tuple[str, str]:
        """The old and the new text, each on one line and cut to about `length` around what differs."""
        sides = [seed.original, seed.replacement]
        if len(seed.original) <= _TOO_SHORT_TO_PLACE:
            hunk = self.hunk(seed)
            if len(hunk.old) == len(hunk.new) == 1:
                sides = [hunk.old[0].strip(), hunk.new[0].strip()]
        old, new = (re.sub(r"[ \t]*[\r\n]\s*", " ", side) for side in sides)
        old, new = around_difference(old, new, length)
        return old or "(nothing)", new or "(nothing)"

    def hunk(self, seed: Seed, context: int = 0) -> Hunk:
        (first, column), last = seed.start, seed.end[0]
        lines = self.lines_of(seed)
        if lines is None:
            return Hunk(first, [], _bare(seed.original), _bare(seed.replacement), [])
        old = "".join(lines[first - 1 : last])
        new = old[:column] + seed.replacement + old[column + len(seed.original) :]
        old_lines, new_lines = _bare(old), _bare(new)
        # A seed can span a whole statement and change one line of it.
        head, tail = common_ends(old_lines, new_lines)
        start, stop = first - 1 + head, first - 1 + len(old_lines) - tail
        return Hunk(
            start + 1,
            list(dropwhile(_blank, _bare("".join(lines[max(start - context, 0) : start])))),
            old_lines[head : len(old_lines) - tail],
            new_lines[head : len(new_lines) - tail],
            _bare("".join(lines[stop : stop + context]).rstrip()),
        )


def _blank(line: str) -> bool:
    return not line.strip()


def _bare(text: str) -> list[str]:
    return [line.rstrip("\r\n") for line in split_lines(text)]
