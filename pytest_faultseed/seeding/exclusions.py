"""The names of the operators. They are mutmut 3.10's, whichever version is installed.

The lines that `# pragma: no mutate` comments and line patterns rule out.

Tests that are written in the module that they test.

Tables of data. Each literal is a possible seed, so a long table would drown the code around it.
"""

from __future__ import annotations

import ast
import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import TYPE_CHECKING, Any

from pytest_faultseed.common.view import some
from pytest_faultseed.seeding.syntax import DEFINITIONS, LITERAL, Text, blocks, first_line, last_line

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


_COMMENT = re.compile(rf"{LITERAL}|(#.*)")
_PRAGMA = re.compile(r"#\s*pragma:.*?no mutate[:\s]*(block\b|start\b|end\b)?")


def pragma_lines(source: Text, module: ast.Module) -> tuple[set[int], int | None]:
    """The lines, and the line of a `start` that has no `end`, which then holds to the end of the file."""
    lines: set[int] = set()
    opened = None
    if "no mutate" not in source.text:
        return lines, opened
    places = sorted(_places(module), key=lambda place: first_line(place[0]))
    starts = [first_line(node) for node, _, _ in places]
    for found in _COMMENT.finditer(source.text):
        if not (pragma := _PRAGMA.search(found[1] or "")):
            continue
        line, column = source.position(found.start())
        form, code = pragma[1], source.lines[line - 1][:column].strip()
        following = bisect_right(starts, line)
        lines.add(line)
        if form == "start" and not code:
            opened = opened or line
        elif form == "end" and opened:
            lines.update(range(opened, line))
            opened = None
        elif following and last_line(previous := places[following - 1][0]) >= line and not blocks(previous):
            if last_line(previous) == line:  # as in mutmut, it also marks the statement's first line
                lines.add(first_line(previous))
        elif following < len(places):
            node, block, owner = places[following]
            ends_header = code.endswith(":") and node is block[0]
            if ends_header and block is blocks(owner)[0]:
                header = first_line(owner) if form == "block" else getattr(owner, "lineno", line)
                lines.update(range(header, line))
            indent = re.match(r"\s*", source.lines[first_line(node) - 1])
            if form == "block" and (ends_header or (not code and indent and indent.end() >= column)):
                lines.update(range(line, last_line(block[-1]) + 1))
    if opened:
        lines.update(range(opened, len(source.lines) + 1))
    return lines, opened


def _places(module: ast.Module) -> Iterator[tuple[Any, list[Any], Any]]:
    """Each statement, with its block and the owner of that."""
    waiting: list[tuple[Any, list[Any]]] = [(module, module.body)]
    for owner, block in waiting:
        for node in block:
            yield node, block, owner
            waiting += [(node, inner) for inner in blocks(node)]


def pattern_lines(source: Text, statement: Any, patterns: Sequence[re.Pattern[str]]) -> set[int]:
    """The statement's lines that match, and all the lines of an expression that opens on one."""
    numbers = range(first_line(statement), last_line(statement) + 1)
    matching = {line for pattern in patterns for line in numbers if pattern.search(source.lines[line - 1])}
    lines = set(matching)
    for node in ast.walk(statement) if matching else ():
        if isinstance(node, ast.expr) and (
            node.lineno in matching or (isinstance(node, ast.Call) and node.func.end_lineno in matching)
        ):
            lines.update(range(node.lineno, last_line(node) + 1))
    return lines


_HOOKS = re.compile(r"(setup|teardown)_(module|function)|(setUp|tearDown)Module|pytest_generate_tests")
_DEFINED = re.compile(rb"\b(?:def|class)[ \t]+(\w+)")


@dataclass(frozen=True, slots=True)
class Naming:
    """pytest's `python_functions` and `python_classes`."""

    functions: tuple[str, ...] = ("test",)
    classes: tuple[str, ...] = ("Test",)


def inline_tests(module: ast.Module, naming: Naming | None) -> set[ast.stmt]:
    """`naming` is None if pytest does not collect the module: its `test_connection` is then just code."""
    found: set[ast.stmt] = set()
    cases: set[str] = set()
    for node in _outermost(module):
        if isinstance(node, ast.ClassDef):
            methods = [inner.name for inner in ast.walk(node) if isinstance(inner, DEFINITIONS)]
            bases = [_last_name(base) for base in node.bases]
            is_case = any(base.endswith("TestCase") or base in cases for base in bases)
            if is_case:
                cases.add(node.name)
                is_test = naming is not None or any(name.startswith("test") for name in methods)
            else:
                is_test = (
                    naming is not None
                    and _matches(node.name, naming.classes)
                    and any(_matches(name, naming.functions) for name in methods)
                )
        else:
            is_test = naming is not None and _is_for_pytest(node, naming)
        if is_test:
            found.add(node)
    if any(map(_is_fixture, found)) and all(map(_is_fixture, found)):
        return set()  # fixtures with no test beside them are a plugin's product
    return found


def holds_only_tests(content: bytes, naming: Naming) -> bool:
    """Whether a module that pytest collects has tests, and defines nothing else for them to test."""
    names = (name.decode() for name in _DEFINED.findall(content))
    if not any(_matches(name, (*naming.functions, "test")) for name in names):
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            module = ast.parse(content)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    defined = {node for node in _outermost(module) if isinstance(node, DEFINITIONS)}
    return bool(defined) and defined <= inline_tests(module, naming)


def _outermost(owner: Any) -> Iterator[Any]:
    """The statements that bind names of the module, also those under an `if` or a `try`."""
    waiting = list(owner.body)
    for node in waiting:  # grows as it is read
        yield node
        if not isinstance(node, DEFINITIONS):
            waiting += [inner for block in blocks(node) for inner in block]


def _is_for_pytest(node: Any, naming: Naming) -> bool:
    if isinstance(node, ast.Assign):
        return any(_last_name(target) == "pytestmark" for target in node.targets)
    return isinstance(node, DEFINITIONS) and bool(
        _matches(node.name, naming.functions) or _HOOKS.fullmatch(node.name) or _is_fixture(node)
    )


def _is_fixture(node: Any) -> bool:
    decorators = getattr(node, "decorator_list", ())
    return any(_last_name(getattr(decorator, "func", decorator)) == "fixture" for decorator in decorators)


def _last_name(node: ast.expr) -> str:
    return str(getattr(node, "attr", None) or getattr(node, "id", ""))


def _matches(name: str, patterns: Sequence[str]) -> bool:
    """As in pytest, each is a prefix or a glob."""
    return any(name.startswith(pattern) or fnmatch(name, pattern) for pattern in patterns)


if TYPE_CHECKING:
    from pytest_faultseed.seeding.sources import Sources

LARGE = 1000  # literals in one statement


def literals(statement: ast.AST) -> int:
    """In a statement that has no block."""
    if hasattr(statement, "body") or hasattr(statement, "cases"):
        return 0
    return sum(isinstance(node, ast.Constant) for node in ast.walk(statement))


class LargeTables:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._found: set[tuple[str, int]] = set()

    def leave_out(self, path: str, statement: ast.stmt, slots: int) -> bool:
        # Few statements have many slots, which spares the rest a count.
        if slots < LARGE // 10 or path in self._sources.named or literals(statement) < LARGE:
            return False
        self._found.add((path, statement.lineno))
        return True

    def notes(self) -> list[str]:
        places = [f"{self._sources.view.path(path)}:{line}" for path, line in sorted(self._found)]
        note = (
            f"Tables of {LARGE:,} literals or more were not seeded: {some(places)}. "
            "To seed one, name its file with --faultseed-source."
        )
        return [note] if places else []
