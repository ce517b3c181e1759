"""The three-way merge of one block: before a fix, after it, and today.

It goes by statements, and within an edited one by tokens, so layout and comments never conflict.

Which statement of one version of a block is which of another.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import pairwise, product
from typing import NamedTuple

from pytest_faultseed.faults.history import statements
from pytest_faultseed.faults.history.statements import Statement, is_name

_CONTINUES = ("elif", "else", "except", "finally")
_SHORT = 6  # lines


class Gone(Exception):
    """The fix cannot be undone. The message says why."""


class Splice(NamedTuple):
    """`text` in place of some of today's lines, counted from 0."""

    first: int
    stop: int
    text: str


def rewritten() -> Gone:
    return Gone("its code has been rewritten or removed since")


def undo_in_block(
    before: Sequence[Statement], after: Sequence[Statement], today: Sequence[Statement], step: str
) -> list[Splice]:
    """`step` is today's unit of indentation. Raises Gone unless every part of the fix can be undone."""
    if names := renames(after, today, aligned(after, today)):
        before, after = (
            [replace(one, text=statements.renamed(one.text, names)) for one in block]
            for block in (before, after)
        )
    return _Merge(before, after, today, step).splices()


def _undone(old: str, fixed: Statement, now: Statement) -> str:
    """A short statement comes back as it was. A long one keeps its layout, and a `def` its annotations."""
    unchanged = fixed.gist == now.gist
    whole = unchanged and now.text.count("\n") <= _SHORT and not now.defines
    if not whole and (text := statements.merged(old, fixed.text, now.text)):
        return text
    if not unchanged:
        raise rewritten()
    return statements.swapped(old, now.text)


class _Merge:
    def __init__(
        self, before: Sequence[Statement], after: Sequence[Statement], today: Sequence[Statement], step: str
    ) -> None:
        self._before, self._after, self._today, self._step = before, after, today, step
        self._was = aligned(after, before)
        self._is = aligned(after, today)
        self._later = set(range(len(today))) - set(self._is.values())  # statements added since
        # The rest are by today's index.
        self._texts: dict[int, str] = {}
        self._shifts: dict[int, int] = {}  # in depth
        self._removed: set[int] = set()
        self._replaced: set[int] = set()  # removed, with old statements in their place

    def splices(self) -> list[Splice]:
        for index, old in self._was.items():
            self._change_back(index, self._before[old])
        restored: list[Splice] = []
        ends = [(-1, -1), *self._was.items(), (len(self._after), len(self._before))]
        for (last, old_last), (following, old_following) in pairwise(ends):
            added, lost = range(last + 1, following), self._before[old_last + 1 : old_following]
            self._remove(added, exactly=bool(lost))
            restored += [self._restore(lost, added)] if lost else []
        self._carry_later_statements()
        return [*restored, *self._edited()]

    def _change_back(self, index: int, old: Statement) -> None:
        fixed = self._after[index]
        shift = old.depth - fixed.depth
        if index not in self._is:
            if old.words != fixed.words:
                raise rewritten()
            return
        now = self._today[place := self._is[index]]
        self._shifts[place] = shift
        if old.words != fixed.words:
            self._texts[place] = _undone(old.indented(now.indent), fixed, now)

    def _remove(self, added: range, exactly: bool) -> None:
        """Putting old code in place of code that was edited since would also undo that edit."""
        open_block: int | None = None  # the depth of a header that is removed
        for index in added:
            fixed = self._after[index]
            open_block = open_block if open_block is not None and fixed.depth > open_block else None
            if index not in self._is:
                if exactly or open_block is None:
                    raise rewritten()
                continue
            place = self._is[index]
            # A look-alike is taken for the fix's own statement only in the company of others.
            may_differ = not exactly and (open_block is not None or fixed.words[-1] == ":")
            if self._today[place].gist != fixed.gist and not (may_differ or fixed.keyword == "raise"):
                raise rewritten()
            self._removed.add(place)
            self._replaced.update([place] * exactly)
            open_block = fixed.depth if open_block is None else open_block

    def _restore(self, lost: Sequence[Statement], added: range) -> Splice:
        """Where the fix's own statements stand, or else beside a neighbour."""
        if any(self._today[place].gist == one.gist for one in lost[:1] for place in self._later):
            raise rewritten()
        beside = [index for index in (*added[:1], added.start - 1, added.stop) if index in self._is]
        if not beside:
            raise rewritten()
        level = [index for index in beside if self._after[index].depth == lost[0].depth]
        index = beside[0] if added else (level or beside)[0]
        place = self._is[index]
        offset, line = self._today[place].depth - self._after[index].depth, self._today[place].first
        if index < added.start:
            while place + 1 in self._later and self._today[place + 1].depth > lost[0].depth + offset:
                place += 1
            line = self._today[place].stop
        return Splice(line, line, "".join(one.indented(self._step * (one.depth + offset)) for one in lost))

    def _carry_later_statements(self) -> None:
        """Each moves with its neighbours, or goes with the block that it is in."""
        today = self._today
        for place in sorted(set(range(len(today))) - self._shifts.keys() - self._removed):
            depth = today[place].depth
            parent = next((one for one in range(place - 1, -1, -1) if today[one].depth < depth), -1)
            end = next((one for one in range(place, len(today)) if today[one].depth < depth), len(today))
            nearest = [*range(place - 1, parent, -1), *range(place + 1, end)]
            siblings = [one for one in nearest if today[one].depth == depth]
            if today[place].keyword in _CONTINUES and self._removed.intersection(siblings[:1]):
                raise rewritten()
            if staying := [one for one in siblings if one in self._shifts]:
                self._shifts[place] = self._shifts[staying[0]]
            elif parent in self._replaced:
                raise rewritten()
            elif parent in self._removed:
                self._removed.add(place)
            else:
                self._shifts[place] = self._shifts.get(parent, 0)

    def _edited(self) -> Iterator[Splice]:
        for place, now in enumerate(self._today):
            text = "" if place in self._removed else self._texts.get(place, now.text)
            if shift := self._shifts.get(place):
                text = replace(now, text=text).indented(self._step * (now.depth + shift))
            if text != now.text:
                yield Splice(now.first, now.stop, text)


