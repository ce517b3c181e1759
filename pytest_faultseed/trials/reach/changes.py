"""What a seed changes in its file's text and compiled code, and which lines must run for that to matter."""

from __future__ import annotations

import ast
import functools
import inspect
import marshal
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import CodeType

from pytest_faultseed.record.edits import decode, seeded_bytes, split_lines
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.syntax import first_line, last_line
from pytest_faultseed.trials.runs.exchange import fingerprint
from pytest_faultseed.trials.runs.run import Change, name_of
from pytest_faultseed.trials.runs.trace import line_bits

Read = Callable[[str], bytes]
"""Gives the content of a source, by its path."""
Function = ast.FunctionDef | ast.AsyncFunctionDef


@dataclass(frozen=True, slots=True)
class MultiEditSeed(Seed):
    """Edits that no one function holds, as when a past fix is undone. They take no shortcut."""

    edits: tuple[Seed, ...]


def as_one_seed(name: str, edits: Sequence[Seed], read: Read) -> Seed:
    """Join edits of whole lines. Within one function, they make an ordinary seed of its body."""
    first = edits[0]
    if all(edit.path == first.path for edit in edits):
        source = read(first.path)
        old, new = decode(source), decode(seeded_bytes(source, *edits))
        old_lines, new_lines = split_lines(old), split_lines(new)
        grown = len(new_lines) - len(old_lines)
        afterwards = {(node.lineno, node.end_lineno) for node in _all_functions(new)}
        for node in _all_functions(old):
            start, end = node.body[0].lineno, last_line(node)
            inside = node.lineno < start and all(
                start <= edit.start[0] and edit.end[0] <= end + 1 for edit in edits
            )
            keeps_the_rest = old_lines[end:] == new_lines[end + grown :]
            if inside and keeps_the_rest and (node.lineno, end + grown) in afterwards:
                body = "".join(old_lines[start - 1 : end]).rstrip("\r\n")
                edited = "".join(new_lines[start - 1 : end + grown]).rstrip("\r\n")
                stop = end, len(old_lines[end - 1].rstrip("\r\n"))
                return Seed(name, first.path, (start, 0), stop, body, edited, first.operator)
    return MultiEditSeed(name, first.path, first.start, first.end, "", "", first.operator, tuple(edits))


def edits_of(*seeds: Seed) -> Iterator[Seed]:
    for seed in seeds:
        if isinstance(seed, MultiEditSeed):
            yield from seed.edits
        else:
            yield seed


def paths_of(seeds: Iterable[Seed]) -> set[str]:
    return {edit.path for edit in edits_of(*seeds)}


def overlap(one: Seed, other: Seed) -> bool:
    """Say whether two seeds edit the same text, or text that touches."""
    return any(
        ours.path == theirs.path and ours.start <= theirs.end and theirs.start <= ours.end
        for ours in edits_of(one)
        for theirs in edits_of(other)
    )


def function_of(seed: Seed, read: Read) -> tuple[str, int]:
    """Give the file and first line of the outermost body that holds a seed, or else the seed's own line."""
    return seed.path, parsed(read(seed.path)).function_at(seed.start[0])


def together(seeds: Sequence[Seed], read: Read) -> Change:
    """Make one change of all these seeds. They must not overlap."""
    files = []
    for path in sorted(paths_of(seeds)):
        edits = [edit for edit in edits_of(*seeds) if edit.path == path]
        files.append((path, seeded_bytes(read(path), *edits)))
    names = tuple(map(name_of, seeds))
    return Change(*files[0], lines=0, swap=None, others=tuple(files[1:]), seed_names=names)


def change_of(source: bytes, seed: Seed) -> Change:
    """Work out what a seed changes. In a function's body, that includes the code to swap in."""
    file, content = parsed(source), seeded_bytes(source, seed)
    lines = file.statement_lines(seed.start[0], seed.end[0])
    if not file.runs_in_function(seed.start[0]):
        return Change(seed.path, content, line_bits(lines), swap=None, seed_names=(name_of(seed),))
    successors: dict[CodeType, CodeType | None] = {}
    old, new = _compiled_excerpts(file, content, seed) or (file.code, _compile(content))
    # Losing a `yield` or a binding changes the whole function, though the edited line never runs.
    for reshaped in list(_pair(old, new, successors)):
        lines.update(line for *_, line in reshaped.co_lines() if line and line > reshaped.co_firstlineno)
    del successors[old]
    swap = marshal.dumps((file.fingerprints, successors))
    return Change(seed.path, content, line_bits(lines), swap, seed_names=(name_of(seed),))


