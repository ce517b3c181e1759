"""Python source as statements and tokens, without what a formatter or a type checker's user may change.

Old code may not parse, so this goes by patterns and not by `ast`.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

_LONG_STRING = r"'''[^'\\]*(?:(?:\\.|'(?!''))[^'\\]*)*'''|" r'"""[^"\\]*(?:(?:\\.|"(?!""))[^"\\]*)*"""'
_SHORT_STRING = r"'[^'\\\n]*(?:\\.[^'\\\n]*)*'|" r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"'
_STRING = f"{_LONG_STRING}|{_SHORT_STRING}"
_STRING_OR_REMARK = re.compile(
    rf"(?P<remark>#[^\n]*|^[ \t]*[rRuU]?(?:{_LONG_STRING})(?=[ \t]*$))|{_STRING}",
    re.MULTILINE | re.DOTALL,
)
_BRACKET_OR_LINE_END = re.compile(rf"#[^\n]*|\\\n|{_STRING}|(?P<word>[][(){{}}\n])", re.DOTALL)
_TOKEN = re.compile(
    rf"#[^\n]*|\\\n|(?P<prefix>[a-zA-Z]{{0,2}})(?P<string>{_STRING})"
    r"|(?P<word>\w+|->|\*\*=?|//=?|<<=?|>>=?|[-+*/%&|^@<>=!:]=|\S|\n)",
    re.DOTALL,
)
_DEFINITION = re.compile(r"[ \t]*(?:class|(?:async[ \t]+)?def)[ \t]+(\w+)")
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}

BlockName = tuple[str, ...]  # a function or class, after the classes around it. The top level has none.


class Token(NamedTuple):
    """A name, a number, an operator or a string, and its offsets in the text."""

    word: str  # a string is in double quotes
    start: int
    end: int  # after its annotation, if it has one
    depth: int  # of the brackets around it


@dataclass(frozen=True, slots=True)
class TextStatement:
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
        """Its words without the parentheses that only group, since formatters add and remove those."""
        return _gist_of(self.text)

    @property
    def keyword(self) -> str:
        """The keyword or the @ that it starts with, `async` apart. It is empty if there is none."""
        word = self._words_after_async[0]
        return word if keyword.iskeyword(word) or word == "@" else ""

    @property
    def defines(self) -> str | None:
        words = self._words_after_async
        return words[1] if words[0] in ("def", "class") and len(words) > 1 else None

    @property
    def assigns(self) -> str | None:
        return self.words[0] if self.words[1:2] == ("=",) else None

    @property
    def is_import(self) -> bool:
        return self.keyword in ("import", "from")

    @property
    def _words_after_async(self) -> tuple[str, ...]:
        words = self.words
        return words[1:] if words[0] == "async" and len(words) > 1 else words

    def indented(self, indent: str) -> str:
        """Return its text at another depth. The lines of a long string stay as they are."""
        strings = [token for token in tokens_of(self.text) if "\n" in token.word]

        def moved(match: re.Match[str]) -> str:
            in_string = any(one.start < match.start() < one.end for one in strings)
            return match[0] if in_string else indent

        return re.sub(rf"(?m)^{re.escape(self.indent)}(?=.)", moved, self.text)


