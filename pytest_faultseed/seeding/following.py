"""Finding an earlier run's seeds in today's code, which may have been moved, renamed or reformatted.

A seed is traced to the statement and the slot that made it. `comparing` says where that statement is today,
and the same slot there gives today's seed.
"""

from __future__ import annotations

import ast
import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.comparing import (
    EarlierSeeds,
    Outline,
    Step,
    Words,
    digests_of,
    moved,
    outline,
    stayed,
    words_of,
)
from pytest_faultseed.seeding.draw import MAX_BYTES, Population, code_of, parse, quietly
from pytest_faultseed.seeding.mutations import Slot, slots
from pytest_faultseed.seeding.rewrite import edit_for, widened
from pytest_faultseed.seeding.sources import Sources
from pytest_faultseed.seeding.syntax import Text, blocks, first_line, last_line

_SlotName = tuple[str, int, Words, int]  # operator, mutation, node, and which such slot of its statement
_Origin = tuple[Step, _SlotName]  # what made a seed


def follow(earlier: EarlierSeeds, sources: Sources, root: Path, today: Mapping[str, str]) -> dict[Seed, Seed]:
    """Return today's seed for each earlier one, but for those whose code is edited, gone or no longer seeded.

    `today` is the text of each source under `root`.
    """
    then = {**earlier.digests, **digests_of(earlier.texts)}
    unchanged = {path for path, digest in digests_of(today).items() if then.get(path) == digest}
    old = _Files({path: text for path, text in earlier.texts.items() if path not in unchanged})
    new = _Files({path: text for path, text in today.items() if path not in unchanged})
    by_file: dict[str, list[Seed]] = defaultdict(list)
    for seed in earlier.seeds:
        by_file[seed.path].append(seed)
    found: dict[Seed, Seed] = {}
    origins: dict[Seed, _Origin] = {}
    with quietly():
        for path, seeds in by_file.items():
            if path in unchanged:
                found |= _in_place(seeds, sources, root)
            else:
                origins |= _origins(seeds, path, old)
        pairs = _pairs({step for step, _ in origins.values()}, old, new, today.values())
        found |= _by_statement(origins, pairs, sources, root)
        for path in by_file.keys() & new.texts.keys():
            rest = [seed for seed in by_file[path] if seed not in found]
            lines = _kept_lines(rest, origins, old.texts.get(path), new.texts[path])
            found |= _by_id(rest, sources, root, lines)
    # Two equal statements may have become one.
    first = {found[seed].id: seed for seed in reversed(earlier.seeds) if seed in found}
    return {seed: found[seed] for seed in earlier.seeds if seed in found and first[found[seed].id] is seed}


