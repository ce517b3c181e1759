"""Taking a fix back out of one file, by a three-way merge: before the fix, after it, and today.

It goes block by block, then by statements, and within an edited statement by tokens. So layout and
comments never conflict.
"""

from __future__ import annotations

import builtins
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from pytest_faultseed.faults.history.standing import likeliest_paths
from pytest_faultseed.faults.history.statements import (
    BlockName,
    Module,
    TextStatement,
    is_name,
    tokens_of,
    words_of,
)

REWRITTEN = "its code has been rewritten or removed since"
_NO_BEHAVIOUR = ("__all__", "__version__", "__version_info__", "__author__", "__copyright__")
_CONTINUES = ("elif", "else", "except", "finally")
_SAME_BLOCK = 0.5  # the share of its statements by which a block is known under another name
_ALIKE, _ALIKE_WHEN_ALONE = 0.6, 0.4  # the share of their words that two statements have in common
_MOST_PAIRS = 2500  # of statements to compare; in a larger gap, too little is left to go by
_SHORT = 6  # lines of a statement

_Statements = Sequence[TextStatement]


class Gone(Exception):
    """The fix cannot be undone. The message says why."""


class Splice(NamedTuple):
    """`text` in place of some of today's lines, counted from 0."""

    first: int
    stop: int
    text: str


class Today:
    """Today's sources by path, each split into statements when it is first needed."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._modules: dict[str, Module] = {}

    def __getitem__(self, path: str) -> Module:
        if path not in self._modules:
            self._modules[path] = Module(self.texts[path])
        return self._modules[path]

    @cached_property
    def blocks_with(self) -> dict[tuple[str, ...], set[tuple[str, BlockName]]]:
        """The blocks that hold a statement, by its gist."""
        index: dict[tuple[str, ...], set[tuple[str, BlockName]]] = {}
        for path in self.texts:
            for name, block in self[path].blocks.items():
                for statement in block:
                    index.setdefault(statement.gist, set()).add((path, name))
        return index


@dataclass(frozen=True)
class FileFix:
    """What a fix did to one file."""

    path: str  # from the project's root, as it was after the fix
    before: Module
    after: Module
    tests: frozenset[str] = frozenset()  # names of the test functions in it that came with the fix

    def undo(self, today: Today) -> Iterator[tuple[str, Splice]]:
        """Yield each edit that takes the fix back, with the path of its file today. Raises Gone."""
        before, after = self.before.blocks, self.after.blocks
        for name in {**before, **after}:
            if name[:-1] not in before or name[:-1] not in after:
                continue  # it comes and goes with its class
            if not self.tests.isdisjoint(name):
                continue  # without its test, the fault would look unguarded
            if name not in before:
                yield from self._remove(name, today)
            elif name in after:
                yield from self._change_back(name, today)
            elif len(name) > 1:  # one at the top level comes back later, if it turns out to be needed
                yield self._restore_member(name, today)

    def _change_back(self, name: BlockName, today: Today) -> list[tuple[str, Splice]]:
        before, after = self._to_merge(name, self.before), self._to_merge(name, self.after)
        if [(one.depth, one.words) for one in before] == [(one.depth, one.words) for one in after]:
            return []
        for path, name_today in self._places(name, today):
            with suppress(Gone):
                merge = _BlockMerge(before, after, today[path].blocks[name_today], today[path].step)
                return [(path, splice) for splice in merge.splices()]
        raise Gone(REWRITTEN)

    def _to_merge(self, name: BlockName, module: Module) -> _Statements:
        """Return a block without the imports and constants that came or went with their users.

        Later code may need them.
        """

        def only_serves(statement: TextStatement) -> bool:
            if statement.depth != len(name):
                return False
            if not name and statement.is_import:
                return not self._rebinds_an_import
            target = statement.assigns
            return target in _NO_BEHAVIOUR or bool(target and self._is_helper(target, name, [statement]))

        block = module.blocks[name]
        if any(one.keyword == "def" and one.depth < len(name) for one in block):  # it is a function
            return block
        return [one for one in block if not only_serves(one)]

    @cached_property
    def _rebinds_an_import(self) -> bool:
        """Whether a name means something else after the fix, as when it hides a built-in."""
        old, new = self.before.imports, self.after.imports
        changed = (name for name in {*old, *new} if old.get(name) != new.get(name))
        return any((name in old and name in new) or hasattr(builtins, name) for name in changed)

    def _is_helper(self, word: str, inside: BlockName, definition: _Statements) -> bool:
        """Whether a name is in one version only, and does nothing unless it is used."""
        is_special = word.startswith("__") and word.endswith("__")
        if is_special or (word in self.before.names and word in self.after.names):
            return False
        if not inside:
            return definition[0].keyword != "@" and not hasattr(builtins, word)
        # A member that nothing here uses overrides another, or is what the fix provides.
        others = set(self.after.statements).difference(definition)
        return any(word in statement.words for statement in others)

    def _remove(self, name: BlockName, today: Today) -> Iterator[tuple[str, Splice]]:
        """Remove a definition that the fix added. A helper stays."""
        if not self._is_helper(name[-1], name[:-1], self.after.whole(name)):
            path, name_today = self._place_with_same_name(name, today)
            for statement in today[path].whole(name_today):
                yield path, Splice(statement.first, statement.stop, "")

    def _restore_member(self, name: BlockName, today: Today) -> tuple[str, Splice]:
        """Put a definition that the fix removed back at the end of its class."""
        path, owner = self._place_with_same_name(name[:-1], today)
        module = today[path]
        if (*owner, name[-1]) in module.blocks:
            raise Gone(REWRITTEN)
        shift = len(owner) + 1 - len(name)
        text = "".join(one.indented(module.step * (one.depth + shift)) for one in self.before.whole(name))
        end = module.whole(owner)[-1].stop
        return path, Splice(end, end, "\n" + text)

    def _place_with_same_name(self, name: BlockName, today: Today) -> tuple[str, BlockName]:
        for path, name_today in self._places(name, today):
            if name_today[-1:] == name[-1:]:
                return path, name_today
        raise Gone(REWRITTEN)

    def _places(self, name: BlockName, today: Today) -> Iterator[tuple[str, BlockName]]:
        """Yield today's block of that name, and then the one that has taken over its code, if any has."""
        if self.path in today.texts and name in today[self.path].blocks:  # which spares reading the others
            yield self.path, name
        else:
            paths = likeliest_paths(self.path, [path for path in today.texts if name in today[path].blocks])
            if len(paths) == 1:
                yield next(iter(paths)), name
        gists = [statement.gist for statement in self.after.blocks[name]]
        shares = {}
        for path, other in set().union(*(today.blocks_with.get(gist, ()) for gist in gists)):
            if (
                other == name or other not in self.after.blocks
            ):  # one that was there all along only looks alike
                shares[path, other] = _overlap(gists, (one.gist for one in today[path].blocks[other]))
        highest = max([_SAME_BLOCK, *shares.values()])
        best = [place for place, share in shares.items() if share == highest]
        if len(best) == 1:
            yield best[0]


