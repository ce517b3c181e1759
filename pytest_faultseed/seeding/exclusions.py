"""What is not seeded: files that others wrote, and operators, lines, tests and tables within a file."""

from __future__ import annotations

import ast
import os
import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.seeding.syntax import (
    DEFINITIONS,
    LITERAL,
    Text,
    blocks,
    first_line,
    last_line,
    last_name,
)
from pytest_faultseed.seeding.tree import folders_between, read

# These are mutmut 3.10's names, whichever version is installed.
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

_LONGEST_HEADER = 6000  # bytes, which leaves room for a licence
_HEADER = re.compile(r"(?:\s|#[^\n]*|[rRuU]?(\"{3}|'{3})(?:.*?\1|.*))*", re.DOTALL)
# What generators stamp on their output. Each is at the start of a line, so no sentence about other things.
_STAMP = re.compile(
    r"""(?mix) ^\W* (\w+:\ )? (
        @generated
      | (this\ )? (file|code)\ (is\ |was\ )? (auto\w*[ -]?)? generated\b
      | auto\w*[ -]?generated (\ by|\ from|\ file|\W*$)
      | generated\ (file\W*$ | by\ \w+[-._]\w)
      | generated\ (by|from)\ (?s:.*) (^|[.,!-]) \W* do\ not\ edit
      | (?-i:DO\ NOT\ EDIT)
    )"""
)
_MIGRATION = re.compile(
    rb"^(class Migration\(.*migrations\.|down_revision\b|from alembic import context\b)", re.MULTILINE
)

_COMMENT = re.compile(rf"{LITERAL}|(#.*)")
_PRAGMA = re.compile(r"#\s*pragma:.*?no mutate[:\s]*(block\b|start\b|end\b)?")
_TEST_HOOK = re.compile(r"(setup|teardown)_(module|function)|(setUp|tearDown)Module|pytest_generate_tests")
_DEFINED_NAME = re.compile(rb"\b(?:def|class)[ \t]+(\w+)")

# Each literal is a possible seed, so a long table of data would drown the code around it.
LARGE_TABLE = 1000  # literals in one statement


def not_written_here(
    files: Sequence[Path], base: Path, has_tests_that_run: Callable[[Path], bool]
) -> Iterator[tuple[str, set[Path]]]:
    """Yield each reason why a fault would not be the project's, with the files that it holds for."""
    ignored = _ignored_by_git(base, files)
    if len(ignored) < len(files):  # if not, the repository is for something else, such as a home folder
        yield "ignored by git", ignored
    yield "migrations", _migrations(files)
    yield "generated", {*filter(_is_stamped, files), *_marked_in_git(files, "linguist-generated")}

    @cache
    def is_vendored(folder: Path) -> bool:
        is_submodule = os.path.exists(folder / ".git")
        return folder.name == "_vendor" or (is_submodule and not has_tests_that_run(folder))

    vendored = {file for file in files if any(map(is_vendored, folders_between(base, file)))}
    if len(vendored) < len(files):
        yield "vendored", vendored
    yield "vendored", _marked_in_git(files, "linguist-vendored")