class Module:
    """A file as blocks of statements: one for each function, each class body, and the top level."""

    def __init__(self, text: str) -> None:
        self.text = re.sub(r"\r\n?", "\n", text).removesuffix("\n") + "\n"
        self.statements = _statements(self.text)

    @cached_property
    def step(self) -> str:
        """One level of indentation."""
        return next((one.indent for one in self.statements if one.depth == 1), "    ")

    @cached_property
    def names(self) -> set[str]:
        """Every name that occurs, also within strings."""
        return set(re.findall(r"\w+", " ".join(" ".join(one.words) for one in self.statements)))

    @cached_property
    def blocks(self) -> dict[BlockName, list[TextStatement]]:
        """The statements by block. A definition inside a function, an `if` or a `try` is part of that."""
        blocks: dict[BlockName, list[TextStatement]] = defaultdict(list, {(): []})
        around: list[TextStatement] = []
        decorators: list[TextStatement] = []
        for statement in self.statements:
            if statement.keyword == "@":
                decorators.append(statement)
                continue
            around[statement.depth :] = [statement]
            name = []
            for outer in around:
                if defined := outer.defines:
                    name.append(defined)
                if outer.keyword != "class":
                    break
            blocks[tuple(name)] += [*decorators, statement]
            decorators = []
        return dict(blocks)

    @cached_property
    def imports(self) -> dict[str, str]:
        """For each name that the top level imports, a statement that imports only that."""
        found: dict[str, str] = {}
        for statement in self.blocks[()]:
            if statement.is_import and not statement.depth:
                with suppress(SyntaxError):
                    found.update(single_imports(ast.parse(statement.text).body[0]))
        return found

    def whole(self, name: BlockName) -> list[TextStatement]:
        """Return the statements of a block and of those in it, such as a class with its methods."""
        parts = (block for other, block in self.blocks.items() if other[: len(name)] == name)
        return sorted((one for block in parts for one in block), key=lambda one: one.first)


def single_imports(node: ast.AST) -> Iterator[tuple[str, str]]:
    """Yield each name that an import binds, with a statement that imports only that."""
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return
    start = ""
    if isinstance(node, ast.ImportFrom):
        start = f"from {'.' * node.level}{node.module or ''} "
    for alias in node.names:
        yield alias.asname or alias.name.partition(".")[0], f"{start}import {ast.unparse(alias)}\n"


def _statements(text: str) -> list[TextStatement]:
    statements: list[TextStatement] = []
    widths = [0]  # of the indentation of each open block
    comments, stop = "", 0
    for piece in _logical_lines(text):
        first, stop = stop, stop + piece.count("\n")
        words = words_of(piece)
        if not words and piece.strip() and stop > 2:  # the first two lines may name the encoding
            comments += piece
            continue
        if len(words) == 1 and words[0].endswith('"'):  # a docstring
            if statements and statements[-1].defines and statements[-1].stop == first:
                statements[-1] = replace(statements[-1], stop=stop, text=statements[-1].text + piece)
        elif words:
            indent = piece[: len(piece) - len(piece.lstrip())]
            width = len(indent.expandtabs())
            widths = [*(one for one in widths if one < width), width]
            first -= comments.count("\n")
            statements.append(TextStatement(first, stop, len(widths) - 1, indent, comments + piece))
        comments = ""
    return statements


def _logical_lines(text: str) -> Iterator[str]:
    """Cut the text at each line end outside brackets and strings."""
    start = depth = 0
    for match in _BRACKET_OR_LINE_END.finditer(text):
        depth += _NESTING.get(match["word"], 0)
        if match["word"] == "\n" and depth <= 0:
            yield text[start : match.end()]
            start, depth = match.end(), 0


def defined_name(line: str) -> str | None:
    """Return the name of the function or class that begins on this line."""
    match = _DEFINITION.match(line)
    return match[1] if match else None


