"""Seeds in one entry of a module-level dict. Only tests that look up its key, or see all, can detect them."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass

from pytest_faultseed.trials.reach.assignments import Assignment, differs_in_literals
from pytest_faultseed.trials.runs.trace import line_bits

TELLS_DICTS_APART = re.compile(rb"(\bis|\bis not|==|!=) +dict\b|\bin +[(\[{][^)\]}]*\bdict\b|[{,]\s*dict *:")
"""Code that would take another way with a watched table, which is of a subclass."""


@dataclass(frozen=True, slots=True)
class Entry:
    table: str
    place: int  # in the module's body
    keys: tuple[object, ...]  # the only ones whose lookup the seed changes
    changes_keys: bool
    definitions: int  # as bits, the lines of the entry
    only_literals: bool  # building the dict does nothing that it did not do before


def entry_of(found: Assignment) -> Entry | None:
    old, new = found.old, found.new
    if not (isinstance(found.owner, ast.Module) and isinstance(old, ast.Dict) and isinstance(new, ast.Dict)):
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
        found.place,
        tuple(dict.fromkeys(key.value for key in keys if isinstance(key, ast.Constant))),
        changes_keys=any(_differ(*row[:2]) for row in changed),
        definitions=line_bits(
            line for _, _, value, _ in changed for line in range(value.lineno, (value.end_lineno or 0) + 1)
        ),
        only_literals=all(differs_in_literals(*row[2:]) for row in changed),
    )


def _differ(old: ast.expr | None, new: ast.expr | None) -> bool:
    return (old and ast.dump(old)) != (new and ast.dump(new))
