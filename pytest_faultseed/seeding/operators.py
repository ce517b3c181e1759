"""The names of the operators. They are mutmut 3.10's, whichever version is installed."""

from __future__ import annotations

from collections.abc import Iterable

OPERATORS = (
    "argument.keyword",
    "argument.removal",
    "assignment",
    "assignment.augmented",
    "if_expression",
    "keyword",
    "lambda",
    "match",
    "name",
    "number",
    "operator",
    "operator.unary",
    "string.lower",
    "string.method.swap",
    "string.upper",
    "string.wrap",
)


def operators_named(names: Iterable[str]) -> frozenset[str]:
    """As in mutmut, a name covers those below it: `string` is every `string.*`."""
    prefixes = tuple(f"{name}." for name in names)
    return frozenset(operator for operator in OPERATORS if f"{operator}.".startswith(prefixes))
