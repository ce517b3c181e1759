"""Seeds that change only the values of some names, of a module or a class. Only their users detect them."""

from __future__ import annotations

import ast
import functools
import re
from dataclasses import dataclass

from pytest_faultseed.trials.reach import bytecode
from pytest_faultseed.trials.reach.assignments import (
    Assignment,
    Building,
    building_of,
    differs_in_literals,
    is_literal,
    name_and_value,
)
from pytest_faultseed.trials.runs.trace import line_bits


@dataclass(frozen=True, slots=True)
class Constants:
    owner: str | None  # their class
    place: int  # of that class, in the module's body
    names: frozenset[str]  # the seeded one, and those that are built from it
    mentions: int  # as bits, the lines of the module's functions that name one
    building: Building | None  # None if only literals change


def constants_of(source: bytes, found: Assignment) -> Constants | None:
    owner = found.owner.name if isinstance(found.owner, ast.ClassDef) else None
    only_literals = differs_in_literals(found.old, found.new)
    built = {found.name: found.statement}
    waiting, mentions = [found.name], set()
    while waiting:
        for line in _mentions(found.owner, waiting.pop()):
            if bytecode.runs_in_function(source, line):
                mentions |= bytecode.statement_lines(source, line, line)
                continue
            users = [one for one in found.owner.body if one.lineno <= line <= (one.end_lineno or 0)]
            if users == [found.statement]:
                continue
            if len(users) != 1 or not (user := name_and_value(users[0])):
                return None
            name, value = user
            if name == "__all__" and is_literal(value):  # it only spells the name
                continue
            if built.get(name, users[0]) is not users[0]:
                return None
            if name not in built:
                built[name] = users[0]
                waiting.append(name)
    building = None if only_literals and len(built) == 1 else building_of(list(built.values()))
    return Constants(owner, found.place, frozenset(built), line_bits(mentions), building)


def _mentions(owner: ast.AST, name: str) -> list[int]:
    return _lines_by_word(owner).get(name, [])


@functools.lru_cache(maxsize=64)
def _lines_by_word(owner: ast.AST) -> dict[str, list[int]]:
    """In code, or in a string that may be evaluated, such as an annotation. Docstrings are not."""
    found: dict[str, list[int]] = {}
    prose = set()
    for node in ast.walk(owner):  # a parent comes before its children
        if isinstance(node, ast.Name):
            found.setdefault(node.id, []).append(node.lineno)
        elif isinstance(node, ast.Expr):
            prose.add(node.value)
        elif isinstance(node, ast.Constant) and type(node.value) is str and node not in prose:
            for word in set(re.findall(r"\w+", node.value)):
                found.setdefault(word, []).append(node.lineno)
    return found
