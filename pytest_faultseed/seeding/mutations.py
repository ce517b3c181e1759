"""The adapter to mutmut's operators, and the places where they may apply.

The operators are internal to mutmut, so a contract test holds them. The places are found with `ast`, which is
far quicker than libcst. A slot is room for one mutation: every mutation has one, and a few prove empty.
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

from pytest_faultseed.seeding.syntax import BLOCKS, DEFINITIONS, Span, Text, string_pieces

Slot = tuple[Any, str, int, Span | None]
"""A node, an operator, the number of its mutation there, and the token if only that is mutated."""

_Operator = Callable[[Any], Iterable[libcst.CSTNode]]

_MODULE = "mutmut.mutation.mutators"
_MATCHERS_IMPORT = "\nimport libcst.matchers as m\n"
_MATCHED_KINDS = "Attribute AugAssign BinaryOperation BooleanOperation ComparisonTarget Lambda UnaryOperation"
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

_NAME = "deepcopy"  # the one identifier that mutmut replaces
_NAME_FIELDS: dict[type, str] = {ast.Name: "id", ast.Attribute: "attr", ast.arg: "arg", ast.keyword: "arg"}
_NAME_FIELDS |= dict.fromkeys((ast.alias, *DEFINITIONS), "name")
_PLAIN_FIELD = re.compile(rf"(?:(?!True|False|{_NAME})[^\W\d]\w*\b\.?)+")  # of an f-string; it has no slots
_TEMPLATES = {ast.JoinedStr, getattr(ast, "TemplateStr", ast.JoinedStr)}
_KEYWORDS = (ast.Is, ast.IsNot, ast.In, ast.NotIn)
# The operators, and the numbers of their mutations, that every node of a kind has.
_ALWAYS: dict[type, list[tuple[str, int]]] = {
    ast.BinOp: [("operator", 0)],
    ast.IfExp: [("if_expression", 0), ("if_expression", 1)],
    ast.Lambda: [("lambda", 0)],
    ast.Assign: [("assignment", 0)],
    ast.AugAssign: [("assignment.augmented", 0), ("operator", 0)],
    ast.Break: [("keyword", 0)],
    ast.Continue: [("keyword", 0)],
}
_VARYING = {ast.Compare, ast.BoolOp, ast.UnaryOp, ast.AnnAssign, ast.Match}  # theirs depend on the node
_NOT_SEEDED = {*BLOCKS, "annotation", "returns", "type_params", "type_comment"}
_NOT_NODES = {"ctx", "op", "ops", "id", "attr", "arg", "name", "asname", "kind", "module", "level"}
_NOT_NODES |= {"simple", "is_async", "conversion", "rest", "kwd_attrs", "is_lazy"}
_LEAVES = ("Constant", "JoinedStr", "TemplateStr", "MatchSingleton", "Global", "Nonlocal", "TypeAlias")


class _Matcher:
    """The little of `libcst.matchers` that mutmut's operators use.

    The real module builds a dataclass for every kind of node, which would add 0.3 s to each run.
    """

    def __init__(self, accepts: Callable[[object], bool]) -> None:
        self.accepts = accepts

    def __or__(self, other: _Matcher) -> _Matcher:
        return _Matcher(lambda node: self.accepts(node) or other.accepts(node))


def _matches(node: object, wanted: object) -> bool:
    if isinstance(wanted, _Matcher):
        return wanted.accepts(node)
    return node == wanted


def _matcher_of(kind: type, **fields: object) -> _Matcher:
    def accepts(node: object) -> bool:
        return isinstance(node, kind) and all(_matches(getattr(node, name), fields[name]) for name in fields)

    return _Matcher(accepts)


_MATCHERS = SimpleNamespace(
    matches=_matches,
    DoNotCare=partial(_matcher_of, object),
    Name=lambda value: _matcher_of(libcst.Name, value=value),
    **{kind: partial(_matcher_of, getattr(libcst, kind)) for kind in _MATCHED_KINDS.split()},
)


def _load_mutators() -> dict[str, Any]:
    """Return the names in mutmut's module of operators, if possible without libcst's slow matchers."""
    package = importlib.util.find_spec("mutmut")
    path = Path((package and package.origin) or "").parent / "mutation" / "mutators.py"
    source = None
    if path.is_file():
        source = SourceFileLoader(_MODULE, str(path)).get_source(_MODULE)
    known = {*vars(_MATCHERS), "group"}  # `m` also names a regular expression's match there
    if source and _MATCHERS_IMPORT in source and set(re.findall(r"\bm\.(\w+)", source)) <= known:
        namespace: dict[str, Any] = {"__name__": _MODULE, "m": _MATCHERS}
        exec(compile(source.replace(_MATCHERS_IMPORT, "\n\n"), path, "exec", dont_inherit=True), namespace)
        return namespace
    return vars(importlib.import_module(_MODULE))


def _operators_by_name(mutators: dict[str, Any]) -> dict[str, list[tuple[type, _Operator]]]:
    """Return mutmut's functions for each operator, with the kind of node that each takes."""
    table: dict[str, list[tuple[type, _Operator]]] = {}
    for kind, *_, function in mutators["mutation_operators"]:
        for name in _NAMES.get(function.__name__, ()):
            table.setdefault(name, []).append((kind, function))
    return table


_MUTATORS = _load_mutators()
_OPERATORS = _operators_by_name(_MUTATORS)
_SWAPPED_METHODS = frozenset(
    old
    for swaps in ("supported_symmetric_str_methods_swap", "supported_unsymmetrical_str_methods_swap")
    for old, _ in _MUTATORS[swaps]
)
_PRINTER = libcst.parse_module("")  # also loads the native parser now
_parse = lru_cache(maxsize=64)(libcst.parse_statement)


