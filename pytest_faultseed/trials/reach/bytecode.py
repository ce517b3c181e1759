"""What a seed changes in its file's compiled code, and which lines must run for that to matter."""

from __future__ import annotations

import ast
import functools
import inspect
import marshal
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType

from pytest_faultseed.record import edits
from pytest_faultseed.record.run import Seed
from pytest_faultseed.trials.reach.assignments import parsed
from pytest_faultseed.trials.reach.excerpts import Excerpt, outermost_functions
from pytest_faultseed.trials.runs.exchange import fingerprint
from pytest_faultseed.trials.runs.run import Change, name_of
from pytest_faultseed.trials.runs.trace import line_bits


@dataclass(frozen=True, slots=True)
class _File:
    module: CodeType
    statements: tuple[tuple[int, int], ...]  # first and last line of each statement, or of its header
    functions: tuple[tuple[int, int], ...]  # and of each function's body
    known: frozenset[int]  # the fingerprint of each code object
    lines: list[str]
    excerpts: tuple[Excerpt, ...]


def change_of(source: bytes, seed: Seed) -> Change:
    content = edits.seeded_bytes(source, seed)
    lines = statement_lines(source, seed.start[0], seed.end[0])
    if not runs_in_function(source, seed.start[0]):
        return Change(seed.path, content, line_bits(lines), swap=None, seed_names=(name_of(seed),))
    original = _read(source)
    successors: dict[CodeType, CodeType | None] = {}
    old, new = _compiled_excerpts(source, content, seed) or (original.module, _compile(content))
    reshaped = list(_pair(old, new, successors))
    # Losing a `yield` or a binding changes the whole function, though the edited line never runs.
    for code in reshaped:
        lines.update(line for *_, line in code.co_lines() if line and line > code.co_firstlineno)
    del successors[old]
    swap = marshal.dumps((original.known, successors))
    return Change(seed.path, content, line_bits(lines), swap, seed_names=(name_of(seed),))


def statement_lines(source: bytes, first: int, last: int) -> set[int]:
    """These lines and the rest of their statements. Python may report any one of them for all."""
    lines = set(range(first, last + 1))
    for start, end in _read(source).statements:
        if start <= last and first <= end:
            lines.update(range(start, end + 1))
    return lines


def runs_in_function(source: bytes, line: int) -> bool:
    """If not, the line runs when its module is imported."""
    return any(first <= line <= last for first, last in _read(source).functions)


def function_at(source: bytes, line: int) -> int:
    """The first line of the innermost function's body that holds this line; or else the line itself."""
    return max((first for first, last in _read(source).functions if first <= line <= last), default=line)


def _compiled_excerpts(source: bytes, content: bytes, seed: Seed) -> tuple[CodeType, CodeType] | None:
    """Only the seed's function, without it and with it, if nothing else in the file changes or moves."""
    original, line = _read(source), seed.start[0]
    excerpt = next((one for one in original.excerpts if one.first <= line <= one.last), None)
    seeded = edits.split_lines(edits.decode(content))
    if not (excerpt and len(seeded) == len(original.lines)):
        return None
    old = _unseeded_excerpt(source, excerpt)
    return old and (old, _compile(excerpt.cut(seeded)))


@functools.lru_cache(maxsize=1024)
def _unseeded_excerpt(source: bytes, excerpt: Excerpt) -> CodeType | None:
    original = _read(source)
    try:
        module = _compile(excerpt.cut(original.lines))
    except SyntaxError:  # as when a decorator starts above its expression
        return None
    return module if _function_at(module, excerpt) == _function_at(original.module, excerpt) else None


def _function_at(module: CodeType, excerpt: Excerpt) -> list[CodeType]:
    return [
        code
        for code in _all_code(module)
        if code.co_flags & inspect.CO_OPTIMIZED and excerpt.first <= code.co_firstlineno <= excerpt.last
    ]


def _pair(
    old: CodeType, new: CodeType | None, successors: dict[CodeType, CodeType | None]
) -> Iterator[CodeType]:
    """Fill `successors`, and yield the functions whose kind or variables differ."""
    # Twin lambdas on one line can compare equal, and then neither has a sure successor.
    successors[old] = new if successors.get(old, new) == new else None
    if new and old.co_name != "<module>" and _shape(old) != _shape(new):
        yield old
    inner_old, inner_new = _inner(old), _inner(new) if new else []
    aligned = [code.co_name for code in inner_old] == [code.co_name for code in inner_new]
    for position, code in enumerate(inner_old):
        successor = inner_new[position] if aligned else _namesake(code, inner_old, inner_new)
        if successor != code or _line_table(successor) != _line_table(code):
            yield from _pair(code, successor, successors)


def _namesake(code: CodeType, old: list[CodeType], new: list[CodeType]) -> CodeType | None:
    before, after = ([other for other in codes if other.co_name == code.co_name] for codes in (old, new))
    return after[before.index(code)] if len(before) == len(after) else None


def _line_table(code: CodeType | None) -> bytes | None:
    return code.co_linetable if code else None


def _shape(code: CodeType) -> tuple[int, frozenset[str]]:
    return code.co_flags & ~inspect.CO_NOFREE, frozenset(code.co_varnames + code.co_cellvars)


def _inner(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in _inner(code):
        yield from _all_code(inner)


def _all_statements(node: ast.AST) -> Iterator[ast.AST]:
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield inner
            yield from _all_statements(inner)


def _compile(source: bytes | str | ast.Module) -> CodeType:
    code: CodeType = compile(source, "", "exec", dont_inherit=True)
    return code


@functools.lru_cache(maxsize=64)
def _read(source: bytes) -> _File:
    text, tree = parsed(source)
    statements, functions = [], []
    for node in _all_statements(tree):
        if isinstance(node, ast.stmt | ast.ExceptHandler):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            body = getattr(node, "body", None)
            statements.append(
                (first, max(node.lineno, body[0].lineno - 1) if body else node.end_lineno or first)
            )
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            functions.append((max(node.lineno + 1, node.body[0].lineno), node.end_lineno or 0))
    module = _compile(tree)
    known = frozenset(map(fingerprint, _all_code(module)))
    lines = edits.split_lines(text)
    return _File(module, tuple(statements), tuple(functions), known, lines, outermost_functions(tree, lines))
