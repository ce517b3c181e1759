"""Which statement of one version of a block is which of another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import product

from pytest_faultseed.faults.history.undoing.statements import Statement
from pytest_faultseed.faults.history.undoing.tokens import is_name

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
