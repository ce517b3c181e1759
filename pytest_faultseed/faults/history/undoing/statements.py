"""A module as lists of statements: one for each function, each class body, and the top level."""

from __future__ import annotations

import keyword
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from pytest_faultseed.faults.history.undoing.tokens import gist_of, tokens_of, words_of
from pytest_faultseed.faults.history.wording import STRING

_LAYOUT = re.compile(rf"#[^\n]*|\\\n|{STRING}|(?P<open>[(\[{{])|(?P<close>[)\]}}])|(?P<end>\n)", re.DOTALL)

Name = tuple[str, ...]  # a function or class, after the classes around it. The top level has none.


@dataclass(frozen=True, slots=True)
class Statement:
    """A simple statement, or the header of a compound one, with its comments and its docstring."""

    first: int  # line, from 0
    stop: int
    depth: int
    indent: str
    text: str  # whole lines

    @property
    def words(self) -> tuple[str, ...]:
        return words_of(self.text)

    @property
    def gist(self) -> tuple[str, ...]:
        return gist_of(self.text)

    @property
    def keyword(self) -> str:
        word = self.words[self.words[0] == "async" and len(self.words) > 1]
        return word if keyword.iskeyword(word) or word == "@" else ""

    @property
    def defines(self) -> str | None:
        words = self.words[self.words[0] == "async" :]
        return words[1] if self.keyword in ("def", "class") and len(words) > 1 else None

    @property
    def assigns(self) -> str | None:
        return self.words[0] if self.words[1:2] == ("=",) else None

    def indented(self, indent: str) -> str:
        """Its text at another depth. The lines of a long string stay as they are."""
        strings = [token for token in tokens_of(self.text) if "\n" in token.word]

        def moved(match: re.Match[str]) -> str:
            return match[0] if any(one.start < match.start() < one.end for one in strings) else indent

        return re.sub(rf"(?m)^{re.escape(self.indent)}(?=.)", moved, self.text)


class Module:
    def __init__(self, text: str) -> None:
        self.text = re.sub(r"\r\n?", "\n", text).removesuffix("\n") + "\n"
        self.statements = list(_statements(self.text))

    @cached_property
    def step(self) -> str:
        """One level of indentation."""
        return next((one.indent for one in self.statements if one.depth == 1), "    ")

    @cached_property
    def names(self) -> set[str]:
        """Every one that occurs, also within strings."""
        return set(re.findall(r"\w+", " ".join(" ".join(one.words) for one in self.statements)))

    @cached_property
    def blocks(self) -> dict[Name, list[Statement]]:
        """A definition inside a function, an `if` or a `try` is part of that."""
        blocks: dict[Name, list[Statement]] = defaultdict(list, {(): []})
        around: list[Statement] = []
        decorators: list[Statement] = []
        for statement in self.statements:
            if statement.keyword == "@":
                decorators.append(statement)
                continue
            around[statement.depth :] = [statement]
            name: list[str] = []
            for outer in around:
                name += filter(None, [outer.defines])
                if outer.keyword != "class":
                    break
            blocks[tuple(name)] += [*decorators, statement]
            decorators = []
        return dict(blocks)

    def whole(self, name: Name) -> list[Statement]:
        """A class with its methods."""
        parts = (block for other, block in self.blocks.items() if other[: len(name)] == name)
        return sorted((one for block in parts for one in block), key=lambda one: one.first)


def _statements(text: str) -> Iterator[Statement]:
    widths, comments, line = [0], "", 0
    last: Statement | None = None
    for piece in _logical_lines(text):
        line += piece.count("\n")
        code = piece.lstrip()
        indent = piece[: len(piece) - len(code)]
        if not words_of(piece):
            comments = comments + piece if code and line > 2 else ""  # the first two may name the encoding
            continue
        first = line - piece.count("\n")
        if len(words_of(piece)) == 1 and words_of(piece)[0].endswith('"'):
            if last and last.defines and last.stop == first:
                last = replace(last, stop=line, text=last.text + piece)
        else:
            width = len(indent.expandtabs())
            widths = [*(one for one in widths if one < width), width]
            yield from filter(None, [last])
            last = Statement(first - comments.count("\n"), line, len(widths) - 1, indent, comments + piece)
        comments = ""
    yield from filter(None, [last])


def _logical_lines(text: str) -> Iterator[str]:
    start = depth = 0
    for match in _LAYOUT.finditer(text):
        kind = match.lastgroup
        depth += (kind == "open") - (kind == "close")
        if kind == "end" and depth <= 0:
            yield text[start : match.end()]
            start, depth = match.end(), 0
