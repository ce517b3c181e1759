"""The pieces of a string literal.

`ast` joins adjacent literals, and before Python 3.12 it misplaces the expressions in f-strings.
"""

from __future__ import annotations

import re

from pytest_faultseed.seeding.text import Span

LITERAL = (
    r'''"""[^"\\]*(?:(?:\\[\s\S]|"(?!""))[^"\\]*)*"""|"[^"\\\n]*(?:\\[\s\S][^"\\\n]*)*"|'''
    r"""'''[^'\\]*(?:(?:\\[\s\S]|'(?!''))[^'\\]*)*'''|'[^'\\\n]*(?:\\[\s\S][^'\\\n]*)*'"""
)
_LITERAL = re.compile(LITERAL)
_OPENING = r"""(?P<prefix>(?<!\w)[A-Za-z]{1,2})?(?P<quote>"{3}|'{3}|"|')"""
_NEXT_LITERAL = re.compile(rf"#.*|{_OPENING}")
_IN_TEMPLATE = re.compile(r"""\\N\{|\\[^{}]|[{}"']""")
_IN_FIELD = re.compile(rf"#.*|{_OPENING}|[=!<>]=|[][(){{}}:!=]")


def pieces(text: str, span: Span) -> tuple[list[Span], list[Span]]:
    """The plain literals that are not triple-quoted, and the expressions in the f-strings."""
    plain: list[Span] = []
    fields: list[Span] = []
    at, end = span
    while at < end and (opening := _NEXT_LITERAL.search(text, at, end)):
        at = _skip_literal(text, opening, fields)
        if opening["quote"] in ("'", '"') and not _is_template(opening):
            plain.append((opening.start(), at))
    return plain, fields


def _is_template(opening: re.Match[str]) -> bool:
    return (opening["prefix"] or "").lower().strip("r") in ("f", "t")


def _skip_literal(text: str, opening: re.Match[str], fields: list[Span]) -> int:
    if not opening["quote"]:  # a comment
        return opening.end()
    if _is_template(opening):
        return _skip_template(text, opening.end(), opening["quote"], "r" in opening["prefix"].lower(), fields)
    literal = _LITERAL.match(text, opening.start("quote"))
    return literal.end() if literal else opening.end()


def _skip_template(text: str, at: int, closing: str, raw: bool, fields: list[Span]) -> int:
    """Skip the rest of an f-string, or of a format specification, which closes with a brace."""
    while found := _IN_TEMPLATE.search(text, at):
        at = found.end()
        if text.startswith(closing, found.start()):
            return found.start() + len(closing)
        if found[0] == "{" or (raw and found[0] == "\\N{"):
            if closing != "}" and text.startswith("{", at):
                at += 1
            else:
                end = _expression_end(text, at)
                fields.append((at, end))
                at = _skip_template(text, end, "}", raw, fields)
    return len(text)


def _expression_end(text: str, at: int) -> int:
    depth = 0
    while found := _IN_FIELD.search(text, at):
        if not depth and found[0] in ("}", ":", "!", "="):
            return found.start()
        depth += (found[0] in ("(", "[", "{")) - (found[0] in (")", "]", "}"))
        at = _skip_literal(text, found, [])
    return len(text)
