"""Seeds that change only the value of one module-level name. Only tests that look at it can detect them."""

from __future__ import annotations

import ast
import functools
import re
from dataclasses import dataclass

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach import bytecode
from pytest_faultseed.trials.runs.trace import line_bits

_DISPLAYS = (ast.Tuple, ast.List, ast.Set, ast.Dict)
_REFLECTION = re.compile(r"\b(globals|vars|locals|eval|exec)\(")
# Python and tools read other such names straight from the globals.
_PLAIN_DUNDERS = frozenset({"__all__", "__version__", "__version_info__", "__author__", "__license__"})


@dataclass(frozen=True, slots=True)
class Constant:
    name: str
    mentions: int  # as bits, the lines of the module's functions that name it


@dataclass(frozen=True, slots=True)
class Assignment:
    statement: ast.stmt
    name: str
    old: ast.expr
    new: ast.expr


def assignment_at(source: bytes, seed: Seed) -> Assignment | None:
    """If the seed changes the value in a module's own `NAME = ...`."""
    if bytecode.runs_in_function(source, seed.start[0]):
        return None
    text, assignments = _read(source)
    statement = next((s for s in assignments if s.lineno <= seed.start[0] <= (s.end_lineno or 0)), None)
    name = statement and _name(statement)
    if not statement or not name or (name.startswith("__") and name not in _PLAIN_DUNDERS):
        return None
    old, new = statement.value, _seeded_value(text, statement, seed)
    return Assignment(statement, name, old, new) if old and new else None


def constant_of(source: bytes, seed: Seed) -> Constant | None:
    text, assignments = _read(source)
    if not (found := assignment_at(source, seed)) or _REFLECTION.search(text):
        return None
    statement, name, old, new = found.statement, found.name, found.old, found.new
    if not (differs_in_literals(old, new) or (_is_literal(old) and _is_literal(new))):
        return None
    # A list of exports only spells the name. One that is computed may use the value.
    exports = (other for other in assignments if _name(other) == "__all__" != name)
    own = [statement, *(other for other in exports if other.value and _is_literal(other.value))]
    mentions = [
        line
        for line in _mentions(source, name)
        if not any(s.lineno <= line <= (s.end_lineno or 0) for s in own)
    ]
    if not all(bytecode.runs_in_function(source, line) for line in mentions):
        return None
    lines = line_bits(line for at in mentions for line in bytecode.statement_lines(source, at, at))
    return Constant(name, lines)


@functools.lru_cache(maxsize=64)
def _read(source: bytes) -> tuple[str, list[ast.Assign | ast.AnnAssign]]:
    text = edits.decode(source)
    body = ast.parse(source).body
    return text, [statement for statement in body if isinstance(statement, ast.Assign | ast.AnnAssign)]


@functools.lru_cache(maxsize=256)
def _mentions(source: bytes, name: str) -> list[int]:
    """In code, or in a string that may be evaluated, such as an annotation. Docstrings are not."""
    nodes = list(ast.walk(ast.parse(source)))
    prose = {node.value for node in nodes if isinstance(node, ast.Expr)}
    word = re.compile(rf"\b{re.escape(name)}\b")
    return [
        node.lineno
        for node in nodes
        if (isinstance(node, ast.Name) and node.id == name)
        or (
            isinstance(node, ast.Constant)
            and node not in prose
            and type(node.value) is str
            and word.search(node.value)
        )
    ]


def _name(statement: ast.Assign | ast.AnnAssign) -> str | None:
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return targets[0].id if len(targets) == 1 and isinstance(targets[0], ast.Name) else None


def _seeded_value(text: str, statement: ast.stmt, seed: Seed) -> ast.expr | None:
    after = len(edits.split_lines(text)) - (statement.end_lineno or 0)
    lines = edits.split_lines(edits.seeded_text(text, seed))
    try:
        (seeded,) = ast.parse("".join(lines[statement.lineno - 1 : len(lines) - after])).body
    except (SyntaxError, ValueError):  # it shares a line with another statement
        return None
    return seeded.value if isinstance(seeded, ast.Assign | ast.AnnAssign) else None


def _is_literal(value: ast.expr) -> bool:
    return isinstance(value, ast.Constant) or (
        isinstance(value, _DISPLAYS) and all(map(_is_literal, _parts(value)))
    )


def _parts(display: ast.expr) -> list[ast.expr]:
    return [part for part in ast.iter_child_nodes(display) if isinstance(part, ast.expr)]


def differs_in_literals(old: ast.expr, new: ast.expr) -> bool:
    """Then building the value does nothing that it did not do before."""
    if isinstance(old, _DISPLAYS) and type(old) is type(new) and len(_parts(old)) == len(_parts(new)):
        spread = isinstance(old, ast.Dict) and None in old.keys
        return not spread and all(map(differs_in_literals, _parts(old), _parts(new)))
    return (isinstance(old, ast.Constant) and isinstance(new, ast.Constant)) or ast.dump(old) == ast.dump(new)
