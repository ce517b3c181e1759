"""Whether the lines that a fix wrote are still in the code.

They are looked for by their words, in the function that they were written in. `git blame` would give nearly
the same answer, but takes minutes on a large project, and loses a fix to any reformatting.
"""

from __future__ import annotations

import keyword
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, chain, islice

from pytest_faultseed.faults.history import statements
from pytest_faultseed.faults.history.repository import Hunk, Patch

_LONG = 7  # words, from which a line that occurs once is known again wherever it has moved
_NAME = re.compile(r"\w+")

Place = tuple[str, int]  # a path and a line


@dataclass(frozen=True, slots=True)
class Written:
    """A line that a commit added."""

    path: str
    block: str
    words: str
    is_fragment: bool


@dataclass(eq=False)
class _Block:
    """The lines from one `def` or `class` to the next."""

    path: str
    lines: dict[int, str] = field(default_factory=dict)  # by their number

    @cached_property
    def words(self) -> dict[int, str]:
        return {number: words for number, line in self.lines.items() if (words := statements.words(line))}

    @cached_property
    def _joined(self) -> tuple[str, list[int]]:
        """All its words in a row, and the place of the space before each line and after the last."""
        starts = list(accumulate((len(words) + 1 for words in self.words.values()), initial=0))
        return f" {' '.join(self.words.values())} ", starts

    def find(self, written: Written) -> Iterator[Place]:
        """A whole statement may have been wrapped since, but must still begin and end a line."""
        text, starts = self._joined
        wanted = f" {written.words} "
        at = text.find(wanted)
        while at >= 0:
            if written.is_fragment or (at in starts and at + len(wanted) - 1 in starts):
                yield self.path, list(self.words)[sum(start <= at for start in starts) - 1]
            at = text.find(wanted, at + 1)


class Code:
    """The files under test. A line that several commits wrote counts for one of them."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._blocks: dict[str, list[_Block]] = defaultdict(list)  # by name
        self._claimed: set[tuple[Place, str]] = set()  # with the words, since lines can be joined
        self.lines = 0
        for path, text in sorted(texts.items()):
            self._blocks[""].append(block := _Block(path))
            for number, line in enumerate(statements.code_lines(text), 1):
                if name := statements.defined_name(line):
                    self._blocks[name].append(block := _Block(path))
                if line.strip():
                    block.lines[number] = line
                    self.lines += 1

    def claim(self, lines: Iterable[Written]) -> list[Place]:
        """Where these lines stand, apart from those that an earlier call has taken."""
        places = []
        for written in lines:
            free = (place for place in self._find(written) if (place, written.words) not in self._claimed)
            if place := next(free, None):
                self._claimed.add((place, written.words))
                places.append(place)
        return places

    def definitions(self, patches: Iterable[Patch]) -> Iterator[Place]:
        """Where each function that the patches edit begins today, if its name leaves no doubt."""
        for patch in patches:
            for name in {hunk.block for hunk in patch.hunks if _edits_its_block(hunk)}:
                if len(homes := self._homes(patch.new_path, name)) == 1:
                    yield homes[0].path, next(iter(homes[0].lines))

    def _homes(self, path: str, block_name: str) -> list[_Block]:
        named, name = self._blocks.get(block_name, []), posixpath.basename(path)
        return (
            [block for block in named if block.path == path]
            or [block for block in named if posixpath.basename(block.path) == name]
            or named
        )

    def _find(self, written: Written) -> Iterator[Place]:
        homes = self._homes(written.path, written.block)
        for block in homes:
            yield from block.find(written)
        # A short line is evidence elsewhere only if its function is gone, and so may have been renamed.
        if _is_telling(written) and (not homes or written.words.count(" ") + 1 >= _LONG):
            first, *others = sorted(map(self._blocks_with, _NAME.findall(written.words)), key=len)
            anywhere = (place for block in first.intersection(*others) for place in block.find(written))
            if len(places := list(islice(anywhere, 2))) == 1:
                yield places[0]

    def _blocks_with(self, name: str) -> set[_Block]:
        return self._index.get(name, set())

    @cached_property
    def _index(self) -> dict[str, set[_Block]]:
        index = defaultdict(set)
        for block in chain.from_iterable(self._blocks.values()):
            for name in set(_NAME.findall("\n".join(block.lines.values()))):
                index[name].add(block)
        return index


def written_by(patches: Iterable[Patch]) -> tuple[Written, ...]:
    """The added lines that best tell whether a change is still there. None if it only reformats."""
    added: list[Written] = []
    removed: set[str] = set()
    for patch in patches:
        for hunk in patch.hunks:
            old, new = (
                [statements.code_lines(line)[0] for line in side] for side in (hunk.removed, hunk.added)
            )
            if statements.without_layout("\n".join(old)) != statements.without_layout("\n".join(new)):
                removed.update(map(statements.words, old))
                added += [
                    Written(patch.new_path, block, words, statements.is_fragment(line))
                    for (block, _), line in zip(hunk.added_by_block(), new, strict=True)
                    if (words := statements.words(line))
                ]
    new_lines = [line for line in added if line.words not in removed]
    telling = [line for line in new_lines if _is_telling(line)]
    return tuple(telling or new_lines or added)


def _edits_its_block(hunk: Hunk) -> bool:
    """git heads a hunk with the last definition above it, also where that has ended."""
    lines = [line for line in (*hunk.removed, *hunk.added) if line.strip()]
    if not (hunk.block and lines and lines[0][0].isspace()) or re.match(r"\s*(@|(async )?def )", lines[0]):
        return False
    return without_looks(hunk.removed) != without_looks(hunk.added)


def without_looks(lines: Iterable[str]) -> str:
    return statements.without_layout("\n".join(statements.code_lines("\n".join(lines))))


def _is_telling(written: Written) -> bool:
    """Imports and the likes of `else:` are likely to be there with or without the fix."""
    only_keywords = all(map(keyword.iskeyword, _NAME.findall(written.words)))
    return not (only_keywords or re.match(r"(from|import|except) |def __", written.words))
