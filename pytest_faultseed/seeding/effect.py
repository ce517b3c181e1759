"""Whether an edit compiles, and to other code than before.

Compiling the whole file for every edit would take quadratic time, so a piece is compiled where that
gives the same answer.
"""

from __future__ import annotations

import ast
import dis
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from pytest_faultseed.seeding.rewrite import Edit
from pytest_faultseed.seeding.statements import Statement, blocks, first_line, last_line
from pytest_faultseed.seeding.text import Span, Text

_LONG = 400  # characters; in a longer expression the mutated node is compiled alone
_WITH_CONSTANT = frozenset(dis.hasconst)
_COMPILE_ERRORS = (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError)


def compile_error(code: str) -> str | None:
    try:
        _compiled(code)
    except _COMPILE_ERRORS as error:
        return str(getattr(error, "msg", "it is nested too deeply"))
    return None


def top_span(statement: Statement, source: Text) -> Span:
    first, last = statement.top
    return source.offset(first), source.offset(last) + len(source.lines[last - 1])


def has_effect(edit: Edit, node: Any, statement: Statement, source: Text) -> bool:
    """The top-level statement around it must compile without the edit."""
    top = top_span(statement, source)
    live = _lines_with_code(source[top])
    lines = range(first_line(statement.node), last_line(statement.node) + 1)
    alive = any(line - statement.top[0] + 1 in live for line in lines)
    piece = _piece(node, statement.node, source) if alive and ":=" not in source[edit.span] else None
    before = _original(piece[0].format(source[piece[1]])) if piece else None
    frame, (start, end) = piece if piece and before else ("{}", top)
    after = _fingerprint(frame.format(source[start, edit.span[0]] + edit.new + source[edit.span[1], end]))
    return after is not None and after != (before or _original(source[top]))


def _piece(node: Any, statement: Any, source: Text) -> tuple[str, Span] | None:
    """Some text around the node that compiles alone, and the frame to put it in."""
    if isinstance(statement, ast.match_case | ast.Break | ast.Continue) or isinstance(node, ast.Match):
        return None
    start, end = inner = source.span(node)
    choices = [] if blocks(statement) else [("{}", source.span(statement))]
    if isinstance(statement, ast.If | ast.While):
        choices.append(("if ({}): _()", source.span(statement.test)))
    around = [child for child in ast.iter_child_nodes(statement) if isinstance(child, ast.expr)]
    choices += [("return ({},)", source.span(child)) for child in around]
    choices = [(frame, (a, b)) for frame, (a, b) in choices if a <= start and end <= b and b - a <= _LONG]
    frame, span = choices[0] if choices else ("{}" if node is statement else "return ({},)", inner)
    return f"{'def' if 'yield' in source[span] else 'async def'} _():\n {frame}", span


def _compile(code: str) -> CodeType:
    return compile(code, "<seed>", "exec", dont_inherit=True, optimize=0)


_compiled = lru_cache(maxsize=256)(_compile)


@lru_cache(maxsize=256)
def _lines_with_code(code: str) -> frozenset[int | None]:
    return frozenset(line for part in _nested(_compiled(code)) for _, _, line in part.co_lines())


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    if any(isinstance(constant, CodeType) for constant in code.co_consts):
        for _, argument in _instructions(code):
            if isinstance(argument, CodeType):
                yield from _nested(argument)


def _fingerprint(code: str) -> object:
    try:
        return _comparable(_compile(code))
    except _COMPILE_ERRORS:
        return None


_original = lru_cache(maxsize=256)(_fingerprint)


def _comparable(value: object) -> object:
    """Tells 1 from 1.0 and True, and ignores positions and constants that are never loaded."""
    if isinstance(value, CodeType):
        steps = [
            (opcode, _comparable(argument) if opcode in _WITH_CONSTANT else argument)
            for opcode, argument in _instructions(value)
        ]
        return (
            value.co_name,
            value.co_flags,
            value.co_varnames,
            value.co_freevars,
            value.co_names,
            tuple(steps),
        )
    if isinstance(value, tuple | frozenset):
        return type(value)(map(_comparable, value))
    return type(value), repr(value) if isinstance(value, float | complex) else value


def _instructions(code: CodeType) -> Iterator[tuple[int, object]]:
    """Opcodes and their arguments, with constants looked up. `dis` does this too, but far more slowly."""
    high, packed = 0, code.co_code
    for opcode, low in zip(packed[::2], packed[1::2], strict=True):
        if opcode == dis.EXTENDED_ARG:
            high = (high | low) << 8
        elif opcode:  # 0 is room for the interpreter's caches
            yield opcode, code.co_consts[high | low] if opcode in _WITH_CONSTANT else high | low
            high = 0
