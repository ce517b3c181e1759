"""Seeds that run at import, and meet the tests that call a function: its defaults and its decorators."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.assignments import differs_in_literals, lines_of, parsed, seeded_statement
from pytest_faultseed.trials.runs.trace import line_bits

_Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True, slots=True)
class Default:
    body: int  # as bits


def default_of(source: bytes, seed: Seed) -> Default | None:
    text, module = parsed(source)
    for old in _functions(module.body):
        if old.lineno <= seed.start[0] < (body := _first_line(old.body[0])):
            indent = lines_of(text)[body - 1][: old.body[0].col_offset]
            new = seeded_statement(text, seed, old.lineno, body - 1, indent + "pass")
            if isinstance(new, _Function) and _only_literals_differ(old.args, new.args):
                return Default(line_bits(range(body, (old.end_lineno or 0) + 1)))
    return None


def lines_near(source: bytes, line: int) -> int:
    """Give the lines whose tests will most likely notice a seed on this line, outside any function's body.

    They are the function that it heads, or else the module. A class may be used with no line of it run.
    """
    text, module = parsed(source)
    for function in _functions(module.body):
        if _first_line(function) <= line < (body := _first_line(function.body[0])):
            return line_bits(range(body, (function.end_lineno or 0) + 1))
    for node in module.body:
        if isinstance(node, ast.ClassDef) and _first_line(node) <= line <= (node.end_lineno or 0):
            return 0
    return line_bits(range(1, len(lines_of(text)) + 1))


def _functions(body: list[ast.stmt]) -> Iterator[_Function]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _functions(node.body)
        elif isinstance(node, _Function):
            yield node


def _first_line(statement: ast.stmt) -> int:
    return min(part.lineno for part in (statement, *getattr(statement, "decorator_list", ())))


def _only_literals_differ(old: ast.arguments, new: ast.arguments) -> bool:
    before, after = ([*one.defaults, *filter(None, one.kw_defaults)] for one in (old, new))
    return (
        len(before) == len(after)
        and list(map(ast.dump, before)) != list(map(ast.dump, after))  # so the seed is nowhere else
        and all(map(differs_in_literals, before, after))
    )