_ALIKE, _ALIKE_WHEN_ALONE = 0.6, 0.4  # the share of their words that two statements have in common
_MOST_PAIRS = 2500  # in a larger gap, too little is left to go by


def aligned(old: Sequence[Statement], new: Sequence[Statement]) -> dict[int, int]:
    """Indexes into `new`, by those into `old`, in order."""
    pairs: list[tuple[int, int]] = []
    matcher = SequenceMatcher(None, [one.gist for one in old], [one.gist for one in new], autojunk=False)
    for kind, first, stop, new_first, new_stop in matcher.get_opcodes():
        ours, theirs = range(first, stop), range(new_first, new_stop)
        pairs += zip(ours, theirs, strict=True) if kind == "equal" else _alike(old, new, ours, theirs)
    return dict(pairs)


def _alike(
    old: Sequence[Statement], new: Sequence[Statement], ours: range, theirs: range
) -> Iterator[tuple[int, int]]:
    if not 0 < len(ours) * len(theirs) <= _MOST_PAIRS:
        return
    one, other = max(product(ours, theirs), key=lambda pair: _likeness(old[pair[0]], new[pair[1]]))
    if _likeness(old[one], new[other]) >= (_ALIKE_WHEN_ALONE if len(ours) == len(theirs) == 1 else _ALIKE):
        yield from _alike(old, new, range(ours.start, one), range(theirs.start, other))
        yield one, other
        yield from _alike(old, new, range(one + 1, ours.stop), range(other + 1, theirs.stop))


def _likeness(one: Statement, other: Statement) -> float:
    if one.keyword.removeprefix("el") != other.keyword.removeprefix("el"):
        return 0.0
    return 1.0 if one.defines and one.defines == other.defines else overlap(one.gist, other.gist)


def overlap(one: Iterable[Hashable], other: Iterable[Hashable]) -> float:
    """From 0, for nothing in common, to 1."""
    ours, theirs = Counter(one), Counter(other)
    return 2 * (ours & theirs).total() / max(ours.total() + theirs.total(), 1)


def renames(old: Sequence[Statement], new: Sequence[Statement], pairs: Mapping[int, int]) -> dict[str, str]:
    """Names that are gone from the block, each with the new one that stands in all its places."""
    then, now = ({word for one in block for word in one.words} for block in (old, new))
    found: dict[str, set[str]] = {}
    for one, other in ((old[index].gist, new[place].gist) for index, place in pairs.items()):
        for word, successor in zip(one, other, strict=False) if len(one) == len(other) else ():
            if word not in now and successor not in then and is_name(word) and is_name(successor):
                found.setdefault(word, set()).add(successor)
    return {word: successors.pop() for word, successors in found.items() if len(successors) == 1}
