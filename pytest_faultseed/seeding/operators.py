"""The names of the operators. They are mutmut 3.10's, whichever version is installed."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable
from typing import Any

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
# The names that only mutmut 2 has, each as today's operator and the syntax that it was for.
OLD_TYPES: dict[str, tuple[str, type] | None] = {
    "and_test": ("operator", ast.And),
    "or_test": ("operator", ast.Or),
    "lambdef": ("lambda", ast.Lambda),
    "expr_stmt": ("assignment", ast.Assign),
    "annassign": ("assignment", ast.AnnAssign),
    "decorator": None,  # no operator removes a decorator any more,
    "fstring": None,  # or changes the text of an f-string
}


def operators_named(names: Iterable[str]) -> frozenset[str]:
    """As in mutmut, a name covers those below it: `string` is every `string.*`."""
    prefixes = tuple(f"{name}." for name in names)
    return frozenset(operator for operator in OPERATORS if f"{operator}.".startswith(prefixes))


def disabled_by(names: Iterable[str]) -> Callable[[Any, str], bool] | None:
    """Whether the names cover an operator at a node. None if they cover nothing."""
    names = list(names)
    operators, old = operators_named(names), set(filter(None, map(OLD_TYPES.get, names)))

    def is_disabled(node: Any, operator: str) -> bool:
        return operator in operators or (operator, type(getattr(node, "op", node))) in old

    return is_disabled if operators or old else None