class ParsedSource:
    """One source, with the places of its statements and functions."""

    def __init__(self, source: bytes) -> None:
        self.tree = ast.parse(source)
        self.lines = split_lines(decode(source))
        self._statements: list[tuple[int, int]] = []  # the first and last line of each, or of its header
        self._bodies: list[tuple[int, int]] = []  # and of each function's body
        for node in _all_statements(self.tree):
            if isinstance(node, ast.stmt | ast.ExceptHandler):
                body = getattr(node, "body", None)
                last = max(node.lineno, body[0].lineno - 1) if body else last_line(node)
                self._statements.append((first_line(node), last))
            if isinstance(node, Function):
                self._bodies.append((max(node.lineno + 1, node.body[0].lineno), last_line(node)))

    @functools.cached_property
    def code(self) -> CodeType:
        return _compile(self.tree)

    @functools.cached_property
    def fingerprints(self) -> frozenset[int]:
        return frozenset(map(fingerprint, _all_code(self.code)))

    def statement_lines(self, first: int, last: int) -> set[int]:
        """Give these lines and the rest of their statements. Python may report any one of them for all."""
        lines = set(range(first, last + 1))
        for start, end in self._statements:
            if start <= last and first <= end:
                lines.update(range(start, end + 1))
        return lines

    def lines_edited_by(self, edit: Seed) -> int:
        """Give, as bits, the statements that an edit changes, or the one that its new lines follow."""
        last, column = edit.end
        if column == 0:  # an edit of whole lines ends on the next
            last -= 1
        return line_bits(self.statement_lines(min(edit.start[0], last), last))

    def runs_in_function(self, line: int) -> bool:
        """Say whether a line is in a function's body. If not, it runs when its module is imported."""
        return any(first <= line <= last for first, last in self._bodies)

    def function_at(self, line: int) -> int:
        """Give the first line of the outermost body that holds this line, or else the line itself."""
        return min((first for first, last in self._bodies if first <= line <= last), default=line)

    def outer_function_at(self, line: int) -> tuple[Function, list[ast.ClassDef]] | None:
        """Find the function at the top level, or directly in classes, that holds a line. Also its classes."""
        classes = []
        node = statement_at(self.tree.body, line)
        while isinstance(node, ast.ClassDef):
            classes.append(node)
            node = statement_at(node.body, line)
        return (node, classes) if isinstance(node, Function) else None


parsed = functools.lru_cache(maxsize=64)(ParsedSource)


def statement_at(body: Sequence[ast.stmt], line: int) -> ast.stmt | None:
    return next((node for node in body if first_line(node) <= line <= last_line(node)), None)


def _compiled_excerpts(file: ParsedSource, content: bytes, seed: Seed) -> tuple[CodeType, CodeType] | None:
    """Compile only the seed's function, without the seed and with it, if nothing else changes or moves."""
    found, seeded = file.outer_function_at(seed.start[0]), split_lines(decode(content))
    if not found or len(seeded) != len(file.lines):
        return None
    function, classes = found
    old = _unseeded_excerpt(file, function, tuple(classes))
    return old and (old, _compile(_excerpt(file, seeded, function, classes)))


@functools.lru_cache(maxsize=256)
def _unseeded_excerpt(
    file: ParsedSource, function: Function, classes: Sequence[ast.ClassDef]
) -> CodeType | None:
    """Compile a function on its own. None unless that gives the same code as the whole file does."""

    def functions_in(module: CodeType) -> list[CodeType]:
        lines = range(first_line(function), last_line(function) + 1)
        functions = (code for code in _all_code(module) if code.co_flags & inspect.CO_OPTIMIZED)
        return [code for code in functions if code.co_firstlineno in lines]

    try:
        module = _compile(_excerpt(file, file.lines, function, classes))
    except SyntaxError:  # as when a decorator starts above its expression
        return None
    return module if functions_in(module) == functions_in(file.code) else None


def _excerpt(
    file: ParsedSource, lines: Sequence[str], function: Function, classes: Sequence[ast.ClassDef]
) -> str:
    """Cut a function out of these lines, so that it keeps its line numbers and its classes."""
    above = [""] * (first_line(function) - 1)
    below = []  # a call on an imported name compiles differently, wherever in the module the import is
    for node in file.tree.body:
        if getattr(node, "module", None) == "__future__":
            above[node.lineno - 1] = ast.unparse(node)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            below.append(ast.unparse(node))
    for node in classes:
        above[node.lineno - 1] = f"{lines[node.lineno - 1][: node.col_offset]}class {node.name}:"
    return "\n".join([*above, "".join(lines[len(above) : last_line(function)]), *below])


def _pair(
    old: CodeType, new: CodeType | None, successors: dict[CodeType, CodeType | None]
) -> Iterator[CodeType]:
    """Fill `successors`, and yield the functions whose kind or variables differ."""
    # Two lambdas on one line can compare equal, and then neither has a sure successor.
    successors[old] = new if successors.get(old, new) == new else None
    if new and old.co_name != "<module>" and _shape(old) != _shape(new):
        yield old
    inner_old, inner_new = _inner(old), _inner(new) if new else []
    aligned = [code.co_name for code in inner_old] == [code.co_name for code in inner_new]
    for position, code in enumerate(inner_old):
        successor = inner_new[position] if aligned else _namesake(code, inner_old, inner_new)
        if successor is None or successor != code or successor.co_linetable != code.co_linetable:
            yield from _pair(code, successor, successors)


def _namesake(code: CodeType, old: list[CodeType], new: list[CodeType]) -> CodeType | None:
    before = [other for other in old if other.co_name == code.co_name]
    after = [other for other in new if other.co_name == code.co_name]
    return after[before.index(code)] if len(before) == len(after) else None


def _shape(code: CodeType) -> tuple[int, frozenset[str]]:
    return code.co_flags & ~inspect.CO_NOFREE, frozenset(code.co_varnames + code.co_cellvars)


def _inner(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in _inner(code):
        yield from _all_code(inner)


def _all_statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the statements inside a node, the outer ones first."""
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield inner
            yield from _all_statements(inner)


def _all_functions(text: str) -> list[Function]:
    return [node for node in _all_statements(ast.parse(text)) if isinstance(node, Function)]


def _compile(source: bytes | str | ast.Module) -> CodeType:
    code: CodeType = compile(source, "", "exec", dont_inherit=True)
    return code
