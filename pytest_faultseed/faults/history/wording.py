"""Python source without what a formatter may change. It goes by patterns, since old code may not parse."""

from __future__ import annotations

import re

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
