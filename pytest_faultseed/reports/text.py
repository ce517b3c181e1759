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
    """Spell out the characters that the encoding lacks."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def clip(text: str, length: int) -> str:
    """Shorten in the middle, since the end of a path or a test id says as much as its start."""
    if len(text) <= length:
        return text
    tail = (length - 3) // 2
    return f"{text[: length - 3 - tail]}...{text[len(text) - tail :]}"


def distinct(sentences: Iterable[str | None]) -> list[str]:
    """Return each sentence once, without the empty ones."""
    return [sentence for sentence in dict.fromkeys(sentences) if sentence]


def count(amount: int, noun: str) -> str:
    """Put the amount before the noun, as in "1 fix" and "2 fixes"."""
    if amount != 1:
        noun += "es" if noun.endswith("x") else "s"
    return f"{amount} {noun}"


def number(value: float | None) -> str:
    """Format a figure, with one decimal below 10, and never as a false 0."""
    if value is None or not math.isfinite(value):
        return "unbounded"
    if abs(value) >= 1e15:
        return f"{value:.1e}"
    if value == int(value) or abs(value) >= 10:
        return f"{value:.0f}"
    return f"{value:.1f}" if abs(value) >= 0.1 else f"{value:.1g}"


def about(value: float | None) -> str:
    """Format a figure that is good to a factor of 2 at best: as a whole number from 1 up."""
    return number(round(value) if value and 1 <= value < math.inf else value)


def percent(part: int, whole: int) -> str:
    """Format a share, never as a false 0% or 100%."""
    share, decimals = 100 * part / whole, 0
    while 0 < part < whole and round(share, decimals) in (0, 100):
        decimals += 1
    return f"{share:.{decimals}f}%"


def level(confidence: float) -> str:
    return f"{100 * confidence:.12g}%"


def theta_range(theta: tuple[float, float]) -> str:
    low, high = theta
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def inert(line: str) -> str:
    """Escape what CI runners take for commands: ##[...] anywhere, and :: at the start of a line."""
    return re.sub(r"^( *)::", r"\1\\x3a:", re.sub(r"(##\w*)\[", r"\1\\x5b", visible(line)))


def inert_json(text: str) -> str:
    """Escape ## in JSON, which keeps its value: there a # can only stand inside a string."""
    return text.replace("##", "#\\u0023")


def moment(started: str) -> str:
    """Format a time of the run file, to the minute."""
    return f"{started[:10]} {started[11:16]} UTC"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
