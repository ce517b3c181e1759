"""The seeds of one file.

Drawing seeds uniformly, and finding them again by id.

Every slot gets an independent random key, and the draw is the valid mutations in the order of their keys.
So any start of a draw is a uniform sample, and only the slots with the lowest keys need a closer look.
"""

from __future__ import annotations

import ast
import gc
import hashlib
import heapq
import random
import re
import symtable
import sys
import warnings
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.exclusions import (
    LargeTables,
    disabled_by,
    inline_tests,
    pattern_lines,
    pragma_lines,
)
from pytest_faultseed.seeding.mutations import Slot, slots
from pytest_faultseed.seeding.rewrite import Edit, compile_error, edit_for, has_effect, top_span, widened
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.syntax import DEFINITIONS, Statement, Text, first_line, last_line, statements

MAX_BYTES = 1_000_000
_SMALL = 100_000  # characters; in a larger file only the top-level statement of a seed is compiled
_TWO_LINES = re.compile(rb"\A.*\n?.*")  # where an encoding may be declared
_TRAILING_COMMENT = re.compile(r"""\s#[^'"]*$""")


def id_prefix(path: str) -> str:
    """Ids start with a hash of their path, so that a search by id opens few files."""
    return _digest(path)[:2]


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def parse(text: str) -> ast.Module:
    if sys.version_info < (3, 11) and sum(map(text.count, "+-*/%@&|^<>.([")) > 10_000:
        symtable.symtable(text, "<source>", "exec")  # refuses a chain so long that ast.parse would segfault
    return ast.parse(text)


def code_of(line: str) -> str:
    return (_TRAILING_COMMENT.sub("", line) if "#" in line else line).strip()