def code_lines(text: str) -> list[str]:
    """Return every line, in its place, with comments and docstrings taken out."""

    def kept(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n") if match["remark"] else match[0]

    return _STRING_OR_REMARK.sub(kept, text.replace("\r\n", "\n")).split("\n")


def same_code(old: Iterable[str], new: Iterable[str]) -> bool:
    """Whether two runs of lines differ only in layout, quotes, comments and trailing commas."""

    def words(lines: Iterable[str]) -> list[str]:
        text = "".join(f"{line.strip()}\n" for line in lines)
        tokens = [token for token in _scan(text) if token.word != "\n"]
        return [token.word for token in _without_trailing_commas(tokens)]

    return words(old) == words(new)


def is_name(word: str) -> bool:
    return word.isidentifier() and not keyword.iskeyword(word)


@lru_cache(maxsize=2**16)
def tokens_of(text: str) -> tuple[Token, ...]:
    """Return the tokens of the first statement, without annotations and trailing commas."""
    tokens = []
    for token in _scan(text):
        if token.word != "\n":
            tokens.append(token)
        elif tokens and token.depth <= 0:
            break
    return tuple(_without_annotations(_without_trailing_commas(tokens)))


@lru_cache(maxsize=2**16)
def words_of(text: str) -> tuple[str, ...]:
    return tuple(token.word for token in tokens_of(text))


@lru_cache(maxsize=2**16)
def _gist_of(text: str) -> tuple[str, ...]:
    tokens = tokens_of(text)
    is_call: dict[int, bool] = {}  # by the depth of an open parenthesis
    kept = []
    for index, token in enumerate(tokens):
        if token.word == "(":
            is_call[token.depth] = _follows_a_value(tokens, index)
        if token.word not in ("(", ")") or is_call.get(token.depth):
            kept.append(token.word)
    return tuple(kept)


def _follows_a_value(tokens: Sequence[Token], index: int) -> bool:
    return index > 0 and (tokens[index - 1].word in (")", "]") or is_name(tokens[index - 1].word))


def _scan(text: str) -> Iterator[Token]:
    """Yield every token and line end."""
    depth = 0
    for match in _TOKEN.finditer(text):
        word = match["word"]
        if match["string"]:
            word = _plain_string(match["prefix"], match["string"])
        if word:
            step = _NESTING.get(word, 0)
            yield Token(word, *match.span(), min(depth, depth + step))
            depth += step


def _plain_string(prefix: str, string: str) -> str:
    """Write a string in the one way that does not depend on its quotes."""
    quotes = 3 if string.startswith(("'''", '"""')) else 1
    body = re.sub(r"\\(['\"])", r"\1", string[quotes:-quotes])
    return f'{prefix.lower().replace("u", "")}"{body}"'


def _without_trailing_commas(tokens: Sequence[Token]) -> list[Token]:
    """Drop each comma before a closing bracket, but for that of `(a,)`, which means something."""
    may_be_single: dict[int, bool] = {}  # by depth
    kept = []
    for index, token in enumerate(tokens):
        if _NESTING.get(token.word) == 1:
            may_be_single[token.depth + 1] = token.word == "(" and not _follows_a_value(tokens, index)
        elif token.word == ",":
            makes_a_tuple = may_be_single.pop(token.depth, False)
            closes = index + 1 < len(tokens) and _NESTING.get(tokens[index + 1].word) == -1
            if closes and not makes_a_tuple and tokens[index - 1].word not in ("(", "[", "{", ","):
                continue
        kept.append(token)
    return kept


def _without_annotations(tokens: Sequence[Token]) -> list[Token]:
    """Drop each annotation, and stretch the token before it over its text."""
    words = [token.word for token in tokens]
    is_def = "def" in words[:2]
    assigns = "=" in words and not keyword.iskeyword(words[0]) and words[0] not in ("match", "case")
    kept: list[Token] = []
    inside: int | None = None  # the depth of the annotation that is being passed over
    for token in tokens:
        if inside is not None:
            if token.depth > inside or (token.depth == inside and token.word not in (",", "=", ":")):
                kept[-1] = kept[-1]._replace(end=token.end)
                continue
            inside = None
        begins = token.word == "->"
        if token.word == ":" and token.depth == 1:  # after a parameter
            begins = is_def and len(kept) > 1 and kept[-2].word in ("(", ",", "*", "**")
        elif token.word == ":" and token.depth == 0:  # after a target, such as `self.total`
            begins = assigns and len(kept) < 4 and all(one.word != "=" for one in kept)
        if begins:
            inside = token.depth
        else:
            kept.append(token)
    return kept
