"""Python source without what a formatter may change. It goes by patterns, since old code may not parse.

The tokens of one statement, without what a formatter or a type checker's user may change.

Old code may not parse, so this goes by patterns.

A module as lists of statements: one for each function, each class body, and the top level.
"""

from __future__ import annotations

import keyword
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from typing import NamedTuple

_DEFINITION = re.compile(r"[ \t]*(?:class|(?:async[ \t]+)?def)[ \t]+(\w+)")
_LONG_STRING = r"'''[^'\\]*(?:(?:\\.|'(?!''))[^'\\]*)*'''|" r'"""[^"\\]*(?:(?:\\.|"(?!""))[^"\\]*)*"""'
_SHORT_STRING = r"'[^'\\\n]*(?:\\.[^'\\\n]*)*'|" r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"'
STRING = f"{_LONG_STRING}|{_SHORT_STRING}"
_STRING_OR_REMARK = re.compile(
    rf"(?P<remark>#[^\n]*|^[ \t]*[rRuU]?(?:{_LONG_STRING})(?=[ \t]*$))|{STRING}",
    re.MULTILINE | re.DOTALL,
)
_UNICODE_PREFIX = re.compile(r"\b[uU](?=['\"])")
_WORD = re.compile(r"\w+|[^\s\w(),'\"\\]")


def defined_name(line: str) -> str | None:
    """Of the function or class that begins on this line."""
    match = _DEFINITION.match(line)
    return match[1] if match else None