class Population:
    """`scan` lists a file's slots; `seed` fills one. Sentences for the user go to `notes`."""

    def __init__(
        self, sources: Sources, root: Path, path: str, changed: frozenset[int] | None, notes: dict[str, str]
    ) -> None:
        self._root, self._path, self._changed, self._notes = root, path, changed, notes
        self._shown = sources.view.path(path)
        self._naming = sources.naming if path in sources.collected else None
        self._is_disabled = disabled_by(sources.exclude_operators)
        self._patterns = [re.compile(pattern) for pattern in sources.exclude_lines]
        self._pattern_lines: dict[Any, set[int]] = {}
        self._definitions: list[tuple[str, int, int]] = []

    def scan(self) -> Iterator[tuple[Statement, list[Slot]]]:
        """Read it to the end before calling `seed`. No tree is kept beyond what it yields."""
        module = self._load()
        if module is None:
            return
        self._pragma_lines, unclosed = pragma_lines(self._source, module)
        if unclosed:
            self._notes[self._path] = (
                f"{self._shown}:{unclosed} has `# pragma: no mutate start` with no `end`, "
                "so the rest of the file is not seeded."
            )
        for statement in statements(module, inline_tests(module, self._naming)):
            node = statement.node
            if isinstance(node, DEFINITIONS):
                self._definitions.append((statement.scope, first_line(node), last_line(node)))
            if self._may_hold_seeds(node) and (found := slots(node, self._source)):
                if self._is_disabled:
                    found = [slot for slot in found if not self._is_disabled(*slot[:2])]
                yield statement, found

    def seeds(self, ids: Container[str]) -> Iterator[Seed]:
        for statement, found in list(self.scan()):
            yield from filter(None, (self.seed(statement, slot, ids) for slot in found))

    def seed(self, statement: Statement, slot: Slot, ids: Container[str] | None = None) -> Seed | None:
        node, operator, _, _ = slot
        edit = edit_for(slot, self._source)
        if edit is None or self._is_ruled_out(edit, node, statement):
            return None
        seed_id = self._id(edit, operator)
        if (ids is not None and seed_id not in ids) or not self._is_valid(edit, node, statement):
            return None
        span, replacement = widened(edit, slot, self._source)
        start, end = map(self._source.position, span)
        original = self._source[span]
        if "\n" in original + replacement and "\r" in self._source.raw:
            lines = self._raw_lines[start[0] - 1 : end[0]]
            original = "".join(lines)[start[1] : sum(map(len, lines[:-1])) + end[1]]
            replacement = replacement.replace("\n", lines[0][len(lines[0].rstrip("\r\n")) :] or "\n")
        return Seed(seed_id, self._path, start, end, original, replacement, operator)

    def _load(self) -> ast.Module | None:
        try:
            with (self._root / self._path).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
            if len(content) <= MAX_BYTES:
                self._encoding = edits.encoding_of(_TWO_LINES.findall(content, 0, 4096)[0])
                self._source = Text(content.decode(self._encoding))
                return parse(self._source.text)
            reason = f"it is larger than {MAX_BYTES:,} bytes"
        except OSError as error:
            reason = f"it cannot be read ({error.strerror})"
        except SyntaxError as error:
            reason = f"it does not parse ({f'line {error.lineno}: ' if error.lineno else ''}{error.msg})"
        except (ValueError, LookupError) as error:
            reason = f"it does not parse ({error})"
        except (RecursionError, MemoryError):
            reason = "it is nested too deeply for Python's parser"
        self._notes[self._path] = f"{self._shown} was skipped: {reason}."
        return None

    def _may_hold_seeds(self, statement: Any) -> bool:
        """A shortcut; `_is_ruled_out` decides."""
        if self._changed is None and not self._pragma_lines:
            return True
        lines = range(first_line(statement) - isinstance(statement, ast.match_case), last_line(statement) + 1)
        touched = self._changed is None or not self._changed.isdisjoint(lines)
        return touched and not self._pragma_lines.issuperset(lines)

    def _is_ruled_out(self, edit: Edit, node: Any, statement: Statement) -> bool:
        first, last = map(self._source.line_of, edit.span)
        if self._changed is not None and first not in self._changed:
            return True
        # A pragma on a call's opening line also keeps its arguments from being dropped, as in mutmut.
        lines = [*range(first, last + 1), *([node.lineno] if isinstance(node, ast.Call) else [])]
        if self._patterns and statement.node not in self._pattern_lines:
            self._pattern_lines[statement.node] = pattern_lines(self._source, statement.node, self._patterns)
        matched = self._pattern_lines.get(statement.node, ())
        return any(line in self._pragma_lines or line in matched for line in lines)

    def _is_valid(self, edit: Edit, node: Any, statement: Statement) -> bool:
        try:
            edit.new.encode(self._encoding)
        except UnicodeEncodeError:  # such as the capital of a Latin-1 letter that Latin-1 lacks
            return False
        if error := self._file_error or compile_error(self._source[top_span(statement, self._source)]):
            what = self._shown if self._file_error else f"A part of {self._shown}"
            self._notes[self._path] = f"{what} was skipped: it does not compile ({error})."
            return False
        return has_effect(edit, node, statement, self._source)

    @cached_property
    def _file_error(self) -> str | None:
        return compile_error(self._source.text) if len(self._source.text) <= _SMALL else None

    def _id(self, edit: Edit, operator: str) -> str:
        line, column = self._source.position(edit.span[0])
        content, scopes, repeats = self._source.lines[line - 1], *self._scopes_and_repeats
        place = (scopes[line - 1], code_of(content), repeats[line - 1]), len(content[:column].lstrip())
        return id_prefix(self._path) + _digest(self._path, place, operator, edit.new.split())[:10]

    @cached_property
    def _scopes_and_repeats(self) -> tuple[list[str], list[int]]:
        """With its code, these tell a line without its number: its function, and which such line it is."""
        scopes = [""] * len(self._source.lines)
        for name, first, last in self._definitions:
            scopes[first - 1 : last] = [name] * (last + 1 - first)
        seen: Counter[tuple[str, str]] = Counter()
        repeats = []
        for key in zip(scopes, map(code_of, self._source.lines), strict=True):
            seen[key] += 1
            repeats.append(seen[key])
        return scopes, repeats

    @cached_property
    def _raw_lines(self) -> list[str]:
        return edits.split_lines(self._source.raw)


