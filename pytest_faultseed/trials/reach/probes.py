"""Sources compiled so that each statement marks a byte of a mapped file when it runs.

That costs far less than tracing. It also reaches where a tracer does not: into threads, forks and the
interpreter's hooks, and, as the file's cached bytecode, into any Python that a test starts.
"""

from __future__ import annotations

import ast
import marshal
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from pytest_faultseed.trials.runs.marks import NAME, OPENING
from pytest_faultseed.trials.runs.run import Probed

_SCOPES = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
_RESUMING = re.compile(rb"lambda|for|yield|await")  # most expressions need no look inside
# A module may have its own `exec` or `globals`.
_IF_WATCHING = """\
if {marks}[0]:
    __import__("builtins").exec({text!r}, {{"held": __import__("builtins").globals(), "marks": {marks}}})
"""


class Addition(NamedTuple):
    """Code for a run that watches values. It finds the module's globals as `held`, and the `marks`."""

    place: int  # in the module's body
    text: str


def with_probes(
    read: Callable[[str], bytes],
    sources: Iterable[str],
    first_slot: int,
    additions: Callable[[str], Sequence[Addition]],
) -> tuple[Probed, ...]:
    """Nothing, if one of them is too deeply nested for that."""
    found: list[Probed] = []
    try:
        for source in sources:
            found.append(_probed(source, read(source), first_slot, additions(source)))
            first_slot = found[-1].slots.stop
    except (RecursionError, SyntaxError):
        return ()
    return tuple(found)


def _probed(source: str, content: bytes, first_slot: int, additions: Sequence[Addition]) -> Probed:
    tree = ast.parse(content)
    statements, opening = list(tree.body), _opening_size(tree)
    _Inserter(first_slot, content).visit(tree)
    for place, text in additions:
        after = tree.body.index(statements[place - 1]) + 1 if place else opening
        tree.body[after:after] = ast.parse(_IF_WATCHING.format(marks=NAME, text=text)).body
    tree.body[opening:opening] = ast.parse(OPENING).body
    module = compile(tree, "", "exec", dont_inherit=True)
    slots = range(first_slot, first_slot + len(content.splitlines()) + 1)
    return Probed(source, slots, marshal.dumps(module))


class _Inserter(ast.NodeTransformer):
    """A line's slot is its number, counted from the file's first slot."""

    def __init__(self, first_slot: int, content: bytes) -> None:
        self._first_slot = first_slot
        self._may_resume = [bool(_RESUMING.search(line)) for line in content.splitlines()]

    def generic_visit(self, node: Any) -> Any:
        if isinstance(node, ast.expr) and not any(self._may_resume[node.lineno - 1 : node.end_lineno]):
            return node
        super().generic_visit(node)
        if isinstance(node, ast.expr):
            return self._resumed_later(node)
        for part in ("body", "orelse", "finalbody"):
            if statements := getattr(node, part, None):
                start = _opening_size(node) if part == "body" else 0
                statements[start:] = [new for old in statements[start:] for new in (self._mark(old), old)]
        if isinstance(node, ast.ClassDef):  # a metaclass may answer for any name, as an automatic enum does
            node.body.insert(_opening_size(node), ast.Global([NAME], **_place(node)))
        elif isinstance(node, ast.While) and not isinstance(node.test, ast.Constant):
            node.test = self._marking(node.test)
        elif isinstance(node, ast.ExceptHandler) and node.type:
            node.type = self._marking(node.type)
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.Constant:
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.Expr:
        super().generic_visit(node.value)  # nothing of this statement is left to run after a bare `yield`
        if isinstance(node.value, ast.Lambda | ast.GeneratorExp):
            node.value = self._resumed_later(node.value)
        return node

    def _resumed_later(self, node: ast.expr) -> ast.expr:
        """These can run in a later test than the start of their statement."""
        place = _place(node)
        if isinstance(node, ast.Lambda):
            node.body = self._marking(node.body)
        elif isinstance(node, ast.GeneratorExp):
            node.generators[-1].ifs.insert(0, self._marking(ast.Constant(True, **place)))
        elif isinstance(node, ast.Yield | ast.YieldFrom | ast.Await):
            both = ast.Tuple([node, self._marking(ast.Constant(None, **place))], ast.Load(), **place)
            return ast.Subscript(both, ast.Constant(0, **place), ast.Load(), **place)
        return node

    def _mark(self, statement: ast.stmt) -> ast.stmt:
        place = _place(statement)
        marks, slot = ast.Name(NAME, ast.Load(), **place), self._first_slot + statement.lineno
        target = ast.Subscript(marks, ast.Constant(slot, **place), ast.Store(), **place)
        return ast.Assign([target], ast.Constant(1, **place), **place)

    def _marking(self, value: ast.expr) -> ast.expr:
        place = _place(value)
        setter = ast.Attribute(ast.Name(NAME, ast.Load(), **place), "__setitem__", ast.Load(), **place)
        arguments: list[ast.expr] = [ast.Constant(n, **place) for n in (self._first_slot + value.lineno, 1)]
        return ast.BoolOp(ast.Or(), [ast.Call(setter, arguments, [], **place), value], **place)


def _opening_size(node: Any) -> int:
    """How many statements must stay first: a docstring, and imports from `__future__`."""
    if not isinstance(node, _SCOPES):
        return 0
    size = int(ast.get_docstring(node, clean=False) is not None)
    while size < len(node.body) and getattr(node.body[size], "module", None) == "__future__":
        size += 1
    return size


def _place(node: ast.stmt | ast.expr) -> dict[str, Any]:
    return {"lineno": node.lineno, "end_lineno": node.lineno, "col_offset": 0, "end_col_offset": 0}
