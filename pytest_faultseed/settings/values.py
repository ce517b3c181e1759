"""Parsers for option values, shared by pytest's options, the settings files and the commands.

Each raises ValueError with what it expected.
"""

from __future__ import annotations

import errno
import math
import os
import re
from collections.abc import Callable
from typing import TypeVar

_Value = TypeVar("_Value")

METHODS = ("exact", "mills", "yip-unweighted", "yip-optimal", "removal-mle", "recapture-mle", "chao")
MOST_AUTO = 1000  # seeds, for --faultseed=auto


def positive(text: str) -> float:
    return _number(text, "a number above 0", lambda value: value > 0)


def not_negative(text: str) -> float:
    return _number(text, "a number, 0 or more", lambda value: value >= 0)


def limit_or_off(text: str) -> float | None:
    if text == "off":
        return None
    return _number(text, "a number, 0 or more, or off", lambda value: value >= 0)


def percent(text: str) -> float:
    """Parse 80 or 80%, and refuse 0.8, which is likely meant as a share."""
    value = _number(
        text.strip().removesuffix("%"), "a percentage from 0 to 100", lambda value: 0 <= value <= 100
    )
    if 0 < value < 1 and "%" not in text:  # taken at its word, it would pass nearly anything
        raise ValueError(
            f"expected a percentage, got {text!r}: write {100 * value:g}, or {value:g}% if you mean that"
        )
    return value


def or_off(parse: Callable[[str], _Value]) -> Callable[[str], _Value | None]:
    """Return a parser that also takes `off`, for None."""
    return lambda text: None if text == "off" else parse(text)


def seed_count(text: str) -> int | None:
    """Parse a number of seeds. `all` and `auto` give None."""
    if text == "auto":
        return None
    try:
        return count_or("all")(text)
    except ValueError:
        raise ValueError(f"expected a whole number from 1, or all, or auto, got {text!r}") from None


def past_count(text: str) -> int | None:
    """Parse a number of past fixes. `off` gives 0, and `all` None."""
    if text.strip() in ("0", "off"):
        return 0
    try:
        return count_or("all")(text)
    except ValueError:
        raise ValueError(f"expected a whole number, 0 or more, or all, got {text!r}") from None


def confidence(text: str) -> float:
    return _number(text, "a level between 0 and 1, such as 0.95", lambda value: 0 < value < 1)


def share(text: str) -> float:
    return _number(text, "a share from 0 to 1, such as 0.1", lambda value: 0 <= value <= 1)


def integer(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,40}", text.strip()):
        raise ValueError(f"expected a whole number, got {text!r}")
    return int(text)


def count_or(word: str) -> Callable[[str], int | None]:
    """Return a parser of whole numbers from 1 that also takes `word`, for None."""

    def parse(text: str) -> int | None:
        if text == word:
            return None
        if not re.fullmatch(r"0*[1-9][0-9]{0,11}", text.strip()):
            raise ValueError(f"expected a whole number from 1, or {word}, got {text!r}")
        return int(text)

    return parse


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}, got {text!r}")
        return text

    return parse


def theta(text: str) -> tuple[float, float]:
    """Parse LOW:HIGH, or one number for both."""
    try:
        ends = [positive(end) for end in text.split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ValueError(f"expected a number above 0, or LOW:HIGH such as 0.5:1, got {text!r}")
    return ends[0], ends[-1]


def shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError(f"expected K/N with K from 1 to N, such as 2/4, got {text!r}")
    return int(match[1]), int(match[2])


def pattern(text: str) -> str:
    try:
        re.compile(text)
    except Exception as error:  # also OverflowError, RecursionError, and warnings under -W error
        raise ValueError(f"expected a regular expression, got {_short(text)} ({error})") from error
    return text


def switch(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no", "1", "0"):
        raise ValueError(f"expected true or false, got {text!r}")
    return text.lower() in ("true", "yes", "1")


def text(given: str) -> str:
    """Refuse a blank, which is what `--option=$UNSET` gives. As a path it would be the current folder."""
    if not given.strip():
        raise ValueError("expected a value, got nothing. Give one, or leave this out.")
    return given


def path(given: str) -> str:
    """Accept any name that a file could have."""
    text(given)
    try:
        os.stat(given)
    except ValueError as error:  # such as a NUL
        raise ValueError(f"expected a path, got {_short(given)} ({error})") from None
    except OSError as error:
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            raise ValueError(f"expected a path, got {_short(given)} ({error.strerror})") from None
    return given


def address(given: str) -> str:
    """Accept HOST:PORT, where the port may be `*`; or a socket's path or @name; or none."""
    match = re.fullmatch(r"(\[[^\]/]+\]|[^\s:/\[\]]+):(\*|[0-9]{1,5})", text(given))
    if match and (match[2] == "*" or int(match[2]) < 65536):
        return given
    if given == "none" or given.startswith("@") or ("://" not in given and ("/" in given or os.sep in given)):
        return path(given)
    raise ValueError(
        f"expected HOST:PORT such as localhost:5432, a socket's path with a /, or none, got {_short(given)}"
    )


def _number(text: str, expected: str, accept: Callable[[float], bool]) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and accept(value)):
        raise ValueError(f"expected {expected}, got {text!r}")
    return value


def _short(text: str) -> str:
    if len(text) > 80:
        text = text[:77] + "..."
    return repr(text)
