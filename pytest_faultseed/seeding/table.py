"""The adapter to mutmut's operator table, which is internal to mutmut. A contract test holds it."""

from __future__ import annotations

import importlib
import importlib.util
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from importlib.machinery import SourceFileLoader
from itertools import islice
from pathlib import Path
from typing import Any

import libcst

from pytest_faultseed.seeding.matchers import STAND_IN

Operator = Callable[[Any], Iterable[libcst.CSTNode]]

_MODULE = "mutmut.mutation.mutators"
_MATCHERS_IMPORT = "\nimport libcst.matchers as m\n"
_STRING_OPERATORS = ("string.wrap", "string.lower", "string.upper")
_NAMES = {
    "operator_arg_removal": ("argument.removal",),
    "operator_assignment": ("assignment",),
    "operator_augmented_assignment": ("assignment.augmented",),
    "operator_dict_arguments": ("argument.keyword",),
    "operator_if_exp": ("if_expression",),
    "operator_keywords": ("keyword",),
    "operator_lambda": ("lambda",),
    "operator_match": ("match",),
    "operator_name": ("name",),
    "operator_number": ("number",),
    "operator_remove_unary_ops": ("operator.unary",),
    "operator_string": _STRING_OPERATORS,  # one function for all three in the older versions
    "operator_string_lower": ("string.lower",),
    "operator_string_upper": ("string.upper",),
    "operator_string_wrap": ("string.wrap",),
    "operator_swap_op": ("operator",),
    "operator_symmetric_string_methods_swap": ("string.method.swap",),
    "operator_unsymmetrical_string_methods_swap": ("string.method.swap",),
}


def _operators_module() -> dict[str, Any]:
    """A private copy of mutmut's module, without the package around it and libcst's slow matchers."""
    package = importlib.util.find_spec("mutmut")
    path = Path((package and package.origin) or "").parent / "mutation" / "mutators.py"
    source = SourceFileLoader(_MODULE, str(path)).get_source(_MODULE) if path.is_file() else None
    if source and _MATCHERS_IMPORT in source and set(re.findall(r"\bm\.(\w+)", source)) <= _KNOWN:
        namespace: dict[str, Any] = {"__name__": _MODULE, "m": STAND_IN}
        exec(compile(source.replace(_MATCHERS_IMPORT, "\n\n"), path, "exec", dont_inherit=True), namespace)
        return namespace
    return vars(importlib.import_module(_MODULE))


def _by_name(module: dict[str, Any]) -> dict[str, list[tuple[type, Operator]]]:
    table: dict[str, list[tuple[type, Operator]]] = {}
    for kind, *_, function in module["mutation_operators"]:
        for name in _NAMES.get(function.__name__, ()):
            table.setdefault(name, []).append((kind, function))
    return table


_KNOWN = {*vars(STAND_IN), "group"}  # `m` also names a regular expression's match there
_MUTATORS = _operators_module()
_TABLE = _by_name(_MUTATORS)
_parse = lru_cache(maxsize=64)(libcst.parse_statement)
_PRINTER = libcst.parse_module("")  # also loads the native parser now

SWAPPED_METHODS = frozenset(
    old
    for swaps in ("supported_symmetric_str_methods_swap", "supported_unsymmetrical_str_methods_swap")
    for old, _ in _MUTATORS[swaps]
)


@lru_cache(maxsize=4096)
def mutate(snippet: str, operator: str, index: int) -> str | None:
    """The statement `snippet` after the operator's mutation number `index`, if it has that many."""
    try:
        statement = _parse(snippet)
        for node, mutated in islice(_mutations(statement, operator), index, None):
            return _PRINTER.code_for_node(statement.deep_replace(node, mutated))
    except (libcst.ParserSyntaxError, libcst.CSTValidationError, ValueError):
        pass  # such as 1e999 + 1, which has no literal
    return None


def _mutations(statement: libcst.CSTNode, operator: str) -> Iterator[tuple[libcst.CSTNode, libcst.CSTNode]]:
    for node in _nodes(statement):
        for kind, function in _TABLE.get(operator, ()):
            for mutated in function(node) if isinstance(node, kind) else ():
                if operator not in _STRING_OPERATORS or _string_operator(node, mutated) == operator:
                    yield node, mutated


def _nodes(node: libcst.CSTNode) -> Iterator[libcst.CSTNode]:
    yield node
    for child in node.children:
        yield from _nodes(child)


def _string_operator(old: Any, new: Any) -> str:
    if new.raw_value == f"XX{old.raw_value}XX":
        return "string.wrap"
    lowered = any(
        before != after == before.lower()[0] for before, after in zip(old.value, new.value, strict=False)
    )
    return "string.lower" if lowered else "string.upper"
