"""The tokens of one statement, without what a formatter or a type checker's user may change.

Old code may not parse, so this goes by patterns.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

from pytest_faultseed.faults.history.wording import STRING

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
