"""Drawing seeds uniformly from the sources, and finding them again by id.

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

from pytest_faultseed.common.view import some
from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding import exclusions
from pytest_faultseed.seeding.exclusions import LARGE_TABLE
from pytest_faultseed.seeding.mutations import Slot, slots
from pytest_faultseed.seeding.rewrite import Edit, compile_error, edit_for, has_effect, top_span, widened
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.syntax import DEFINITIONS, Statement, Text, first_line, last_line, statements

MAX_BYTES = 1_000_000
_SMALL = 100_000  # characters; in a larger file only the top-level statement of a seed is compiled
_TRAILING_COMMENT = re.compile(r"""\s#[^'"]*$""")


@dataclass(frozen=True, slots=True)
class Draw:
    """Seeds in the order in which they were drawn, and sentences for the user on what was skipped."""

    seeds: tuple[Seed, ...]
    notes: tuple[str, ...] = ()


def draw(
    sources: Sources,
    root: Path,
    count: int | None,
    random_state: int,
    changed: Mapping[str, frozenset[int]] | None = None,
    count_is_asked_for: bool = True,
) -> Draw:
    """Draw `count` seeds, or all for None. With `changed`, only those that start on these lines."""
    lottery = _Lottery(sources, root, random_state, changed)
    with quietly():
        seeds = tuple(islice(lottery.seeds(count), count))
    notes = [note for _, note in sorted(lottery.notes.items())]
    if lottery.large_tables:
        places = [f"{sources.view.path(path)}:{line}" for path, line in sorted(lottery.large_tables)]
        notes.append(
            f"Tables of {LARGE_TABLE:,} literals or more were not seeded: {some(places)}. "
            "To seed one, name its file with --faultseed-source."
        )
    if count_is_asked_for and count and 0 < len(seeds) < count:
        where = "" if changed is None else " on the changed lines"
        possible = "1 seed is" if len(seeds) == 1 else f"{len(seeds)} seeds are"
        notes.append(f"Only {possible} possible{where}, fewer than the {count} asked for, so all are used.")
    return Draw(seeds, tuple(notes))


def find_seed(sources: Sources, root: Path, seed_id: str) -> Seed | None:
    paths = [path for path in sources.files if seed_id.startswith(_id_prefix(path))]
    return _seeds_by_id(sources, root, paths, {seed_id}).get(seed_id)


def relocate(seeds: Iterable[Seed], sources: Sources, root: Path) -> tuple[list[Seed], list[Seed]]:
    """Return earlier seeds as they lie in today's files, and those that are gone."""
    earlier = list(seeds)
    paths = {seed.path for seed in earlier}.intersection(sources.files)
    today = _seeds_by_id(sources, root, paths, {seed.id for seed in earlier})
    found = [today[seed.id] for seed in earlier if seed.id in today]
    return found, [seed for seed in earlier if seed.id not in today]


def _seeds_by_id(sources: Sources, root: Path, paths: Iterable[str], ids: set[str]) -> dict[str, Seed]:
    with quietly():
        return {
            seed.id: seed for path in paths for seed in Population(sources, root, path, None, {}).seeds(ids)
        }


class _Lottery:
    """Puts the slots of all sources in a random order."""

    def __init__(
        self, sources: Sources, root: Path, random_state: int, changed: Mapping[str, frozenset[int]] | None
    ) -> None:
        self._sources, self._root, self._random_state, self._changed = sources, root, random_state, changed
        self.notes: dict[str, str] = {}  # by path
        self.large_tables: set[tuple[str, int]] = set()  # the path and line of each that was left out

    def seeds(self, expected: int | None) -> Iterator[Seed]:
        """Yield every seed in the order of the keys. Only a few more slots than `expected` are kept."""
        room = sys.maxsize if expected is None else 2 * expected + 50
        done = 0
        while True:
            lowest = self._lowest(room)
            for population, statement, slot in lowest[done:]:
                if seed := population.seed(statement, slot):
                    yield seed
            if len(lowest) < room:
                return
            room, done = 16 * room, room  # most slots were empty or excluded

    def _lowest(self, room: int) -> list[tuple[Population, Statement, Slot]]:
        """Return the `room` slots with the lowest keys, in their order."""
        # The key and a serial number are negated, so that the highest is the first to leave the heap.
        heap: list[tuple[float, int, tuple[Population, Statement, Slot]]] = []
        limit, serial = 1.0, 0
        for path in self._sources.files:
            lines = None
            if self._changed is not None:
                lines = self._changed.get(path)
                if not lines:
                    continue
            population = Population(self._sources, self._root, path, lines, self.notes)
            # Python promises that `random()` gives the same numbers for the same seed in every version.
            next_key = random.Random(ascii((self._random_state, path))).random
            for statement, found in population.scan():
                # Few statements have many slots, which spares the rest a count of their literals.
                if len(found) >= LARGE_TABLE // 10 and self._is_large_table(path, statement.node):
                    self.large_tables.add((path, statement.node.lineno))
                    continue
                for slot in found:
                    key = next_key()
                    if key < limit:
                        serial += 1
                        heapq.heappush(heap, (-key, -serial, (population, statement, slot)))
                        if len(heap) > room:
                            limit = -heapq.heappop(heap)[0]
        return [entry for _, _, entry in sorted(heap, reverse=True)]

    def _is_large_table(self, path: str, node: ast.stmt) -> bool:
        return path not in self._sources.named and exclusions.literals(node) >= LARGE_TABLE