class _BlockMerge:
    """The merge of one block. `step` is today's unit of indentation.

    An index is into the block after the fix, and a place is into today's.
    """

    def __init__(self, before: _Statements, after: _Statements, today: _Statements, step: str) -> None:
        self._places = _aligned(after, today)
        if names := _renames(after, today, self._places):
            before = [_renamed(one, names) for one in before]
            after = [_renamed(one, names) for one in after]
            self._places = _aligned(after, today)
        self._before, self._after, self._today, self._step = before, after, today, step
        self._later = set(range(len(today))) - set(self._places.values())  # statements added since
        # What is to be done, by place.
        self._texts: dict[int, str] = {}
        self._shifts: dict[int, int] = {}  # in depth
        self._removed: set[int] = set()
        self._replaced: set[int] = set()  # removed, with old statements in their place

    def splices(self) -> list[Splice]:
        """Return the edits to today's block. Raises Gone unless every part of the fix can be undone."""
        kept = _aligned(self._after, self._before)
        for index, old in kept.items():
            self._change_back(index, self._before[old])
        splices = []
        ends = [(-1, -1), *kept.items(), (len(self._after), len(self._before))]
        for (last, old_last), (following, old_following) in pairwise(ends):
            added, lost = range(last + 1, following), self._before[old_last + 1 : old_following]
            self._remove(added, replacing=bool(lost))
            if lost:
                splices.append(self._restore(lost, added))
        self._carry_later_statements()
        for place, now in enumerate(self._today):
            text = "" if place in self._removed else self._texts.get(place, now.text)
            if shift := self._shifts.get(place):
                text = replace(now, text=text).indented(self._step * (now.depth + shift))
            if text != now.text:
                splices.append(Splice(now.first, now.stop, text))
        return splices

    def _change_back(self, index: int, old: TextStatement) -> None:
        """Undo what the fix did to the words and the depth of a statement that it kept."""
        fixed = self._after[index]
        if index not in self._places:
            if old.words != fixed.words:
                raise Gone(REWRITTEN)
            return
        place = self._places[index]
        now = self._today[place]
        self._shifts[place] = old.depth - fixed.depth
        if old.words != fixed.words:
            self._texts[place] = _undone_statement(old.indented(now.indent), fixed, now)

    def _remove(self, added: range, replacing: bool) -> None:
        """Remove statements that the fix added.

        When `replacing` them with old code they must be unedited, or that edit would be undone too.
        """
        open_block: int | None = None  # the depth of a header that is removed
        for index in added:
            fixed = self._after[index]
            if open_block is not None and fixed.depth <= open_block:
                open_block = None
            if index not in self._places:
                if replacing or open_block is None:
                    raise Gone(REWRITTEN)
                continue
            place = self._places[index]
            # A look-alike is taken for the fix's own statement only in the company of others.
            may_differ = not replacing and (open_block is not None or fixed.words[-1] == ":")
            if self._today[place].gist != fixed.gist and not (may_differ or fixed.keyword == "raise"):
                raise Gone(REWRITTEN)
            self._removed.add(place)
            if replacing:
                self._replaced.add(place)
            if open_block is None:
                open_block = fixed.depth

    def _restore(self, lost: _Statements, added: range) -> Splice:
        """Put back statements that the fix removed: where its own stand, or else beside a neighbour."""
        if any(self._today[place].gist == lost[0].gist for place in self._later):
            raise Gone(REWRITTEN)
        beside = [index for index in (*added[:1], added.start - 1, added.stop) if index in self._places]
        if not beside:
            raise Gone(REWRITTEN)
        if not added:
            beside = [index for index in beside if self._after[index].depth == lost[0].depth] or beside
        index = beside[0]
        place = self._places[index]
        shift = self._today[place].depth - self._after[index].depth
        line = self._today[place].first
        if index < added.start:  # it goes below that neighbour, and below what was added inside it since
            while place + 1 in self._later and self._today[place + 1].depth > lost[0].depth + shift:
                place += 1
            line = self._today[place].stop
        return Splice(line, line, "".join(one.indented(self._step * (one.depth + shift)) for one in lost))

    def _carry_later_statements(self) -> None:
        """Move each statement that came after the fix with its neighbours, or remove it with its block."""
        today = self._today
        for place in sorted(set(range(len(today))) - self._shifts.keys() - self._removed):
            depth = today[place].depth
            parent = next((one for one in range(place - 1, -1, -1) if today[one].depth < depth), -1)
            end = next((one for one in range(place, len(today)) if today[one].depth < depth), len(today))
            nearest = [*range(place - 1, parent, -1), *range(place + 1, end)]
            siblings = [one for one in nearest if today[one].depth == depth]
            if today[place].keyword in _CONTINUES and self._removed.intersection(siblings[:1]):
                raise Gone(REWRITTEN)
            if staying := [one for one in siblings if one in self._shifts]:
                self._shifts[place] = self._shifts[staying[0]]
            elif parent in self._replaced:
                raise Gone(REWRITTEN)
            elif parent in self._removed:
                self._removed.add(place)
            else:
                self._shifts[place] = self._shifts.get(parent, 0)