def _ignored_by_git(base: Path, files: Sequence[Path]) -> set[Path]:
    try:
        answer = git(base, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
    except GitError:  # no repository
        return set()
    places = {base / os.fsdecode(name) for name in answer.split(b"\0") if name}
    return {file for file in files if not places.isdisjoint([*folders_between(base, file), file])}


def _migrations(files: Sequence[Path]) -> set[Path]:
    """Return Django's and Alembic's migrations, with the empty `__init__.py` beside them."""
    found = {file for file in files if _MIGRATION.search(read(file, _LONGEST_HEADER))}
    beside = {file.with_name("__init__.py") for file in found}.intersection(files)
    return found | {file for file in beside if not read(file, 1)}


def _is_stamped(file: Path) -> bool:
    """Tell whether a file's header says that it was generated. Further down, that may be a template."""
    start = read(file, _LONGEST_HEADER).decode("utf-8-sig", "replace")
    if "generated" not in start.lower():
        return False
    header = _HEADER.match(start)
    return bool(header and "generated" in header[0].lower() and _STAMP.search(header[0]))


def _marked_in_git(files: Sequence[Path], attribute: str) -> set[Path]:
    """Return the files that have this attribute in `.gitattributes`."""
    folders = {folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)}
    marked = set()
    for folder in folders:
        if attribute.encode() in read(folder / ".gitattributes"):
            paths = b"\0".join(os.fsencode(file) for file in files if file.is_relative_to(folder))
            try:
                answer = git(folder, "check-attr", "-z", "--stdin", attribute, given=paths).split(b"\0")
            except GitError:  # not a repository, so the marks mean nothing
                continue
            values = zip(answer[::3], answer[2::3], strict=False)
            marked |= {Path(os.fsdecode(path)) for path, value in values if value in (b"set", b"true")}
    return marked


def operators_named(names: Iterable[str]) -> frozenset[str]:
    """Return the operators that the names cover. As in mutmut, `string` is every `string.*`."""
    prefixes = tuple(f"{name}." for name in names)
    return frozenset(operator for operator in OPERATORS if f"{operator}.".startswith(prefixes))


def disabled_by(names: Sequence[str]) -> Callable[[Any, str], bool]:
    """Return a test of whether the names, which may be mutmut 2's, cover an operator at a node."""
    operators, old = operators_named(names), set(map(OLD_TYPES.get, names))

    def is_disabled(node: Any, operator: str) -> bool:
        return operator in operators or (operator, type(getattr(node, "op", node))) in old

    return is_disabled


class _Nested(NamedTuple):
    """A statement, the block that it is in, and the statement or module that has this block."""

    node: Any
    block: list[Any]
    owner: Any


def pragma_lines(source: Text, module: ast.Module) -> tuple[set[int], int | None]:
    """Return the lines that `# pragma: no mutate` rules out, and the line of a `start` that has no `end`.

    Such a `start` holds to the end of the file.
    """
    lines: set[int] = set()
    opened = None
    if "no mutate" not in source.text:
        return lines, opened
    nested = sorted(_all_nested(module), key=lambda one: first_line(one.node))
    starts = [first_line(one.node) for one in nested]
    for comment in _COMMENT.finditer(source.text):
        pragma = _PRAGMA.search(comment[1] or "")
        if not pragma:
            continue
        line, column = source.position(comment.start())
        form, before = pragma[1], source.lines[line - 1][:column]
        following = bisect_right(starts, line)
        previous = nested[following - 1].node if following else None
        lines.add(line)
        if form == "start" and not before.strip():
            opened = opened or line
        elif form == "end" and opened:
            lines.update(range(opened, line))
            opened = None
        elif previous and last_line(previous) >= line and not blocks(previous):
            if last_line(previous) == line:  # as in mutmut, it also marks the statement's first line
                lines.add(first_line(previous))
        elif following < len(nested):
            lines.update(_header_and_block(source, line, before, form == "block", nested[following]))
    if opened:
        lines.update(range(opened, len(source.lines) + 1))
    return lines, opened


def _all_nested(module: ast.Module) -> Iterator[_Nested]:
    waiting: list[tuple[Any, list[Any]]] = [(module, module.body)]
    for owner, block in waiting:  # grows as it is read
        for node in block:
            yield _Nested(node, block, owner)
            waiting += [(node, inner) for inner in blocks(node)]


def _header_and_block(source: Text, line: int, before: str, is_block: bool, below: _Nested) -> Iterator[int]:
    """Yield the lines that a pragma outside any simple statement covers. `before` is the rest of its line."""
    node, block, owner = below
    ends_header = before.strip().endswith(":") and node is block[0]
    if ends_header and block is blocks(owner)[0]:
        start = first_line(owner) if is_block else getattr(owner, "lineno", line)
        yield from range(start, line)
    next_line = source.lines[first_line(node) - 1]
    stands_in_block = not before.strip() and len(before) <= len(next_line) - len(next_line.lstrip())
    if is_block and (ends_header or stands_in_block):
        yield from range(line, last_line(block[-1]) + 1)


