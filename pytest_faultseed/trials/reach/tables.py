"""Seeds in one entry of a module-level dict. Only tests that look up its key, or see all, can detect them."""

from __future__ import annotations

import ast
import functools
import marshal
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.inside import watched_table
from pytest_faultseed.trials.reach.constants import Assignment, assignment_at, differs_in_literals
from pytest_faultseed.trials.reach.probes import add_opening
from pytest_faultseed.trials.runs.marks import NAME
from pytest_faultseed.trials.runs.run import Probed


@dataclass(frozen=True, slots=True)
class Entry:
    table: str
    position: tuple[int, int]  # of the dict in its file
    keys: tuple[object, ...]  # the only ones whose lookup the seed changes
    changes_keys: bool
    only_literals: bool  # building the dict does nothing that it did not do before


def entry_of(source: bytes, seed: Seed) -> Entry | None:
    found: Assignment | None = assignment_at(source, seed)
    if not (found and isinstance(old := found.old, ast.Dict) and isinstance(new := found.new, ast.Dict)):
        return None
    if len(old.keys) != len(new.keys) or None in old.keys:
        return None
    rows = zip(old.keys, new.keys, old.values, new.values, strict=True)
    changed = [row for row in rows if _differ(*row[:2]) or _differ(*row[2:])]
    keys = [key for row in changed for key in row[:2]]
    if not (keys and all(isinstance(key, ast.Constant) for key in keys)):
        return None
    return Entry(
        found.name,
        (old.lineno, old.col_offset),
        tuple(dict.fromkeys(key.value for key in keys if isinstance(key, ast.Constant))),
        changes_keys=any(_differ(*row[:2]) for row in changed),
        only_literals=all(differs_in_literals(*row[2:]) for row in changed),
    )


def with_watched_tables(path: str, source: bytes, entries: Mapping[int, Entry]) -> Probed:
    """`entries` are by their slots, which follow one another."""
    tree = ast.parse(source)
    for statement in tree.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and (table := statement.value):
            position = (table.lineno, table.col_offset)
            if inside := {slot: entry for slot, entry in entries.items() if entry.position == position}:
                statement.value = _watched(table, inside)
    module = compile(add_opening(tree), "", "exec", dont_inherit=True)
    return Probed(path, range(min(entries), max(entries) + 1), marshal.dumps(module), b"")


def _watched(table: ast.expr, entries: Mapping[int, Entry]) -> ast.expr:
    by_key: dict[object, list[int]] = {}
    for slot, entry in entries.items():
        for key in entry.keys:
            by_key.setdefault(key, []).append(slot)
    of_keys = [slot for slot, entry in entries.items() if entry.changes_keys]
    function = f"(lambda names: exec({_text()!r}, names) or names['watched'])({{}})"
    call = ast.parse(f"{function}(None, {NAME}, {by_key!r}, {of_keys})", mode="eval").body
    assert isinstance(call, ast.Call)
    call.args[0] = table
    return call


@functools.cache
def _text() -> str:
    return Path(watched_table.__file__).read_text(encoding="utf-8")


def _differ(old: ast.expr | None, new: ast.expr | None) -> bool:
    return (old and ast.dump(old)) != (new and ast.dump(new))
