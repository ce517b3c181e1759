"""The `NAME = ...` of a module, or of one of its classes, that a seed changes."""

from __future__ import annotations

import ast
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.runs.trace import line_bits

# Python and tools read other such names straight from the namespace.
_PLAIN_DUNDERS = frozenset({"__all__", "__version__", "__version_info__", "__author__", "__license__"})
_DISPLAYS = (ast.Tuple, ast.List, ast.Set, ast.Dict)


@dataclass(frozen=True, slots=True)
class Assignment:
    owner: ast.Module | ast.ClassDef
    statement: ast.stmt
    place: int  # in the module's body, of the statement or its class
    name: str
    old: ast.expr
    new: ast.expr


@dataclass(frozen=True, slots=True)
class Building:
    """Code that makes a seeded value, and so may fail or leave a mark."""

    lines: int  # as bits
    runs_later: bool  # some of it is in a lambda or a generator


def building_of(parts: Sequence[ast.expr | ast.stmt]) -> Building:
    lines = (line for part in parts for line in range(part.lineno, (part.end_lineno or 0) + 1))
    nodes = (node for part in parts for node in ast.walk(part))
    return Building(line_bits(lines), any(isinstance(node, ast.Lambda | ast.GeneratorExp) for node in nodes))


@functools.lru_cache(maxsize=64)
def parsed(source: bytes) -> tuple[str, ast.Module]:
    return edits.decode(source), ast.parse(source)


lines_of = functools.lru_cache(maxsize=64)(edits.split_lines)


def assignment_at(source: bytes, seed: Seed) -> Assignment | None:
    text, module = parsed(source)
    owner: ast.Module | ast.ClassDef = module
    statement = outer = _holding(module.body, seed)
    if isinstance(outer, ast.ClassDef) and not (outer.decorator_list or outer.keywords):
        owner, statement = outer, _holding(outer.body, seed)
    if not (outer and statement and (old := name_and_value(statement))):
        return None
    seeded = seeded_statement(text, seed, statement.lineno, statement.end_lineno or 0)
    new = seeded and name_and_value(seeded)
    if not new or new[0] != old[0]:
        return None
    return Assignment(owner, statement, module.body.index(outer), *old, new[1])


def name_and_value(statement: ast.stmt) -> tuple[str, ast.expr] | None:
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return None
    first, *others = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    if others or not isinstance(first, ast.Name):
        return None
    return (
        None if first.id.startswith("__") and first.id not in _PLAIN_DUNDERS else (first.id, statement.value)
    )


def seeded_statement(text: str, seed: Seed, first: int, last: int, ending: str = "") -> ast.stmt | None:
    """What the seed makes of these lines. None unless they hold one statement."""
    if not first <= seed.start[0] <= seed.end[0] <= last:
        return None
    start, end = ((line - first + 1, column) for line, column in (seed.start, seed.end))
    part = "".join(lines_of(text)[first - 1 : last])
    code = edits.seeded_text(part, replace(seed, start=start, end=end)) + ending
    indented = code[:1].isspace()
    try:
        (statement,) = ast.parse("if 1:\n" * indented + code).body
        (statement,) = statement.body if indented and isinstance(statement, ast.If) else [statement]
    except (SyntaxError, ValueError):
        return None
    return statement


def is_literal(value: ast.expr) -> bool:
    if isinstance(value, ast.UnaryOp):
        return isinstance(value.operand, ast.Constant) and type(value.operand.value) is int
    return isinstance(value, ast.Constant) or (
        isinstance(value, _DISPLAYS) and all(map(is_literal, _parts(value)))
    )


def differs_in_literals(old: ast.expr, new: ast.expr) -> bool:
    """Then building the value does nothing that it did not do before."""
    if isinstance(old, _DISPLAYS) and type(old) is type(new) and len(_parts(old)) == len(_parts(new)):
        spread = isinstance(old, ast.Dict) and None in old.keys
        return not spread and all(map(differs_in_literals, _parts(old), _parts(new)))
    return (is_literal(old) and is_literal(new)) or ast.dump(old) == ast.dump(new)


def _parts(display: ast.expr) -> list[ast.expr]:
    return [part for part in ast.iter_child_nodes(display) if isinstance(part, ast.expr)]


def _holding(body: list[ast.stmt], seed: Seed) -> ast.stmt | None:
    return next((one for one in body if one.lineno <= seed.start[0] <= (one.end_lineno or 0)), None)