def _aligned(old: _Statements, new: _Statements) -> dict[int, int]:
    """Pair the statements of two versions of a block. Return indexes into `new` by those into `old`."""
    pairs: dict[int, int] = {}
    matcher = SequenceMatcher(None, [one.gist for one in old], [one.gist for one in new], autojunk=False)
    for kind, first, stop, new_first, new_stop in matcher.get_opcodes():
        ours, theirs = range(first, stop), range(new_first, new_stop)
        if kind == "equal":
            pairs.update(zip(ours, theirs, strict=True))
        else:
            pairs.update(_edited_pairs(old, new, ours, theirs))
    return pairs


def _edited_pairs(
    old: _Statements, new: _Statements, ours: range, theirs: range
) -> Iterator[tuple[int, int]]:
    """Yield, in order, the two statements of a gap that are most alike, and those on each side of them."""
    if not ours or not theirs or len(ours) * len(theirs) > _MOST_PAIRS:
        return
    one, other = max(product(ours, theirs), key=lambda pair: _likeness(old[pair[0]], new[pair[1]]))
    needed = _ALIKE_WHEN_ALONE if len(ours) == len(theirs) == 1 else _ALIKE
    if _likeness(old[one], new[other]) >= needed:
        yield from _edited_pairs(old, new, range(ours.start, one), range(theirs.start, other))
        yield one, other
        yield from _edited_pairs(old, new, range(one + 1, ours.stop), range(other + 1, theirs.stop))


