"""A source file's text, and positions in it.

The statements of a module that may hold seeds.

The pieces of a string literal.

`ast` joins adjacent literals, and before Python 3.12 it misplaces the expressions in f-strings.
"""

from __future__ import annotations

import ast
import re
from bisect import bisect_right
from collections.abc import Container, Iterator
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

Span = tuple[int, int]
"""Offsets into `Text.text`, the end exclusive."""


class Text:
    """`text` has "\\n" for every line ending, which leaves lines and columns as they are in `raw`."""

    def __init__(self, raw: str) -> None:
        self.raw = raw
        self.text = raw.replace("\r\n", "\n").replace("\r", "\n")
        self.lines = self.text.split("\n")

    def __getitem__(self, span: Span) -> str:
        return self.text[span[0] : span[1]]

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.lines)]

    def line_of(self, offset: int) -> int:
        return bisect_right(self._starts, offset)

    def position(self, offset: int) -> tuple[int, int]:
        line = self.line_of(offset)
        return line, offset - self._starts[line - 1]

    def offset(self, line: int, utf8_column: int = 0) -> int:
        """`ast` counts columns in bytes of UTF-8."""
        content = self.lines[line - 1]
        column = utf8_column if content.isascii() else len(content.encode()[:utf8_column].decode())
        return self._starts[line - 1] + column

    def span(self, node: Any) -> Span:
        return self.offset(node.lineno, node.col_offset), self.offset(node.end_lineno, node.end_col_offset)

    def parse_expression(self, span: Span) -> ast.expr:
        """The expression in `span`, with the positions that it has in the whole text."""
        line, column = self.position(span[0])
        shift = len(self.lines[line - 1][:column].encode()) - 1
        expression = ast.parse(f"({self[span]})", mode="eval").body
        node: Any
        for node in ast.walk(expression):
            if hasattr(node, "lineno"):
                node.col_offset += shift if node.lineno == 1 else 0
                node.end_col_offset += shift if node.end_lineno == 1 else 0
                node.lineno += line - 1
                node.end_lineno += line - 1
        return expression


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


LITERAL = (
    r'''"""[^"\\]*(?:(?:\\[\s\S]|"(?!""))[^"\\]*)*"""|"[^"\\\n]*(?:\\[\s\S][^"\\\n]*)*"|'''
    r"""'''[^'\\]*(?:(?:\\[\s\S]|'(?!''))[^'\\]*)*'''|'[^'\\\n]*(?:\\[\s\S][^'\\\n]*)*'"""
)
_LITERAL = re.compile(LITERAL)
_OPENING = r"""(?P<prefix>(?<!\w)[A-Za-z]{1,2})?(?P<quote>"{3}|'{3}|"|')"""
_NEXT_LITERAL = re.compile(rf"#.*|{_OPENING}")
_IN_TEMPLATE = re.compile(r"""\\N\{|\\[^{}]|[{}"']""")
_IN_FIELD = re.compile(rf"#.*|{_OPENING}|[=!<>]=|[][(){{}}:!=]")


def pieces(text: str, span: Span) -> tuple[list[Span], list[Span]]:
    """The plain literals that are not triple-quoted, and the expressions in the f-strings."""
    plain: list[Span] = []
    fields: list[Span] = []
    at, end = span
    while at < end and (opening := _NEXT_LITERAL.search(text, at, end)):
        at = _skip_literal(text, opening, fields)
        if opening["quote"] in ("'", '"') and not _is_template(opening):
            plain.append((opening.start(), at))
    return plain, fields


def _is_template(opening: re.Match[str]) -> bool:
    return (opening["prefix"] or "").lower().strip("r") in ("f", "t")


def _skip_literal(text: str, opening: re.Match[str], fields: list[Span]) -> int:
    if not opening["quote"]:  # a comment
        return opening.end()
    if _is_template(opening):
        return _skip_template(text, opening.end(), opening["quote"], "r" in opening["prefix"].lower(), fields)
    literal = _LITERAL.match(text, opening.start("quote"))
    return literal.end() if literal else opening.end()


def _skip_template(text: str, at: int, closing: str, raw: bool, fields: list[Span]) -> int:
    """Skip the rest of an f-string, or of a format specification, which closes with a brace."""
    while found := _IN_TEMPLATE.search(text, at):
        at = found.end()
        if text.startswith(closing, found.start()):
            return found.start() + len(closing)
        if found[0] == "{" or (raw and found[0] == "\\N{"):
            if closing != "}" and text.startswith("{", at):
                at += 1
            else:
                end = _expression_end(text, at)
                fields.append((at, end))
                at = _skip_template(text, end, "}", raw, fields)
    return len(text)


def _expression_end(text: str, at: int) -> int:
    depth = 0
    while found := _IN_FIELD.search(text, at):
        if not depth and found[0] in ("}", ":", "!", "="):
            return found.start()
        depth += (found[0] in ("(", "[", "{")) - (found[0] in (")", "]", "}"))
        at = _skip_literal(text, found, [])
    return len(text)
