"""Sources compiled so that each statement marks a byte of a mapped file when it runs.

That costs far less than tracing. It also reaches where a tracer does not: into threads, forks and the
interpreter's hooks, and, as the file's cached bytecode, into any Python that a test starts.
"""

from __future__ import annotations

import ast
import functools
import marshal
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.changes import Read, paths_of
from pytest_faultseed.trials.reach.seeded_values import SeededValues
from pytest_faultseed.trials.runs.marks import NAME, OPENING
from pytest_faultseed.trials.runs.run import Probed, Run

_MORE_TO_PROBE = 0.6  # of the size of the files that have seeds
_SCOPES = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)
_RESUMING = re.compile(rb"lambda|for|yield|await")  # most expressions need no look inside
# A module may have its own `exec` or `globals`.
_IF_WATCHING = """\
if {marks}[0]:
    __import__("builtins").exec({text!r}, {{"held": __import__("builtins").globals(), "marks": {marks}}})
"""


class Probing:
    """All that the survey adds to the sources of some seeds. It can be made before any test has run."""

    def __init__(self, read: Read, all_sources: Collection[str], seeds: Sequence[Seed]) -> None:
        self.read = read
        self._seeded = paths_of(seeds)
        # Telling real faults apart takes the lines of every file. If that is cheap, one survey gives both.
        room = _MORE_TO_PROBE * sum(len(read(source)) for source in self._seeded)
        self.has_all_sources = _fit_in(set(all_sources) - self._seeded, room, read)
        self.sources = tuple(sorted(self._seeded.union(all_sources if self.has_all_sources else ())))
        self.values = SeededValues(read, all_sources, seeds)

    def covers(self, seeds: Sequence[Seed]) -> bool:
        return paths_of(seeds).issubset(self._seeded)

    @functools.cached_property
    def probed(self) -> tuple[Probed, ...]:
        """The sources with their probes; or none, if one is too deeply nested to take them."""
        found, first_slot = [], self.values.end_of_slots
        try:
            for source in self.sources:
                found.append(self._with_probes(source, first_slot))
                first_slot = found[-1].slots.stop
        except (RecursionError, SyntaxError):
            return ()
        return tuple(found)

    def run(self, tests: range) -> Run | None:
        """Give the survey's run as it is first tried."""
        if not self.probed:
            return None
        probed, watches = self.probed, self.values.any_watched
        return Run("import", tests, limits="unseeded", traced=self.sources, probed=probed, watches=watches)

    def _with_probes(self, source: str, first_slot: int) -> Probed:
        content = self.read(source)
        tree = ast.parse(content)
        statements, opening = list(tree.body), _opening_size(tree)
        _Inserter(first_slot, content).visit(tree)
        for place, text in self.values.additions(source):
            after = tree.body.index(statements[place - 1]) + 1 if place else opening
            tree.body[after:after] = ast.parse(_IF_WATCHING.format(marks=NAME, text=text)).body
        tree.body[opening:opening] = ast.parse(OPENING).body
        module = compile(tree, "", "exec", dont_inherit=True)
        slots = range(first_slot, first_slot + len(content.splitlines()) + 1)
        return Probed(source, slots, marshal.dumps(module), has_seeds=source in self._seeded)


def _fit_in(sources: Iterable[str], room: float, read: Read) -> bool:
    """Say whether these sources have at most so many bytes, without reading all of a large project."""
    for source in sources:
        room -= len(read(source))
        if room < 0:
            return False
    return True


class _Inserter(ast.NodeTransformer):
    """Puts the probes into a tree. A line's slot is its number, counted from the file's first slot."""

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
        """Give a probe to an expression that can run in a later test than the start of its statement."""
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
        """Make the statement that marks another's line."""
        place = _place(statement)
        marks, slot = ast.Name(NAME, ast.Load(), **place), self._first_slot + statement.lineno
        target = ast.Subscript(marks, ast.Constant(slot, **place), ast.Store(), **place)
        return ast.Assign([target], ast.Constant(1, **place), **place)

    def _marking(self, value: ast.expr) -> ast.expr:
        """Make an expression that marks a value's line, and then gives that value."""
        place = _place(value)
        setter = ast.Attribute(ast.Name(NAME, ast.Load(), **place), "__setitem__", ast.Load(), **place)
        arguments: list[ast.expr] = [ast.Constant(n, **place) for n in (self._first_slot + value.lineno, 1)]
        return ast.BoolOp(ast.Or(), [ast.Call(setter, arguments, [], **place), value], **place)


def _opening_size(node: Any) -> int:
    """Count the statements that must stay first: a docstring, and imports from `__future__`."""
    if not isinstance(node, _SCOPES):
        return 0
    size = int(ast.get_docstring(node, clean=False) is not None)
    while size < len(node.body) and getattr(node.body[size], "module", None) == "__future__":
        size += 1
    return size


def _place(node: ast.stmt | ast.expr) -> dict[str, Any]:
    return {"lineno": node.lineno, "end_lineno": node.lineno, "col_offset": 0, "end_col_offset": 0}
