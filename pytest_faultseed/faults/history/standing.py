"""Whether the lines that a fix wrote still stand in today's code.

They are looked for by their words, in the function that they were written in. `git blame` would give nearly
the same answer, but takes minutes on a large project, and loses a fix to any reformatting.
"""

from __future__ import annotations

import keyword
import posixpath
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, chain, islice

from pytest_faultseed.faults.history.repository import DiffHunk, Patch
from pytest_faultseed.faults.history.statements import code_lines, defined_name, same_code

_LONG = 7  # words, from which a line that occurs once is known again wherever it has moved
_NAME = re.compile(r"\w+")
_UNICODE_PREFIX = re.compile(r"\b[uU](?=['\"])")
_WORD = re.compile(r"\w+|[^\s\w(),'\"\\]")
_CONTINUED = re.compile(r"^\s*(and\b|or\b|[-+*/|&%.])|([,\\]|\band|\bor)\s*$")

Place = tuple[str, int]  # a path and a line


@dataclass(frozen=True, slots=True)
class Written:
    """A line that a commit added."""

    path: str
    block: str
    words: str
    is_fragment: bool  # part of a wrapped statement, which a formatter may have joined since

    @property
    def is_telling(self) -> bool:
        """False for imports and the likes of `else:`, which would be there with or without the fix."""
        only_keywords = all(map(keyword.iskeyword, _NAME.findall(self.words)))
        return not (only_keywords or re.match(r"(from|import|except) |def __", self.words))


def written_by(patches: Iterable[Patch]) -> tuple[Written, ...]:
    """Return the added lines that best tell whether a change is still there. Reformatting writes none."""
    added: list[Written] = []
    removed: set[str] = set()
    for patch in patches:
        for hunk in patch.hunks:
            old = [code_lines(line)[0] for line in hunk.removed]
            new = [code_lines(line)[0] for line in hunk.added]
            if same_code(old, new):
                continue
            removed.update(map(_loose_words, old))
            for (block, _), line in zip(hunk.added_by_block(), new, strict=True):
                if words := _loose_words(line):
                    added.append(Written(patch.new_path, block, words, _is_fragment(line)))
    new_lines = [line for line in added if line.words not in removed]
    telling = [line for line in new_lines if line.is_telling]
    return tuple(telling or new_lines or added)


def _loose_words(line: str) -> str:
    """Return names, numbers and operators with a space between, and no quotes, commas or parentheses.

    The tokens of `statements` would lose many fixes here: a line of a diff may be cut from the middle of a
    statement or of a string, and its brackets may have been joined or wrapped since.
    """
    return " ".join(_WORD.findall(_UNICODE_PREFIX.sub("", line)))


def _is_fragment(line: str) -> bool:
    unbalanced = sum(map(line.count, "([{")) != sum(map(line.count, ")]}"))
    return unbalanced or _CONTINUED.search(line) is not None


class StandingCode:
    """Today's files under test. A line that several commits wrote counts for one of them."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._blocks: dict[str, list[_Block]] = defaultdict(list)  # by name
        self._claimed: set[tuple[Place, str]] = set()  # with the words, since lines can be joined
        self.lines = 0
        for path, text in sorted(texts.items()):
            block = _Block(path)
            self._blocks[""].append(block)
            for number, line in enumerate(code_lines(text), 1):
                if name := defined_name(line):
                    block = _Block(path)
                    self._blocks[name].append(block)
                if line.strip():
                    block.lines[number] = line
                    self.lines += 1

    def claim(self, lines: Iterable[Written]) -> list[Place]:
        """Return where these lines stand, apart from those that an earlier call has taken."""
        places = []
        for written in lines:
            for place in self._find(written):
                if (place, written.words) not in self._claimed:
                    self._claimed.add((place, written.words))
                    places.append(place)
                    break
        return places

    def definitions(self, patches: Iterable[Patch]) -> Iterator[Place]:
        """Yield where each function that the patches edit begins today, if its name leaves no doubt."""
        for patch in patches:
            for name in {hunk.block for hunk in patch.hunks if _edits_its_block(hunk)}:
                blocks = self._blocks_named(name, patch.new_path)
                if len(blocks) == 1:
                    yield blocks[0].path, min(blocks[0].lines)

    def _blocks_named(self, name: str, old_path: str) -> list[_Block]:
        named = self._blocks.get(name, [])
        paths = likeliest_paths(old_path, {block.path for block in named})
        return [block for block in named if block.path in paths]

    def _find(self, written: Written) -> Iterator[Place]:
        """Yield the places of the line in its own function, and then its one place anywhere."""
        own_blocks = self._blocks_named(written.block, written.path)
        for block in own_blocks:
            yield from block.find(written)
        # A short line is evidence elsewhere only if its function is gone, and so may have been renamed.
        if written.is_telling and (not own_blocks or written.words.count(" ") + 1 >= _LONG):
            users = [self._blocks_using.get(name, set()) for name in _NAME.findall(written.words)]
            blocks = set.intersection(*sorted(users, key=len))
            places = list(islice((place for block in blocks for place in block.find(written)), 2))
            if len(places) == 1:
                yield places[0]

    @cached_property
    def _blocks_using(self) -> dict[str, set[_Block]]:
        index = defaultdict(set)
        for block in chain.from_iterable(self._blocks.values()):
            for name in set(_NAME.findall("\n".join(block.lines.values()))):
                index[name].add(block)
        return index


def likeliest_paths(old_path: str, paths: Collection[str]) -> Collection[str]:
    """Return where a file's code is most likely today: in that file, in one of its name, or anywhere."""
    if old_path in paths:
        return {old_path}
    name = posixpath.basename(old_path)
    return {path for path in paths if posixpath.basename(path) == name} or paths


@dataclass(eq=False)
class _Block:
    """The lines from one `def` or `class` to the next."""

    path: str
    lines: dict[int, str] = field(default_factory=dict)  # by their number

    @cached_property
    def _joined(self) -> tuple[str, list[int], list[int]]:
        """Its words in a row, the offsets of the spaces around its lines, and the numbers of those lines."""
        by_line = {number: words for number, line in self.lines.items() if (words := _loose_words(line))}
        starts = list(accumulate((len(words) + 1 for words in by_line.values()), initial=0))
        return f" {' '.join(by_line.values())} ", starts, list(by_line)

    def find(self, written: Written) -> Iterator[Place]:
        """Yield each place of a line. A whole statement may be wrapped now, but must begin and end a line."""
        text, starts, numbers = self._joined
        wanted = f" {written.words} "
        at = text.find(wanted)
        while at >= 0:
            if written.is_fragment or (at in starts and at + len(wanted) - 1 in starts):
                yield self.path, numbers[bisect_right(starts, at) - 1]
            at = text.find(wanted, at + 1)


def _edits_its_block(hunk: DiffHunk) -> bool:
    """Whether it changes code inside the definition that git heads it with, which may have ended above it."""
    lines = [line for line in (*hunk.removed, *hunk.added) if line.strip()]
    if not (hunk.block and lines and lines[0][0].isspace()) or re.match(r"\s*(@|(async )?def )", lines[0]):
        return False
    return changes_code(hunk)


def changes_code(hunk: DiffHunk) -> bool:
    """Whether it changes more than layout, quotes, comments and docstrings."""
    return not same_code(code_lines("\n".join(hunk.removed)), code_lines("\n".join(hunk.added)))
