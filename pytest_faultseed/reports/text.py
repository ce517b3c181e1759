"""Users' text and numbers, made fit to show."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable


class Code(str):
    """Users' text within a sentence, such as a test's name. It is set as code where a format can."""

    __slots__ = ()


Sentence = tuple[str, ...]  # its pieces, of which some may be `Code`


def visible(text: str, keep: str = "") -> str:
    """Spell out what a terminal or a browser would act on or hide: controls, direction marks, surrogates."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or char in keep else ascii(char)[1:-1] for char in text)


def encodable(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)


def clip(text: str, length: int) -> str:
    """Shorten in the middle, since the end of a path or a test id says as much as its start."""
    if len(text) <= length:
        return text
    tail = (length - 3) // 2
    return f"{text[: length - 3 - tail]}...{text[len(text) - tail :]}"


def distinct(sentences: Iterable[str | None]) -> list[str]:
    return [sentence for sentence in dict.fromkeys(sentences) if sentence]


def count(amount: int, noun: str) -> str:
    plural = "es" if noun.endswith("x") else "s"
    return f"{amount} {noun}{'' if amount == 1 else plural}"


def number(value: float | None) -> str:
    """One decimal below 10, and never a false 0."""
    if value is None or not math.isfinite(value):
        return "unbounded"
    if value == int(value) or abs(value) >= 10:
        return f"{value:.0f}" if abs(value) < 1e15 else f"{value:.1e}"
    return f"{value:.1f}" if abs(value) >= 0.1 else f"{value:.1g}"


def about(value: float | None) -> str:
    """For a figure that is good to a factor of 2 at best: whole from 1 up."""
    return number(round(value) if value and 1 <= value < math.inf else value)


def percent(part: int, whole: int) -> str:
    """Never a false 0% or 100%."""
    share, decimals = 100 * part / whole, 0
    while 0 < part < whole and round(share, decimals) in (0, 100):
        decimals += 1
    return f"{share:.{decimals}f}%"


def level(confidence: float) -> str:
    return f"{100 * confidence:.12g}%"


def inert(line: str) -> str:
    """Runners take ##[...] anywhere, and :: at the start of a line, for commands."""
    return re.sub(r"^( *)::", r"\1\\x3a:", re.sub(r"(##\w*)\[", r"\1\\x5b", visible(line)))


def inert_json(text: str) -> str:
    """The same value. In JSON a # can only stand inside a string, where it may be escaped."""
    return text.replace("##", "#\\u0023")


def moment(started: str) -> str:
    """A time of the run file, to the minute."""
    return f"{started[:10]} {started[11:16]} UTC"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