def pattern_lines(source: Text, statement: Any, patterns: Sequence[re.Pattern[str]]) -> set[int]:
    """Return the statement's lines that match, and all the lines of an expression that opens on one."""
    numbers = range(first_line(statement), last_line(statement) + 1)
    matching = {line for pattern in patterns for line in numbers if pattern.search(source.lines[line - 1])}
    if not matching:
        return set()
    lines = set(matching)
    for node in ast.walk(statement):
        if isinstance(node, ast.expr) and (
            node.lineno in matching or (isinstance(node, ast.Call) and node.func.end_lineno in matching)
        ):
            lines.update(range(node.lineno, last_line(node) + 1))
    return lines


@dataclass(frozen=True, slots=True)
class Naming:
    """pytest's `python_functions` and `python_classes`."""

    functions: tuple[str, ...] = ("test",)
    classes: tuple[str, ...] = ("Test",)


def inline_tests(module: ast.Module, naming: Naming | None) -> set[ast.stmt]:
    """Return the tests and fixtures that are written in the module that they test.

    `naming` is None if pytest does not collect the module: its `test_connection` is then just code.
    """
    found: set[ast.stmt] = set()
    test_cases: set[str] = set()
    for node in _outermost(module):
        if _is_test_case(node, test_cases):
            test_cases.add(node.name)
            if naming or _has_method(node, ["test"]):
                found.add(node)
        elif naming and _is_for_pytest(node, naming):
            found.add(node)
    if all(map(_is_fixture, found)):
        return set()  # fixtures with no test beside them are a plugin's product
    return found


def holds_only_tests(content: bytes, naming: Naming) -> bool:
    """Tell whether a module that pytest collects has tests, and defines nothing else for them to test."""
    names = (name.decode() for name in _DEFINED_NAME.findall(content))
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


def _outermost(module: ast.Module) -> Iterator[Any]:
    """Yield the statements that bind names of the module, also those under an `if` or a `try`."""
    waiting = list(module.body)
    for node in waiting:  # grows as it is read
        yield node
        if not isinstance(node, DEFINITIONS):
            waiting += [inner for block in blocks(node) for inner in block]


def _is_test_case(node: Any, known: set[str]) -> bool:
    """Tell whether a statement defines a subclass of unittest's TestCase, or of one that is known to be."""
    if not isinstance(node, ast.ClassDef):
        return False
    return any(base.endswith("TestCase") or base in known for base in map(last_name, node.bases))


def _is_for_pytest(node: Any, naming: Naming) -> bool:
    if isinstance(node, ast.ClassDef):
        return _matches(node.name, naming.classes) and _has_method(node, naming.functions)
    if isinstance(node, DEFINITIONS):
        is_hook = bool(_TEST_HOOK.fullmatch(node.name))
        return is_hook or _matches(node.name, naming.functions) or _is_fixture(node)
    return isinstance(node, ast.Assign) and "pytestmark" in map(last_name, node.targets)


def _has_method(node: ast.ClassDef, patterns: Sequence[str]) -> bool:
    return any(_matches(inner.name, patterns) for inner in ast.walk(node) if isinstance(inner, DEFINITIONS))


def _is_fixture(node: Any) -> bool:
    decorators = getattr(node, "decorator_list", ())
    return any(last_name(getattr(decorator, "func", decorator)) == "fixture" for decorator in decorators)


def _matches(name: str, patterns: Sequence[str]) -> bool:
    """Match a name as pytest does, to which each pattern is a prefix or a glob."""
    return any(name.startswith(pattern) or fnmatch(name, pattern) for pattern in patterns)


def literals(statement: ast.AST) -> int:
    """Count the literals of a statement. One that has a block is no table, and counts none."""
    if blocks(statement):
        return 0
    return sum(isinstance(node, ast.Constant) for node in ast.walk(statement))