def code_lines(text: str) -> list[str]:
    """Every line, in its place, with comments and docstrings taken out."""

    def kept(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n") if match["remark"] else match[0]

    return _STRING_OR_REMARK.sub(kept, text.replace("\r\n", "\n")).split("\n")


def words(code: str) -> str:
    """Names, numbers and operators with a space between them, and no quotes, commas or parentheses."""
    return " ".join(_WORD.findall(_UNICODE_PREFIX.sub("", code)))


def without_layout(code: str) -> str:
    """Stricter than `words`: an edit that leaves this the same changed only the looks."""
    return re.sub(r",(?=[)\]}])", "", re.sub(r"\\$|\s", "", code, flags=re.MULTILINE)).replace("'", '"')


def is_fragment(code: str) -> bool:
    """Whether it is part of a wrapped statement, which a formatter may have joined since."""
    unbalanced = sum(map(code.count, "([{")) != sum(map(code.count, ")]}"))
    return unbalanced or re.search(r"^\s*(and\b|or\b|[-+*/|&%.])|([,\\]|\band|\bor)\s*$", code) is not None


_TOKEN = re.compile(
    rf"#[^\n]*|\\\n|(?P<prefix>[a-zA-Z]{{0,2}})(?P<string>{STRING})"
    r"|(?P<word>\w+|->|\*\*=?|//=?|<<=?|>>=?|[-+*/%&|^@<>=!:]=|\S|\n)",
    re.DOTALL,
)
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Token(NamedTuple):
    word: str
    start: int
    end: int  # after its annotation, if it has one
    depth: int  # of the brackets around it


@lru_cache(maxsize=2**16)
def tokens_of(text: str) -> tuple[Token, ...]:
    """Up to the end of the first statement."""
    return tuple(_without_annotations(list(_without_trailing_commas(list(_scan(text))))))


@lru_cache(maxsize=2**16)
def words_of(text: str) -> tuple[str, ...]:
    return tuple(token.word for token in tokens_of(text))


@lru_cache(maxsize=2**16)
def gist_of(text: str) -> tuple[str, ...]:
    """The words without the parentheses that only group, since formatters add and remove those."""
    tokens, calls = tokens_of(text), {}
    kept = []
    for index, token in enumerate(tokens):
        if token.word == "(":
            calls[token.depth] = _follows_a_value(tokens, index)
        if token.word not in "()" or calls.get(token.depth):
            kept.append(token.word)
    return tuple(kept)


def is_name(word: str) -> bool:
    return word.isidentifier() and not keyword.iskeyword(word)


def _follows_a_value(tokens: Sequence[Token], index: int) -> bool:
    return index > 0 and (tokens[index - 1].word in ")]" or is_name(tokens[index - 1].word))


def _scan(text: str) -> Iterator[Token]:
    depth, begun = 0, False
    for match in _TOKEN.finditer(text):
        word = _plain_string(match["prefix"], match["string"]) if match["string"] else match["word"]
        if word == "\n" and begun and depth <= 0:
            return
        if word and word != "\n":
            begun, step = True, _NESTING.get(word, 0)
            yield Token(word, *match.span(), min(depth, depth + step))
            depth += step


def _plain_string(prefix: str, string: str) -> str:
    quotes = 3 if string[:3] in ("'" * 3, '"' * 3) else 1
    body = re.sub(r"\\(['\"])", r"\1", string[quotes:-quotes])
    return f'{prefix.lower().replace("u", "")}"{body}"'


def _without_trailing_commas(tokens: Sequence[Token]) -> Iterator[Token]:
    """Only the comma of `(a,)` means something."""
    may_be_single: dict[int, bool] = {}  # by depth
    for index, token in enumerate(tokens):
        if _NESTING.get(token.word) == 1:
            may_be_single[token.depth + 1] = token.word == "(" and not _follows_a_value(tokens, index)
        elif token.word == ",":
            closes = index + 1 < len(tokens) and _NESTING.get(tokens[index + 1].word) == -1
            if not may_be_single.pop(token.depth, False) and closes and tokens[index - 1].word not in "([{,":
                continue
        yield token


def _without_annotations(tokens: Sequence[Token]) -> list[Token]:
    words = [token.word for token in tokens]
    is_def = "def" in words[:2]
    assigns = "=" in words and not keyword.iskeyword(words[0]) and words[0] not in ("match", "case")
    kept: list[Token] = []
    inside: int | None = None  # the depth of the annotation that is being passed over
    for token in tokens:
        if inside is not None and (
            token.depth > inside or (token.depth == inside and token.word not in ",=:")
        ):
            kept[-1] = kept[-1]._replace(end=token.end)
            continue
        of_parameter = (
            is_def and token.depth == 1 and len(kept) > 1 and kept[-2].word in ("(", ",", "*", "**")
        )
        of_target = (
            assigns and token.depth == 0 and all(one.word != "=" for one in kept[:4]) and len(kept) < 4
        )
        begins = token.word == "->" or (token.word == ":" and (of_parameter or of_target))
        inside = token.depth if begins else None
        if not begins:
            kept.append(token)
    return kept


def renamed(text: str, names: Mapping[str, str]) -> str:
    for token in reversed(tokens_of(text)):
        if token.word in names:
            text = text[: token.start] + names[token.word] + text[token.start + len(token.word) :]
    return text


def swapped(before: str, today: str) -> str:
    """The code of `before` between the comments of `today`."""
    old, now = tokens_of(before), tokens_of(today)
    return today[: now[0].start] + before[old[0].start : old[-1].end] + today[now[-1].end :]


def merged(before: str, after: str, today: str) -> str | None:
    """`today` with the change from `before` to `after` taken back. None if a later change overlaps it."""
    old, fixed, now = tokens_of(before), words_of(after), tokens_of(today)
    places = {-1: -1, len(fixed): len(now)}
    for start, there, size in SequenceMatcher(None, fixed, words_of(today)).get_matching_blocks():
        places.update(zip(range(start, start + size), range(there, there + size), strict=True))
    text, expected = today, list(words_of(today))
    for kind, first, stop, old_first, old_stop in SequenceMatcher(
        None, fixed, words_of(before)
    ).get_opcodes()[::-1]:
        if kind == "equal":
            continue
        needed = range(first, stop) or range(first - 1, first + 1)
        if any(
            index not in places or places[index] - index != places[needed[0]] - needed[0] for index in needed
        ):
            return None
        at, restored = places[first], old[old_first:old_stop]
        piece = before[restored[0].start : restored[-1].end] if restored else ""
        start = now[at - 1].end if at else now[0].start
        gap = before[old[old_first - 1].end : restored[0].start] if restored and old_first else ""
        if first < stop and restored and "\n" in gap + today[start : now[at].start]:
            gap = today[start : now[at].start]
        end = now[at + stop - first - 1].end if first < stop else start
        if not restored and re.match(r"\w", text[end : end + 1]):
            start = now[at].start  # the next word takes the place of those that go
        text = text[:start] + gap + piece + text[end:]
        expected[at : at + stop - first] = (token.word for token in restored)
    # Words may have run together, or a line break may have come to lie outside the brackets.
    return text if list(words_of(text)) == expected else None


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
