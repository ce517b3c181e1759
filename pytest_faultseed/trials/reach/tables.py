"""Seeds in one entry of a module-level dict. Only tests that look up its key, or see all, can detect them."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.assignments import Assignment, Building, building_of, differs_in_literals

TELLS_DICTS_APART = re.compile(rb"(\bis|\bis not|==|!=) +dict\b|\bin +[(\[{][^)\]}]*\bdict\b|[{,]\s*dict *:")
"""Code that would take another way with a watched table, which is of a subclass."""


@dataclass(frozen=True, slots=True)
class Entry:
    table: str
    place: int  # in the module's body
    keys: tuple[object, ...]  # the only ones whose lookup the seed changes
    changes_keys: bool
    building: Building | None  # None if only literals change


def entry_of(found: Assignment, seed: Seed) -> Entry | None:
    old, new = found.old, found.new
    if not (isinstance(found.owner, ast.Module) and isinstance(old, ast.Dict) and isinstance(new, ast.Dict)):
        return None
    if len(old.keys) != len(new.keys) or None in old.keys:
        return None
    rows = zip(old.keys, new.keys, old.values, new.values, strict=True)
    near = (
        row
        for row in rows
        if row[0] and row[0].lineno <= seed.end[0] and seed.start[0] <= (row[2].end_lineno or 0)
    )
    changed = [row for row in near if _differ(*row[:2]) or _differ(*row[2:])]
    keys = [key for row in changed for key in row[:2]]
    if not (keys and all(isinstance(key, ast.Constant) for key in keys)):
        return None
    only_literals = all(differs_in_literals(*row[2:]) for row in changed)
    return Entry(
        found.name,
        found.place,
        tuple(dict.fromkeys(key.value for key in keys if isinstance(key, ast.Constant))),
        changes_keys=any(_differ(*row[:2]) for row in changed),
        building=None if only_literals else building_of([row[2] for row in changed]),
    )


def _differ(old: ast.expr | None, new: ast.expr | None) -> bool:
    return (old and ast.dump(old)) != (new and ast.dump(new))
