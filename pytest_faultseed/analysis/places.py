"""Where an edit lies in the syntax of its file."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.sequences import shared_ends

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass(frozen=True, slots=True)
class Part:
    """An outermost function, or a statement outside any. With no source to go by, a whole file."""

    path: str
    name: str = ""  # such as Cart.total, or RATES for an assignment
    first: int = 0
    last: int = 0
    is_function: bool = False


def parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text.removeprefix("\ufeff"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):  # the run file of a later Python
        return ast.Module([], [])


class Syntaxes(dict[str, "Syntax"]):
    """By path. A file is parsed when it is first needed."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = sources

    def __missing__(self, path: str) -> Syntax:
        return self.setdefault(path, Syntax(path, self._sources.get(path, "")))


class Syntax:
    def __init__(self, path: str, text: str) -> None:
        self._path = path
        self._module = parsed(text)
        self._lines = split_lines(text)

    def around(self, seed: Seed) -> list[ast.AST]:
        """The nodes that hold the first character that the seed changes, from the outside in."""
        same = split_lines(seed.original[: shared_ends(seed.original, seed.replacement)[0]] + " ")
        line = seed.start[0] + len(same) - 1
        column = len(same[-1]) - 1 + (seed.start[1] if len(same) == 1 else 0)
        text = self._lines[line - 1] if line <= len(self._lines) else ""
        column = max(column, len(text) - len(text.lstrip()))
        place = line, len(text[:column].encode(errors="replace"))
        nodes: list[ast.AST] = [self._module]
        while inner := next((node for node in _placed(nodes[-1]) if _holds(node, place)), None):
            nodes.append(inner)
        return nodes[1:]

    def function_of(self, seed: Seed) -> tuple[str, int] | None:
        """The name and first line of the innermost function whose body holds the seed."""
        for node in reversed(self.around(seed)):
            if isinstance(node, _FUNCTIONS) and seed.start >= (node.body[0].lineno, node.body[0].col_offset):
                return node.name, _first_line(node)
        return None

    def part(self, nodes: Sequence[ast.AST]) -> Part:
        statements = [node for node in nodes if isinstance(node, ast.stmt)]
        if not statements:
            return Part(self._path)
        own = next((node for node in statements if isinstance(node, _FUNCTIONS)), statements[-1])
        names = [node.name for node in statements[: statements.index(own)] if isinstance(node, ast.ClassDef)]
        name = ".".join(filter(None, [*names, getattr(own, "name", None) or target_of(own)]))
        return Part(self._path, name, _first_line(own), own.end_lineno or 0, isinstance(own, _FUNCTIONS))


def excerpt_around(seed: Seed, text: str) -> tuple[Seed, str]:
    """Cut a file down to the seed's function or statement, under the headers of its classes.

    Returns the seed as it lies in what is left, and that text.
    """
    numbers: set[int] = set()
    for node in Syntax(seed.path, text).around(seed):
        if isinstance(node, ast.ClassDef) and seed.start[0] >= _first_line(node.body[0]):
            numbers.update(range(node.lineno, _first_line(node.body[0])))
        elif isinstance(node, ast.stmt):
            numbers.update(range(_first_line(node), (node.end_lineno or 0) + 1))
            break
    if seed.start[0] not in numbers:
        return seed, text
    kept, lines = sorted(numbers), split_lines(text)
    shift = seed.start[0] - 1 - kept.index(seed.start[0])
    start, end = (seed.start[0] - shift, seed.start[1]), (seed.end[0] - shift, seed.end[1])
    return replace(seed, start=start, end=end), "".join(lines[number - 1] for number in kept)


def statement_at(text: str, line: int) -> str:
    """The simple statement that holds this line, on one line. Failing that, the line itself."""
    first = last = line
    for node in ast.walk(parsed(text)):
        is_simple = isinstance(node, ast.stmt) and not hasattr(node, "body")
        if is_simple and vars(node)["lineno"] <= line <= vars(node)["end_lineno"]:
            first, last = vars(node)["lineno"], vars(node)["end_lineno"]
    return " ".join(part.strip() for part in split_lines(text)[first - 1 : last])[:500]


def target_of(node: ast.AST) -> str:
    """The name that an assignment binds, or nothing."""
    if isinstance(node, ast.Assign):
        return last_name(node.targets[0])
    return last_name(node.target) if isinstance(node, ast.AnnAssign | ast.AugAssign) else ""


def last_name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _placed(node: ast.AST) -> Iterator[ast.AST]:
    """Its children. Some, such as a list of parameters, have no place of their own."""
    for child in ast.iter_child_nodes(node):
        yield from [child] if hasattr(child, "lineno") else _placed(child)


def _first_line(node: ast.AST) -> int:
    return int(min(vars(part)["lineno"] for part in (node, *getattr(node, "decorator_list", ()))))


def _holds(node: ast.AST, place: tuple[int, int]) -> bool:
    span = vars(node)
    return (_first_line(node), span["col_offset"]) <= place <= (span["end_lineno"], span["end_col_offset"])