def _likeness(one: TextStatement, other: TextStatement) -> float:
    if one.keyword.removeprefix("el") != other.keyword.removeprefix("el"):  # an `if` may become an `elif`
        return 0.0
    if one.defines and one.defines == other.defines:
        return 1.0
    return _overlap(one.gist, other.gist)


def _overlap(one: Iterable[Hashable], other: Iterable[Hashable]) -> float:
    """Return the share of their items that the two have in common, from 0 to 1."""
    ours, theirs = Counter(one), Counter(other)
    return 2 * (ours & theirs).total() / max(ours.total() + theirs.total(), 1)


def _renames(old: _Statements, new: _Statements, pairs: Mapping[int, int]) -> dict[str, str]:
    """Return the names that are gone from the block, each with the new one that stands in all its places."""
    then = {word for one in old for word in one.words}
    now = {word for one in new for word in one.words}
    found: dict[str, set[str]] = {}
    for index, place in pairs.items():
        if len(old[index].gist) != len(new[place].gist):
            continue
        for word, successor in zip(old[index].gist, new[place].gist, strict=True):
            if word not in now and successor not in then and is_name(word) and is_name(successor):
                found.setdefault(word, set()).add(successor)
    return {word: successors.pop() for word, successors in found.items() if len(successors) == 1}


def _renamed(statement: TextStatement, names: Mapping[str, str]) -> TextStatement:
    text = statement.text
    for token in reversed(tokens_of(text)):
        if token.word in names:
            text = text[: token.start] + names[token.word] + text[token.start + len(token.word) :]
    return replace(statement, text=text)


def _undone_statement(before: str, fixed: TextStatement, now: TextStatement) -> str:
    """Return today's text of a statement without the fix's edit.

    A short statement comes back as it was. A long one keeps its layout, and a `def` its annotations.
    """
    edited_since = fixed.gist != now.gist
    if edited_since or now.text.count("\n") > _SHORT or now.defines:
        text = _merged_tokens(before, fixed.text, now.text)
        if text:
            return text
        if edited_since:
            raise Gone(REWRITTEN)
    old, today = tokens_of(before), tokens_of(now.text)  # the old code goes between today's comments
    return now.text[: today[0].start] + before[old[0].start : old[-1].end] + now.text[today[-1].end :]


def _merged_tokens(before: str, after: str, today: str) -> str | None:
    """Take the change from `before` to `after` back in `today`. Return None if a later change overlaps it."""
    old, fixed, now = tokens_of(before), words_of(after), tokens_of(today)
    places = {-1: -1, len(fixed): len(now)}  # of each word of `after` among today's
    for start, there, size in SequenceMatcher(None, fixed, words_of(today)).get_matching_blocks():
        places.update(zip(range(start, start + size), range(there, there + size), strict=True))
    text, expected = today, list(words_of(today))
    changes = SequenceMatcher(None, fixed, words_of(before)).get_opcodes()
    for kind, first, stop, old_first, old_stop in reversed(changes):
        if kind == "equal":
            continue
        # The fix's words, or those on both sides of what it removed, must still stand in a row.
        needed = range(first, stop) or range(first - 1, first + 1)
        if any(index not in places for index in needed) or len({places[one] - one for one in needed}) > 1:
            return None
        at, restored = places[first], old[old_first:old_stop]
        start = now[at - 1].end if at else now[0].start
        end = now[at + stop - first - 1].end if first < stop else start
        piece = ""
        if restored:
            gap = before[old[old_first - 1].end : restored[0].start] if old_first else ""
            if first < stop and "\n" in gap + today[start : now[at].start]:
                gap = today[start : now[at].start]
            piece = gap + before[restored[0].start : restored[-1].end]
        elif re.match(r"\w", text[end : end + 1]):
            start = now[at].start  # the next word takes the place of those that go
        text = text[:start] + piece + text[end:]
        expected[at : at + stop - first] = (token.word for token in restored)
    # Words may have run together, or a line break may have come to lie outside the brackets.
    return text if list(words_of(text)) == expected else None
