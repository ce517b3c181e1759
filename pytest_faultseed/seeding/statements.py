"""The statements of a module that may hold seeds."""

from __future__ import annotations

import ast
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
BLOCKS = ("body", "handlers", "cases", "orelse", "finalbody")
_COMPOUND = frozenset(
    kind
    for kind in (*ast.stmt.__subclasses__(), ast.ExceptHandler, ast.match_case)
    if set(vars(kind)["_fields"]) & set(BLOCKS)
)


class Statement(NamedTuple):
    node: Any  # a statement, or an `except` or `case` clause
    scope: str  # the dotted name of the functions and classes around it, or of what it defines
    top: tuple[int, int]  # the first and last line of the top-level statement that holds it


def statements(module: ast.Module, skipped: Container[ast.stmt] = ()) -> Iterator[Statement]:
    """Outer statements come before those inside them. Blocks for type checkers only are left out."""
    for group in _logical_lines(module):
        top = first_line(group[0]), last_line(group[-1])
        waiting: list[tuple[Any, str]] = [(outermost, "") for outermost in group]
        while waiting:
            node, scope = waiting.pop()
            if node in skipped:
                continue
            if type(node) in _COMPOUND:
                if isinstance(node, DEFINITIONS):
                    scope = f"{scope}.{node.name}"
                runs = _value_at_run_time(node.test) if type(node) is ast.If else None
                inner = blocks(node) if runs is None else [node.body if runs else node.orelse]
                waiting += [(child, scope) for block in inner for child in block]
                if runs is not None:
                    continue
            yield Statement(node, scope, top)


def _logical_lines(module: ast.Module) -> list[list[ast.stmt]]:
    """Top-level statements, with those that semicolons join kept together."""
    groups: list[list[ast.stmt]] = []
    for node in module.body:
        if groups and node.lineno == groups[-1][-1].end_lineno:
            groups[-1].append(node)
        else:
            groups.append([node])
    return groups


def blocks(node: ast.AST) -> list[list[Any]]:
    if type(node) not in _COMPOUND:
        return []
    return [block for name in BLOCKS if (block := getattr(node, name, None))]


def first_line(node: Any) -> int:
    if isinstance(node, ast.match_case):
        return node.pattern.lineno
    line: int = (getattr(node, "decorator_list", None) or [node])[0].lineno
    return line


def last_line(node: Any) -> int:
    if isinstance(node, ast.match_case):
        return last_line(node.body[-1])
    line: int = node.end_lineno
    return line


def _value_at_run_time(test: ast.expr) -> bool | None:
    """The value of a test that TYPE_CHECKING decides; None for any other."""
    if isinstance(test, ast.BoolOp):
        decisive = isinstance(test.op, ast.Or)
        return decisive if any(_flag_value(value) is decisive for value in test.values) else None
    return _flag_value(test)


def _flag_value(test: Any) -> bool | None:
    negated = isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not)
    flag = test.operand if negated else test
    return negated if "TYPE_CHECKING" in (getattr(flag, "id", None), getattr(flag, "attr", None)) else None
