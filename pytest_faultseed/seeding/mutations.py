"""The little of `libcst.matchers` that mutmut's operators use.

The real module builds a dataclass for every kind of node, which is over half of mutmut's import time.

The adapter to mutmut's operator table, which is internal to mutmut. A contract test holds it.

Where mutmut's operators may apply, found with `ast`, which is far quicker than libcst.

A slot is room for one mutation. Every mutation has exactly one slot, and a few slots prove empty.
"""

from __future__ import annotations

import ast
import importlib
import importlib.util
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from importlib.machinery import SourceFileLoader
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import libcst

from pytest_faultseed.seeding.syntax import BLOCKS, DEFINITIONS, Span, Text, pieces

_KINDS = "Attribute AugAssign BinaryOperation BooleanOperation ComparisonTarget Lambda UnaryOperation"


class _Matcher:
    def __init__(self, accepts: Callable[[object], bool]) -> None:
        self.accepts = accepts

    def __or__(self, other: _Matcher) -> _Matcher:
        return _Matcher(lambda node: self.accepts(node) or other.accepts(node))


def _matches(node: object, wanted: object) -> bool:
    return wanted.accepts(node) if isinstance(wanted, _Matcher) else node == wanted


def _node(kind: type, **fields: object) -> _Matcher:
    return _Matcher(
        lambda node: (
            isinstance(node, kind) and all(_matches(getattr(node, name), fields[name]) for name in fields)
        )
    )


STAND_IN = SimpleNamespace(
    matches=_matches,
    DoNotCare=lambda: _Matcher(lambda node: True),
    Name=lambda value: _node(libcst.Name, value=value),
    **{kind: partial(_node, getattr(libcst, kind)) for kind in _KINDS.split()},
)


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


Slot = tuple[Any, str, int, Span | None]
"""A node, an operator, the number of its mutation there, and the token if only that is mutated."""

_NAME = "deepcopy"  # the one identifier that mutmut replaces
_KEYWORDS = (ast.Is, ast.IsNot, ast.In, ast.NotIn)
_NOT_SEEDED = {*BLOCKS, "annotation", "returns", "type_params", "type_comment"}
_NOT_NODES = {"ctx", "op", "ops", "id", "attr", "arg", "name", "asname", "kind", "module", "level"}
_NOT_NODES |= {"simple", "is_async", "conversion", "rest", "kwd_attrs", "is_lazy"}
_LEAVES = ("Constant", "JoinedStr", "TemplateStr", "MatchSingleton", "Global", "Nonlocal", "TypeAlias")
_PLAIN_FIELD = re.compile(rf"(?:(?!True|False|{_NAME})[^\W\d]\w*\b\.?)+")


def _child_fields(kind: type[ast.AST]) -> tuple[str, ...]:
    if kind.__name__ in _LEAVES:
        return ()
    skipped = _NOT_NODES if issubclass(kind, ast.expr) else _NOT_NODES | _NOT_SEEDED
    return tuple(name for name in kind._fields if name not in skipped)


_CHILD_FIELDS = {
    kind: _child_fields(kind)
    for kind in vars(ast).values()
    if isinstance(kind, type) and issubclass(kind, ast.AST)
}


def slots(statement: ast.AST, source: Text) -> list[Slot]:
    """The slots of a statement, without those of the blocks inside it. The order is the same everywhere."""
    found: list[Slot] = []
    if type(statement) is ast.Expr and type(statement.value) is ast.Constant:  # a docstring
        return found
    waiting: list[Any] = [statement]
    for node in waiting:  # grows as it is read
        kind = type(node)
        if kind is ast.Name:  # these two are most of the nodes
            if node.id != _NAME:
                continue
        elif kind is ast.Attribute and node.attr != _NAME:
            waiting.append(node.value)
            continue
        if finder := _FINDERS.get(kind):
            finder(node, source, found, waiting)
        for name in _CHILD_FIELDS.get(kind, ()):
            child = getattr(node, name)
            if type(child) is list:
                waiting += child
            elif child is not None:
                waiting.append(child)
    return found


