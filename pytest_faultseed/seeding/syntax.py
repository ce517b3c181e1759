"""What `ast` does not tell about a source file: positions in its text, its blocks, and its strings."""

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

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
BLOCKS = ("body", "handlers", "cases", "orelse", "finalbody")
_COMPOUND = frozenset(
    kind
    for kind in (*ast.stmt.__subclasses__(), ast.ExceptHandler, ast.match_case)
    if set(vars(kind)["_fields"]) & set(BLOCKS)
)

LITERAL = (
    r'''"""[^"\\]*(?:(?:\\[\s\S]|"(?!""))[^"\\]*)*"""|"[^"\\\n]*(?:\\[\s\S][^"\\\n]*)*"|'''
    r"""'''[^'\\]*(?:(?:\\[\s\S]|'(?!''))[^'\\]*)*'''|'[^'\\\n]*(?:\\[\s\S][^'\\\n]*)*'"""
)
_LITERAL = re.compile(LITERAL)
_OPENING = r"""(?P<prefix>(?<!\w)[A-Za-z]{1,2})?(?P<quote>"{3}|'{3}|"|')"""
_NEXT_LITERAL = re.compile(rf"#.*|{_OPENING}")
_IN_TEMPLATE = re.compile(r"""\\N\{|\\[^{}]|[{}"']""")
_IN_FIELD = re.compile(rf"#.*|{_OPENING}|[=!<>]=|[][(){{}}:!=]")


class Text:
    """A file's text. `text` has "\\n" for every line ending, which leaves lines and columns as in `raw`."""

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
        """Return an offset's line, from 1, and its column, from 0."""
        line = self.line_of(offset)
        return line, offset - self._starts[line - 1]

    def offset(self, line: int, column: int = 0) -> int:
        """Return the offset of a position as `ast` gives it, whose column counts bytes of UTF-8."""
        content = self.lines[line - 1]
        if not content.isascii():
            column = len(content.encode()[:column].decode())
        return self._starts[line - 1] + column

    def span(self, node: Any) -> Span:
        return self.offset(node.lineno, node.col_offset), self.offset(node.end_lineno, node.end_col_offset)

    def parse_expression(self, span: Span) -> ast.expr:
        """Parse the expression in `span`, and give its nodes the positions that they have in the text."""
        line, column = self.position(span[0])
        shift = len(self.lines[line - 1][:column].encode()) - 1
        expression = ast.parse(f"({self[span]})", mode="eval").body
        node: Any
        for node in ast.walk(expression):
            if getattr(node, "lineno", None) == 1:
                node.col_offset += shift
            if getattr(node, "end_lineno", None) == 1:
                node.end_col_offset += shift
        return ast.increment_lineno(expression, line - 1)


class Statement(NamedTuple):
    """A statement, or an `except` or `case` clause, and where it stands."""

    node: Any
    scope: str  # the dotted name of the functions and classes around it, or of what it defines
    top: tuple[int, int]  # the first and last line of the top-level statement that holds it


def statements(module: ast.Module, skipped: Container[ast.stmt] = ()) -> Iterator[Statement]:
    """Yield every statement, the outer ones first, but for blocks that only type checkers read."""
    for group in _logical_lines(module):
        top = first_line(group[0]), last_line(group[-1])
        waiting: list[tuple[Any, str]] = [(outermost, "") for outermost in group]
        while waiting:
            node, scope = waiting.pop()
            if node in skipped:
                continue
            if type(node) is ast.If and (branch := _branch_at_run_time(node)) is not None:
                waiting += [(child, scope) for child in branch]
                continue
            if type(node) in _COMPOUND:
                if isinstance(node, DEFINITIONS):
                    scope = f"{scope}.{node.name}"
                waiting += [(child, scope) for block in blocks(node) for child in block]
            yield Statement(node, scope, top)


def _logical_lines(module: ast.Module) -> list[list[ast.stmt]]:
    """Return the top-level statements, with those that semicolons join kept together."""
    groups: list[list[ast.stmt]] = []
    for node in module.body:
        if groups and node.lineno == groups[-1][-1].end_lineno:
            groups[-1].append(node)
        else:
            groups.append([node])
    return groups


def _branch_at_run_time(node: ast.If) -> list[ast.stmt] | None:
    """Return the branch that runs if TYPE_CHECKING alone decides that, and else None."""
    test = node.test
    conditions = test.values if isinstance(test, ast.BoolOp) else [test]
    joined_by = type(getattr(test, "op", None))
    for condition in conditions:
        if isinstance(condition, ast.UnaryOp) and isinstance(condition.op, ast.Not):
            if last_name(condition.operand) == "TYPE_CHECKING" and joined_by is not ast.And:
                return node.body
        elif last_name(condition) == "TYPE_CHECKING" and joined_by is not ast.Or:
            return node.orelse
    return None


def last_name(node: ast.AST) -> str:
    """Return `b` for the expression `b` or `a.b`, and nothing for any other."""
    return str(getattr(node, "attr", None) or getattr(node, "id", ""))


def blocks(node: ast.AST) -> list[list[Any]]:
    """Return the blocks of statements or clauses that a statement has."""
    if type(node) not in _COMPOUND:
        return []
    return [block for name in BLOCKS if (block := getattr(node, name, None))]


def first_line(node: Any) -> int:
    """Return the line of a statement's first decorator, or else its own first line."""
    if isinstance(node, ast.match_case):
        return node.pattern.lineno
    line: int = (getattr(node, "decorator_list", None) or [node])[0].lineno
    return line


def last_line(node: Any) -> int:
    if isinstance(node, ast.match_case):
        return last_line(node.body[-1])
    line: int = node.end_lineno
    return line


def string_pieces(text: str, span: Span) -> tuple[list[Span], list[Span]]:
    """Return a string's plain literals that are not triple-quoted, and the expressions in its f-strings.

    `ast` joins adjacent literals, and before Python 3.12 it misplaces the expressions in f-strings.
    """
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
    """Return where the literal that opens here ends, and add its expressions to `fields`."""
    if not opening["quote"]:  # a comment
        return opening.end()
    if _is_template(opening):
        return _skip_template(text, opening.end(), opening["quote"], "r" in opening["prefix"].lower(), fields)
    literal = _LITERAL.match(text, opening.start("quote"))
    return (literal or opening).end()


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
    """Return where the expression in an f-string's field ends."""
    depth = 0
    while found := _IN_FIELD.search(text, at):
        if depth == 0 and found[0] in ("}", ":", "!", "="):
            return found.start()
        if found[0] in ("(", "[", "{"):
            depth += 1
        elif found[0] in (")", "]", "}"):
            depth -= 1
        at = _skip_literal(text, found, [])
    return len(text)
