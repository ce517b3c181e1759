"""The lines that `# pragma: no mutate` comments and line patterns rule out."""

from __future__ import annotations

import ast
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

from pytest_faultseed.seeding.statements import blocks, first_line, last_line
from pytest_faultseed.seeding.strings import LITERAL
from pytest_faultseed.seeding.text import Text

_COMMENT = re.compile(rf"{LITERAL}|(#.*)")
_PRAGMA = re.compile(r"#\s*pragma:.*?no mutate[:\s]*(block\b|start\b|end\b)?")


def pragma_lines(source: Text, module: ast.Module) -> tuple[set[int], int | None]:
    """The lines, and the line of a `start` that has no `end`, which then holds to the end of the file."""
    lines: set[int] = set()
    opened = None
    if "no mutate" not in source.text:
        return lines, opened
    places = sorted(_places(module), key=lambda place: first_line(place[0]))
    starts = [first_line(node) for node, _, _ in places]
    for found in _COMMENT.finditer(source.text):
        if not (pragma := _PRAGMA.search(found[1] or "")):
            continue
        line, column = source.position(found.start())
        form, code = pragma[1], source.lines[line - 1][:column].strip()
        following = bisect_right(starts, line)
        lines.add(line)
        if form == "start" and not code:
            opened = opened or line
        elif form == "end" and opened:
            lines.update(range(opened, line))
            opened = None
        elif following and last_line(previous := places[following - 1][0]) >= line and not blocks(previous):
            if last_line(previous) == line:  # as in mutmut, it also marks the statement's first line
                lines.add(first_line(previous))
        elif following < len(places):
            node, block, owner = places[following]
            ends_header = code.endswith(":") and node is block[0]
            if ends_header and block is blocks(owner)[0]:
                header = first_line(owner) if form == "block" else getattr(owner, "lineno", line)
                lines.update(range(header, line))
            indent = re.match(r"\s*", source.lines[first_line(node) - 1])
            if form == "block" and (ends_header or (not code and indent and indent.end() >= column)):
                lines.update(range(line, last_line(block[-1]) + 1))
    if opened:
        lines.update(range(opened, len(source.lines) + 1))
    return lines, opened


def _places(module: ast.Module) -> Iterator[tuple[Any, list[Any], Any]]:
    """Each statement, with its block and the owner of that."""
    waiting: list[tuple[Any, list[Any]]] = [(module, module.body)]
    for owner, block in waiting:
        for node in block:
            yield node, block, owner
            waiting += [(node, inner) for inner in blocks(node)]


def pattern_lines(source: Text, statement: Any, patterns: Sequence[re.Pattern[str]]) -> set[int]:
    """The statement's lines that match, and all the lines of an expression that opens on one."""
    numbers = range(first_line(statement), last_line(statement) + 1)
    matching = {line for pattern in patterns for line in numbers if pattern.search(source.lines[line - 1])}
    lines = set(matching)
    for node in ast.walk(statement) if matching else ():
        if isinstance(node, ast.expr) and (
            node.lineno in matching or (isinstance(node, ast.Call) and node.func.end_lineno in matching)
        ):
            lines.update(range(node.lineno, last_line(node) + 1))
    return lines