class _Files:
    """One version of the changed files. Each is parsed when needed, and is empty if that fails."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._outlines: dict[str, Outline] = {}

    def outline(self, path: str) -> Outline:
        if path not in self._outlines:
            self._outlines[path] = {}
            with suppress(KeyError, SyntaxError, ValueError, RecursionError, MemoryError):
                if len(self.texts[path]) <= MAX_BYTES:
                    self._outlines[path] = outline(path, parse(Text(self.texts[path]).text))
        return self._outlines[path]

    def steps(self, path: str) -> Iterator[Step]:
        return (step for steps in self.outline(path).values() for step in steps)


def _in_place(seeds: Sequence[Seed], sources: Sources, root: Path) -> dict[Seed, Seed]:
    """Find the seeds of an unchanged file: by id, or by edit if another release made other ids."""
    found = _by_id(seeds, sources, root, frozenset(seed.start[0] for seed in seeds))
    if rest := {_edit(seed): seed for seed in seeds if seed not in found}:
        lines = frozenset(seed.start[0] for seed in rest.values())
        population = Population(sources, root, seeds[0].path, lines, {})
        for statement, held in list(population.scan()):
            today = filter(None, (population.seed(statement, slot) for slot in held))
            found |= {rest[_edit(seed)]: seed for seed in today if _edit(seed) in rest}
    return found


def _by_id(
    seeds: Sequence[Seed], sources: Sources, root: Path, lines: frozenset[int] | None
) -> dict[Seed, Seed]:
    """Find the seeds of one file that have the same id on these lines. A setting may now leave one out."""
    if not seeds or lines == frozenset():
        return {}
    population = Population(sources, root, seeds[0].path, lines, {})
    ids, operators = {seed.id: seed for seed in seeds}, {seed.operator for seed in seeds}
    scanned = [(statement, slot) for statement, held in population.scan() for slot in held]
    same = (population.seed(statement, slot, ids) for statement, slot in scanned if slot[1] in operators)
    return {ids[seed.id]: seed for seed in same if seed}


def _by_statement(
    origins: Mapping[Seed, _Origin], pairs: Mapping[Step, Step], sources: Sources, root: Path
) -> dict[Seed, Seed]:
    """Make each seed again, in the statement of today that `pairs` gives for its own."""
    wanted: dict[str, list[tuple[Seed, Step, _SlotName]]] = defaultdict(list)
    for seed, (step, name) in origins.items():
        if step in pairs:
            wanted[pairs[step].path].append((seed, pairs[step], name))
    found = {}
    for path, targets in wanted.items():
        lines = frozenset(line for _, step, _ in targets for line in _lines(step))
        population = Population(sources, root, path, lines, {})
        scanned = {_position(statement.node): (statement, held) for statement, held in population.scan()}
        for seed, step, name in targets:
            if _position(step.node) in scanned:
                statement, held = scanned[_position(step.node)]
                slot = dict(_named(held, seed.operator)).get(name)
                if slot and (today := population.seed(statement, slot)):
                    found[seed] = today
    return found


def _origins(seeds: Sequence[Seed], path: str, old: _Files) -> dict[Seed, _Origin]:
    """Return the statement and the slot that made each seed of one earlier file."""
    text = Text(old.texts.get(path, ""))
    origins = {}
    for step in old.steps(path):
        lines = _lines(step)
        here = {_edit(seed): seed for seed in seeds if seed.start[0] in lines and seed not in origins}
        if not here:
            continue
        held = slots(step.node, text)
        for operator in {seed.operator for seed in here.values()}:
            for name, slot in _named(held, operator):
                if edit := edit_for(slot, text):
                    span, replacement = widened(edit, slot, text)
                    if seed := here.get((*map(text.position, span), replacement)):
                        origins[seed] = step, name
    return origins


def _pairs(seeded: set[Step], old: _Files, new: _Files, all_texts: Iterable[str]) -> dict[Step, Step]:
    """Return today's statement for each seeded one: in its own function, or else wherever it has moved."""

    @functools.cache
    def stayed_in(path: str) -> dict[Step, Step]:
        return stayed(old.outline(path), new.outline(path))

    pairs = {step: stayed_in(step.path)[step] for step in seeded if step in stayed_in(step.path)}
    left = seeded - pairs.keys()
    if not left:
        return pairs
    names = {
        frozenset(word for word in step.words if isinstance(word, str) and word.isidentifier())
        for step in left
    }
    arrivals: list[Step] = []
    for path, text in new.texts.items():
        # Only a file with all the names of some statement is parsed. Names outside ASCII have many spellings.
        if not text.isascii() or any(all(name in text for name in needed - {"Ellipsis"}) for needed in names):
            there_before = set(stayed_in(path).values())
            arrivals += [step for step in new.steps(path) if step not in there_before]
    repeats = Counter(code_of(line) for text in all_texts for line in text.splitlines())
    lines = {path: Text(old.texts[path]).lines for path in {step.path for step in left}}
    common = {
        step
        for step in left
        if not _is_wrapped(step) and repeats[code_of(lines[step.path][first_line(step.node) - 1])] > 1
    }
    return pairs | moved(left, arrivals, common)


def _kept_lines(
    seeds: Sequence[Seed], origins: Mapping[Seed, _Origin], old: str | None, new: str
) -> frozenset[int] | None:
    """Return today's lines that are unchanged in a statement that was edited elsewhere, such as a table."""
    if old is None:  # a run file need not hold its sources
        return None
    before, after = (list(map(code_of, Text(text).lines)) for text in (old, new))
    numbers = {seed.start[0] for seed in seeds if seed not in origins or _is_wrapped(origins[seed][0])}
    # An id counts equal lines, so one more or fewer would give it to another.
    times_before, times_after = Counter(before), Counter(after)
    kept = {line for number, line in enumerate(before, 1) if number in numbers}
    return frozenset(
        number
        for number, line in enumerate(after, 1)
        if line in kept and times_before[line] == times_after[line]
    )


def _is_wrapped(step: Step) -> bool:
    """Whether it takes several lines, not counting the blocks inside it."""
    inner = blocks(step.node)
    last = first_line(inner[0][0]) - 1 if inner else last_line(step.node)
    return last > first_line(step.node)


def _named(held: Iterable[Slot], operator: str) -> Iterator[tuple[_SlotName, Slot]]:
    """Yield the slots of one operator in a statement, each with a name that outlasts reformatting."""
    seen: Counter[tuple[int, Words]] = Counter()
    for slot in held:
        if slot[1] == operator:
            key = slot[2], words_of(slot[0])
            seen[key] += 1
            yield (operator, *key, seen[key]), slot


def _edit(seed: Seed) -> tuple[object, ...]:
    return seed.start, seed.end, Text(seed.replacement).text


def _lines(step: Step) -> range:
    first = first_line(step.node)
    if isinstance(step.node, ast.match_case):  # its pattern may stand below the word `case`
        first -= 1
    return range(first, last_line(step.node) + 1)


def _position(node: ast.AST) -> tuple[object, ...]:
    """Return what tells a statement from the others of its file, in any parse of that file."""
    anchor = node.pattern if isinstance(node, ast.match_case) else node
    return type(node), getattr(anchor, "lineno", 0), getattr(anchor, "col_offset", 0)