_Candidate = tuple[float, int, Population, Statement, Slot]  # the first two are negated, for the heap


@dataclass(frozen=True, slots=True)
class Draw:
    seeds: tuple[Seed, ...]
    notes: tuple[str, ...] = ()


def draw(
    sources: Sources,
    root: Path,
    count: int | None,
    random_state: int,
    changed: Mapping[str, frozenset[int]] | None = None,
) -> Draw:
    """`count` seeds, or all for None. With `changed`, only those that start on these lines of these files."""
    notes: dict[str, str] = {}
    tables = LargeTables(sources)
    files = {path: changed.get(path) if changed else None for path in sources.files}
    paths = [path for path in files if changed is None or files[path]]

    def in_random_order() -> Iterator[Seed]:
        room, done = None if count is None else 2 * count + 50, 0
        while True:
            populations = ((path, Population(sources, root, path, files[path], notes)) for path in paths)
            lowest = _lowest(populations, tables, random_state, room)
            for _, _, population, statement, slot in lowest[done:]:
                if seed := population.seed(statement, slot):
                    yield seed
            if room is None or len(lowest) < room:
                return
            room, done = 16 * room, room  # most slots were empty or excluded

    with quietly():
        seeds = tuple(islice(in_random_order(), count))
    sentences = [*(notes[path] for path in sorted(notes)), *tables.notes()]
    if count is not None and 0 < len(seeds) < count:
        where = "" if changed is None else " on the changed lines"
        possible = "1 seed is" if len(seeds) == 1 else f"{len(seeds)} seeds are"
        sentences.append(
            f"Only {possible} possible{where}, fewer than the {count} asked for, so all are used."
        )
    return Draw(seeds, tuple(sentences))


def find_seed(sources: Sources, root: Path, seed_id: str) -> Seed | None:
    paths = [path for path in sources.files if seed_id.startswith(id_prefix(path))]
    return _seeds_by_id(sources, root, paths, {seed_id}).get(seed_id)


def relocate(seeds: Iterable[Seed], sources: Sources, root: Path) -> tuple[list[Seed], list[Seed]]:
    """Earlier seeds as they lie in today's files, and those that are gone."""
    earlier = list(seeds)
    paths = {seed.path for seed in earlier}.intersection(sources.files)
    today = _seeds_by_id(sources, root, paths, {seed.id for seed in earlier})
    return [today[seed.id] for seed in earlier if seed.id in today], [s for s in earlier if s.id not in today]


def _seeds_by_id(sources: Sources, root: Path, paths: Iterable[str], ids: set[str]) -> dict[str, Seed]:
    populations = (Population(sources, root, path, None, {}) for path in paths)
    with quietly():
        return {seed.id: seed for population in populations for seed in population.seeds(ids)}


def _lowest(
    populations: Iterable[tuple[str, Population]], tables: LargeTables, random_state: int, room: int | None
) -> list[_Candidate]:
    heap: list[_Candidate] = []
    limit, serial = 1.0, 0
    for path, population in populations:
        # Python promises that `random()` gives the same numbers for the same seed in every version.
        next_key = random.Random(ascii((random_state, path))).random
        for statement, found in population.scan():
            for slot in () if tables.leave_out(path, statement.node, len(found)) else found:
                if (key := next_key()) < limit:
                    serial -= 1
                    heapq.heappush(heap, (-key, serial, population, statement, slot))
                    if room is not None and len(heap) > room:
                        limit = -heapq.heappop(heap)[0]
    return sorted(heap, reverse=True)


@contextmanager
def quietly() -> Iterator[None]:
    """No warnings about the user's code, and no garbage collection, which finds nothing in syntax trees."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if collecting:
            gc.enable()