@lru_cache(maxsize=4096)
def mutate(snippet: str, operator: str, index: int) -> str | None:
    """Return the statement `snippet` after the operator's mutation number `index`, if it has that many."""
    try:
        statement = _parse(snippet)
        for node, mutated in islice(_mutations(statement, operator), index, None):
            return _PRINTER.code_for_node(statement.deep_replace(node, mutated))
    except (libcst.ParserSyntaxError, libcst.CSTValidationError, ValueError):
        pass  # such as 1e999 + 1, which has no literal
    return None


def _mutations(node: libcst.CSTNode, operator: str) -> Iterator[tuple[libcst.CSTNode, libcst.CSTNode]]:
    """Yield each node at or below this one with each thing that the operator makes of it."""
    for kind, function in _OPERATORS.get(operator, ()):
        if isinstance(node, kind):
            for mutated in function(node):
                if operator not in _STRING_OPERATORS or _string_operator(node, mutated) == operator:
                    yield node, mutated
    for child in node.children:
        yield from _mutations(child, operator)


def _string_operator(old: Any, new: Any) -> str:
    """Return the name of the operator that made one string of the other."""
    if new.raw_value == f"XX{old.raw_value}XX":
        return "string.wrap"
    for before, after in zip(old.value, new.value, strict=False):
        if after != before and after == before.lower()[0]:
            return "string.lower"
    return "string.upper"


def _child_fields(kind: type[ast.AST]) -> tuple[str, ...]:
    """Return the fields of a kind of node in which there may be slots."""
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
    """Return the slots of a statement, without those of its blocks. The order is the same everywhere.

    This sees every node of a project, so it compares types and fills lists, which is the quickest way.
    """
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
        if kind is ast.Constant or kind is ast.MatchSingleton:
            _add_constant(node, source, found, waiting)
        elif kind is ast.Call:
            _add_call(node, found)
        elif kind in _ALWAYS:
            for operator, index in _ALWAYS[kind]:
                found.append((node, operator, index, None))
        elif kind in _NAME_FIELDS:
            if getattr(node, _NAME_FIELDS[kind]) == _NAME:
                _add_name(node, source, found)
        elif kind in _VARYING:
            _add_varying(node, found)
        elif kind in _TEMPLATES:
            _add_pieces(node, source, found, waiting)
        for name in _CHILD_FIELDS.get(kind, ()):
            child = getattr(node, name)
            if type(child) is list:
                waiting += child
            elif child is not None:
                waiting.append(child)
    return found


def _add_constant(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    kind = type(node.value)
    if kind is bool:
        found.append((node, "name", 0, None))
    elif kind is int or kind is float or kind is complex:
        found.append((node, "number", 0, None))
    elif (
        kind is str
        and node.lineno == node.end_lineno
        and node.end_col_offset - node.col_offset == len(node.value) + 2
    ):
        _add_string(node, node.value, None, found)  # nothing but two quotes around the value
    elif kind is str or kind is bytes:
        _add_pieces(node, source, found, waiting)


def _add_pieces(node: Any, source: Text, found: list[Slot], waiting: list[Any]) -> None:
    """Add the slots of a string's plain literals to `found`, and the expressions in it to `waiting`."""
    plain, fields = string_pieces(source.text, source.span(node))
    for span in plain:
        _add_string(node, source[span], span, found)
    for span in fields:
        if not _PLAIN_FIELD.fullmatch(source[span]):
            with suppress(SyntaxError, MemoryError):  # one more bracket may be too deep for the parser
                waiting.append(source.parse_expression(span))


def _add_string(node: Any, text: str, span: Span | None, found: list[Slot]) -> None:
    found.append((node, "string.wrap", 0, span))
    if text != text.lower():
        found.append((node, "string.lower", 0, span))
    if text != text.upper():
        found.append((node, "string.upper", 0, span))


def _add_call(node: ast.Call, found: list[Slot]) -> None:
    count = len(node.args) + len(node.keywords)  # each may become None
    if count > 1:
        count *= 2  # or be dropped
    for index in range(count):
        found.append((node, "argument.removal", index, None))
    function = node.func
    if type(function) is ast.Attribute and function.attr in _SWAPPED_METHODS:
        found.append((node, "string.method.swap", 0, None))
    elif type(function) is ast.Name and function.id == "dict":
        found += [(node, "argument.keyword", index, None) for index in range(len(node.keywords))]


def _add_name(node: Any, source: Text, found: list[Slot]) -> None:
    search = source.text.rfind if type(node) is ast.Attribute else source.text.find
    start = search(_NAME, *source.span(node))
    if start >= 0:
        found.append((node, "name", 0, (start, start + len(_NAME))))


def _add_varying(node: Any, found: list[Slot]) -> None:
    if type(node) is ast.Compare:
        for index, op in enumerate(node.ops):
            found.append((node, "keyword" if type(op) in _KEYWORDS else "operator", index, None))
    elif type(node) is ast.BoolOp:
        found += [(node, "operator", index, None) for index in range(len(node.values) - 1)]
    elif type(node) is ast.UnaryOp:
        if isinstance(node.op, ast.UAdd | ast.USub):
            found.append((node, "operator", 0, None))
        elif type(getattr(node.operand, "op", None)) is not type(node.op):  # `not not x` has one mutation
            found.append((node, "operator.unary", 0, None))
    elif type(node) is ast.AnnAssign and node.value:
        found.append((node, "assignment", 0, None))
    elif type(node) is ast.Match:
        found += [(node, "match", index, None) for index in range(len(node.cases))]