def _constant(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    kind = type(node.value)
    if (
        kind is str
        and node.lineno == node.end_lineno
        and node.end_col_offset - node.col_offset == len(node.value) + 2
    ):
        _literal(node, node.value, None, found)  # nothing but two quotes around the value
    elif kind is str or kind is bytes:
        _string(node, source, found, waiting)
    elif kind is bool:
        found.append((node, "name", 0, None))
    elif kind is int or kind is float or kind is complex:
        found.append((node, "number", 0, None))


def _string(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    plain, fields = pieces(source.text, source.span(node))
    for span in plain:
        _literal(node, source[span], span, found)
    for span in fields:
        if not _PLAIN_FIELD.fullmatch(source[span]):
            with suppress(SyntaxError, MemoryError):  # one more bracket may be too deep for the parser
                waiting.append(source.parse_expression(span))


def _literal(node: Any, text: str, span: Span | None, found: list[Slot]) -> None:
    found.append((node, "string.wrap", 0, span))
    if text != text.lower():
        found.append((node, "string.lower", 0, span))
    if text != text.upper():
        found.append((node, "string.upper", 0, span))


def _call(node: ast.Call, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    count = len(node.args) + len(node.keywords)
    for index in range(2 * count if count > 1 else count):  # None for each, and each dropped
        found.append((node, "argument.removal", index, None))
    function = node.func
    if type(function) is ast.Attribute and function.attr in SWAPPED_METHODS:
        found.append((node, "string.method.swap", 0, None))
    elif type(function) is ast.Name and function.id == "dict":
        found += [(node, "argument.keyword", index, None) for index in range(len(node.keywords))]


def _compare(node: ast.Compare, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    for index, op in enumerate(node.ops):
        found.append((node, "keyword" if type(op) in _KEYWORDS else "operator", index, None))


def _unary(node: ast.UnaryOp, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    if isinstance(node.op, ast.UAdd | ast.USub):
        found.append((node, "operator", 0, None))
    elif type(getattr(node.operand, "op", None)) is not type(node.op):  # `not not x` has one mutation
        found.append((node, "operator.unary", 0, None))


_Finder = Callable[[Any, Text, list[Slot], list[Any]], None]


def _identifier(field: str, last: bool = False) -> _Finder:
    def find(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
        if getattr(node, field) == _NAME:
            search = source.text.rfind if last else source.text.find
            if (start := search(_NAME, *source.span(node))) >= 0:
                found.append((node, "name", 0, (start, start + len(_NAME))))

    return find


def _once(*operators: str) -> _Finder:
    def find(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
        for operator in operators:
            found.append((node, operator, 0, None))

    return find


def _several(operator: str, count: Callable[[Any], int]) -> _Finder:
    def find(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
        found += [(node, operator, index, None) for index in range(count(node))]

    return find


_FINDERS: dict[type, _Finder] = {
    ast.Constant: _constant,
    ast.MatchSingleton: _constant,
    ast.JoinedStr: _string,
    getattr(ast, "TemplateStr", ast.JoinedStr): _string,
    ast.Call: _call,
    ast.Compare: _compare,
    ast.UnaryOp: _unary,
    ast.BinOp: _once("operator"),
    ast.BoolOp: _several("operator", lambda node: len(node.values) - 1),
    ast.IfExp: _several("if_expression", lambda node: 2),
    ast.Lambda: _once("lambda"),
    ast.Assign: _once("assignment"),
    ast.AnnAssign: _several("assignment", lambda node: node.value is not None),
    ast.AugAssign: _once("assignment.augmented", "operator"),
    ast.Break: _once("keyword"),
    ast.Continue: _once("keyword"),
    ast.Match: _several("match", lambda node: len(node.cases)),
    ast.Name: _identifier("id"),
    ast.Attribute: _identifier("attr", last=True),
    ast.arg: _identifier("arg"),
    ast.keyword: _identifier("arg"),
    **dict.fromkeys((ast.alias, *DEFINITIONS), _identifier("name")),
}