class Population:
    """The seeds of one file, or of its `changed` lines. `scan` lists the slots, and `seed` fills one.

    A sentence for the user goes to `notes`, under the file's path.
    """

    def __init__(
        self, sources: Sources, root: Path, path: str, changed: frozenset[int] | None, notes: dict[str, str]
    ) -> None:
        self._sources, self._root, self._path = sources, root, path
        self._changed, self._notes = changed, notes
        self._shown = sources.view.path(path)
        self._patterns = [re.compile(pattern) for pattern in sources.exclude_lines]
        self._pattern_lines: dict[Any, set[int]] = {}  # by statement
        self._definitions: list[tuple[str, int, int]] = []  # the scope, first line and last line of each

    def scan(self) -> Iterator[tuple[Statement, list[Slot]]]:
        """Yield each statement that has slots. Read this to the end before calling `seed`.

        No tree is kept beyond what it yields.
        """
        module = self._load()
        if module is None:
            return
        self._pragma_lines, unclosed = exclusions.pragma_lines(self._source, module)
        if unclosed:
            self._notes[self._path] = (
                f"{self._shown}:{unclosed} has `# pragma: no mutate start` with no `end`, "
                "so the rest of the file is not seeded."
            )
        naming = self._sources.naming if self._path in self._sources.collected else None
        disabled = self._sources.exclude_operators
        is_disabled = exclusions.disabled_by(disabled)
        for statement in statements(module, exclusions.inline_tests(module, naming)):
            node = statement.node
            if isinstance(node, DEFINITIONS):
                self._definitions.append((statement.scope, first_line(node), last_line(node)))
            if self._may_hold_seeds(node) and (found := slots(node, self._source)):
                if disabled:
                    found = [slot for slot in found if not is_disabled(*slot[:2])]
                yield statement, found

    def seeds(self, ids: Container[str]) -> Iterator[Seed]:
        """Yield the file's seeds that have one of these ids."""
        for statement, found in list(self.scan()):
            yield from filter(None, (self.seed(statement, slot, ids) for slot in found))

    def seed(self, statement: Statement, slot: Slot, ids: Container[str] | None = None) -> Seed | None:
        """Return a slot's seed. None if it is empty, excluded or without effect, or has none of `ids`."""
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
        if "\n" in original + replacement and "\r" in self._source.raw:  # a seed has the file's line endings
            lines = self._raw_lines[start[0] - 1 : end[0]]
            original = "".join(lines)[start[1] : sum(map(len, lines[:-1])) + end[1]]
            ending = lines[0][len(lines[0].rstrip("\r\n")) :]
            replacement = replacement.replace("\n", ending or "\n")
        return Seed(seed_id, self._path, start, end, original, replacement, operator)

    def _load(self) -> ast.Module | None:
        """Read and parse the file, or note why that failed."""
        try:
            with (self._root / self._path).open("rb") as file:
                content = file.read(MAX_BYTES + 1)
            if len(content) <= MAX_BYTES:
                self._encoding = edits.encoding_of(content)
                self._source = Text(content.decode(self._encoding))
                return parse(self._source.text)
            reason = f"it is larger than {MAX_BYTES:,} bytes"
        except OSError as error:
            reason = f"it cannot be read ({error.strerror})"
        except SyntaxError as error:
            where = f"line {error.lineno}: " if error.lineno else ""
            reason = f"it does not parse ({where}{error.msg})"
        except (ValueError, LookupError) as error:
            reason = f"it does not parse ({error})"
        except (RecursionError, MemoryError):
            reason = "it is nested too deeply for Python's parser"
        self._notes[self._path] = f"{self._shown} was skipped: {reason}."
        return None

    def _may_hold_seeds(self, node: Any) -> bool:
        """Tell whether a statement is worth a look. It is a shortcut, and `_is_ruled_out` decides."""
        if self._changed is None and not self._pragma_lines:
            return True
        first = first_line(node)
        if isinstance(node, ast.match_case):  # `case (` may stand above its pattern
            first -= 1
        lines = range(first, last_line(node) + 1)
        touched = self._changed is None or not self._changed.isdisjoint(lines)
        return touched and not self._pragma_lines.issuperset(lines)

    def _is_ruled_out(self, edit: Edit, node: Any, statement: Statement) -> bool:
        """Tell whether an edit is off the changed lines, or on one that a pragma or a pattern excludes."""
        first, last = map(self._source.line_of, edit.span)
        if self._changed is not None and first not in self._changed:
            return True
        lines = list(range(first, last + 1))
        if isinstance(
            node, ast.Call
        ):  # as in mutmut, its opening line also keeps arguments from being dropped
            lines.append(node.lineno)
        if self._patterns and statement.node not in self._pattern_lines:
            matched = exclusions.pattern_lines(self._source, statement.node, self._patterns)
            self._pattern_lines[statement.node] = matched
        matched = self._pattern_lines.get(statement.node, set())
        return any(line in self._pragma_lines or line in matched for line in lines)

    def _is_valid(self, edit: Edit, node: Any, statement: Statement) -> bool:
        """Tell whether an edit can be written to the file, and changes the code that it compiles to."""
        try:
            edit.new.encode(self._encoding)
        except UnicodeEncodeError:  # such as the capital of a Latin-1 letter that Latin-1 lacks
            return False
        what, error = self._shown, self._file_error
        if not error:
            what = f"A part of {self._shown}"
            error = compile_error(self._source[top_span(statement, self._source)])
        if error:
            self._notes[self._path] = f"{what} was skipped: it does not compile ({error})."
            return False
        return has_effect(edit, node, statement, self._source)

    def _id(self, edit: Edit, operator: str) -> str:
        """Return an id that stays the same when other lines are edited."""
        line, column = self._source.position(edit.span[0])
        column_in_code = len(self._source.lines[line - 1][:column].lstrip())
        place = self._line_names[line - 1], column_in_code
        return _id_prefix(self._path) + _digest(self._path, place, operator, edit.new.split())[:10]

    @cached_property
    def _line_names(self) -> list[tuple[str, str, int]]:
        """What tells each line without its number: its scope, its code, and which such line it is."""
        scopes = [""] * len(self._source.lines)
        for name, first, last in self._definitions:
            scopes[first - 1 : last] = [name] * (last + 1 - first)
        seen: Counter[tuple[str, str]] = Counter()
        names = []
        for key in zip(scopes, map(code_of, self._source.lines), strict=True):
            seen[key] += 1
            names.append((*key, seen[key]))
        return names

    @cached_property
    def _file_error(self) -> str | None:
        if len(self._source.text) > _SMALL:
            return None
        return compile_error(self._source.text)

    @cached_property
    def _raw_lines(self) -> list[str]:
        return edits.split_lines(self._source.raw)


def _id_prefix(path: str) -> str:
    """Return how the ids of a file's seeds start, so that a search by id opens few files."""
    return _digest(path)[:2]


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def parse(text: str) -> ast.Module:
    """Parse a module. On Python 3.10, first refuse a chain so long that `ast.parse` would segfault."""
    if sys.version_info < (3, 11) and sum(map(text.count, "+-*/%@&|^<>.([")) > 10_000:
        symtable.symtable(text, "<source>", "exec")
    return ast.parse(text)


def code_of(line: str) -> str:
    """Return a line without its indentation and its trailing comment."""
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    return line.strip()


@contextmanager
def quietly() -> Iterator[None]:
    """Switch off warnings about the user's code, and garbage collection, which finds nothing in its trees."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if collecting:
            gc.enable()
