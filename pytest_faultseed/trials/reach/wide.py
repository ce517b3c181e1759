"""Several edits as one seed, as when a past fix is undone."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from pytest_faultseed.record.edits import decode, seeded_bytes, split_lines
from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.bytecode import statement_lines
from pytest_faultseed.trials.runs.run import Change, name_of
from pytest_faultseed.trials.runs.trace import Trace, line_bits

_Read = Callable[[str], bytes]
_Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True, slots=True)
class WideSeed(Seed):
    """Edits that no one function holds. They take no shortcut: a new import, and the whole suite."""

    edits: tuple[Seed, ...]


def as_one_seed(name: str, edits: Sequence[Seed], read: _Read) -> Seed:
    """Each edit replaces whole lines. Within one function, they make an ordinary seed of its body."""
    first = edits[0]
    if all(edit.path == first.path for edit in edits):
        source = read(first.path)
        old, new = decode(source), decode(seeded_bytes(source, *edits))
        old_lines, new_lines = split_lines(old), split_lines(new)
        grown = len(new_lines) - len(old_lines)
        then = {(node.lineno, node.end_lineno) for node in _functions(new)}
        for node in _functions(old):
            start, end = node.body[0].lineno, node.end_lineno or 0
            inside = all(node.lineno < start <= edit.start[0] <= edit.end[0] <= end + 1 for edit in edits)
            if inside and (node.lineno, end + grown) in then and old_lines[end:] == new_lines[end + grown :]:
                body = "".join(old_lines[start - 1 : end]).rstrip("\r\n")
                edited = "".join(new_lines[start - 1 : end + grown]).rstrip("\r\n")
                stop = end, len(old_lines[end - 1].rstrip("\r\n"))
                return Seed(name, first.path, (start, 0), stop, body, edited, first.operator)
    return WideSeed(name, first.path, first.start, first.end, "", "", first.operator, tuple(edits))


def edits_of(seed: Seed) -> Sequence[Seed]:
    return seed.edits if isinstance(seed, WideSeed) else [seed]


def paths_of(seeds: Iterable[Seed]) -> set[str]:
    return {edit.path for seed in seeds for edit in edits_of(seed)}


def together(seeds: Sequence[Seed], read: _Read) -> Change:
    """All these seeds as one change. They must not overlap."""
    edits = [edit for seed in seeds for edit in edits_of(seed)]
    (path, content), *others = (
        (path, seeded_bytes(read(path), *(edit for edit in edits if edit.path == path)))
        for path in sorted(paths_of(seeds))
    )
    return Change(
        path, content, lines=0, swap=None, others=tuple(others), seed_names=tuple(map(name_of, seeds))
    )


def tests_near(seed: WideSeed, trace: Trace, read: _Read) -> set[int]:
    """Those that run an edited statement, or the one that new lines follow. No verdict rests on them."""
    tests: set[int] = set()
    for edit in seed.edits:
        last = edit.end[0] - (edit.end[1] == 0)
        lines = statement_lines(read(edit.path), min(edit.start[0], last), last)
        tests |= trace.running(edit.path, line_bits(lines))
    return tests


def _functions(text: str) -> list[_Function]:
    """The outer ones first."""
    return [node for node in ast.walk(ast.parse(text)) if isinstance(node, _Function)]
