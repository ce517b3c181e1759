"""A source file's text, and positions in it."""

from __future__ import annotations

import ast
from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import Any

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
