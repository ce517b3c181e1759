"""Where seeds lie in the code: in which function, in a minor place such as a message, or all in a heap."""

from __future__ import annotations

import ast
import builtins
import functools
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from pytest_faultseed.common.view import some
from pytest_faultseed.record.edits import split_lines
from pytest_faultseed.record.run import RunRecord, Seed
from pytest_faultseed.seeding.comparing import shared_ends
from pytest_faultseed.seeding.exclusions import literals
from pytest_faultseed.seeding.syntax import first_line, last_name

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_FEWEST_SEEDS = 4  # fewer may share a place by chance
_SMALLEST_TABLE = 20  # literals

_LOGS = re.compile(r"(?i)(\w*log\w*)\.(debug|info|warning|warn|error|exception|critical|log|getLogger)")
_METADATA = re.compile(r"__(version\w*|author\w*|copyright|license|title|email|url|doc)__|(?i:_?version)")
_MESSAGE = re.compile(r"(?i)(\w*_)?(msg|messages?|help|hint|description|epilog|metavar|reason|stacklevel)")
_SENTENCE = re.compile(
    r"(?s)(?!\s*(?i:select|insert|update|delete|create|with)\s).*?[a-z]{2} [a-z]+ [a-z]{2}"
)
_TYPING = ("TypeVar", "ParamSpec", "TypeVarTuple", "NewType")
_PLATFORM = re.compile(
    r"sys\.(version_info|platform|implementation)|os\.name|platform\.\w+\(\)|\b_?(IS_)?(PY\d+|PYPY|WIN(DOWS)?)\b"
)


@dataclass(frozen=True, slots=True)
class Part:
    """An outermost function, or a statement outside any. With no source to go by, a whole file."""

    path: str
    name: str = ""  # such as Cart.total, or RATES for an assignment
    first: int = 0
    last: int = 0
    is_function: bool = False


class Syntax:
    """The syntax tree of one file, in which to look up seeds."""

    def __init__(self, path: str, text: str) -> None:
        self._path = path
        self._module = parsed(text)
        self._lines = split_lines(text)

    def around(self, seed: Seed) -> list[ast.AST]:
        """Return the nodes that hold the first character that the seed changes, from the outside in."""
        head, _ = shared_ends(seed.original, seed.replacement)
        same = split_lines(seed.original[:head] + " ")  # the space stands for that character
        line, column = seed.start[0] + len(same) - 1, len(same[-1]) - 1
        if len(same) == 1:
            column += seed.start[1]
        text = self._lines[line - 1] if line <= len(self._lines) else ""
        column = max(column, len(text) - len(text.lstrip()))
        place = line, len(text[:column].encode(errors="replace"))  # ast counts bytes
        nodes: list[ast.AST] = [self._module]
        while inner := next((node for node in _children(nodes[-1]) if _holds(node, place)), None):
            nodes.append(inner)
        return nodes[1:]

    def function_of(self, seed: Seed) -> tuple[str, int] | None:
        """Return the name and first line of the innermost function whose body holds the seed."""
        for node in reversed(self.around(seed)):
            if isinstance(node, _FUNCTIONS) and seed.start >= (node.body[0].lineno, node.body[0].col_offset):
                return node.name, first_line(node)
        return None

    def part(self, nodes: Sequence[ast.AST]) -> Part:
        """Return the part of the file that a seed lies in, given the nodes `around` it."""
        statements = [node for node in nodes if isinstance(node, ast.stmt)]
        if not statements:
            return Part(self._path)
        own = next((node for node in statements if isinstance(node, _FUNCTIONS)), statements[-1])
        names = [node.name for node in statements[: statements.index(own)] if isinstance(node, ast.ClassDef)]
        name = ".".join(filter(None, [*names, getattr(own, "name", None) or _target(own)]))
        return Part(self._path, name, first_line(own), own.end_lineno or 0, isinstance(own, _FUNCTIONS))


class Syntaxes(dict[str, Syntax]):
    """The `Syntax` of each file, by its path. A file is parsed when it is first needed."""

    def __init__(self, sources: Mapping[str, str]) -> None:
        self._sources = sources

    def __missing__(self, path: str) -> Syntax:
        return self.setdefault(path, Syntax(path, self._sources.get(path, "")))


@functools.lru_cache(maxsize=64)
def parsed(text: str) -> ast.Module:
    """Parse the text. What cannot be parsed, as in the run file of a later Python, gives an empty module."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text.removeprefix("\ufeff"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ast.Module([], [])


def excerpt_around(seed: Seed, text: str) -> tuple[Seed, str]:
    """Cut a file down to the seed's function or statement, under the headers of its classes.

    Returns the seed as it lies in what is left, and that text.
    """
    numbers: set[int] = set()
    for node in Syntax(seed.path, text).around(seed):
        if isinstance(node, ast.ClassDef) and seed.start[0] >= first_line(node.body[0]):
            numbers.update(range(node.lineno, first_line(node.body[0])))
        elif isinstance(node, ast.stmt):
            numbers.update(range(first_line(node), (node.end_lineno or 0) + 1))
            break
    if seed.start[0] not in numbers:
        return seed, text
    kept, lines = sorted(numbers), split_lines(text)
    shift = seed.start[0] - 1 - kept.index(seed.start[0])
    start, end = (seed.start[0] - shift, seed.start[1]), (seed.end[0] - shift, seed.end[1])
    return replace(seed, start=start, end=end), "".join(lines[number - 1] for number in kept)


def statement_at(text: str, line: int) -> str:
    """Return the simple statement that holds this line, on one line. Failing that, the line itself."""
    first = last = line
    for node in ast.walk(parsed(text)):
        if isinstance(node, ast.stmt) and not hasattr(node, "body") and _spans(node, line):
            first, last = node.lineno, node.end_lineno or 0
    return " ".join(part.strip() for part in split_lines(text)[first - 1 : last])[:500]


def _children(node: ast.AST) -> Iterator[ast.AST]:
    """Yield its children. One with no place of its own, such as a list of parameters, yields its own."""
    for child in ast.iter_child_nodes(node):
        if hasattr(child, "lineno"):
            yield child
        else:
            yield from _children(child)


def _holds(node: ast.AST, place: tuple[int, int]) -> bool:
    span = vars(node)
    return (first_line(node), span["col_offset"]) <= place <= (span["end_lineno"], span["end_col_offset"])


def _spans(statement: ast.stmt, line: int) -> bool:
    return statement.lineno <= line <= (statement.end_lineno or 0)


def _target(node: ast.AST) -> str:
    """Return the name that an assignment binds, or nothing."""
    if isinstance(node, ast.Assign):
        return last_name(node.targets[0])
    if isinstance(node, ast.AnnAssign | ast.AugAssign):
        return last_name(node.target)
    return ""


def with_minor_left_out(record: RunRecord) -> RunRecord:
    """Mark the minor seeds, detected or not: a reworded message is no model of a real fault."""
    syntaxes, trials = Syntaxes(record.sources), []
    for trial in record.seeds:
        nodes = syntaxes[trial.seed.path].around(trial.seed)
        if not trial.left_out and minor_kind(nodes, is_run=trial.status != "unreached"):
            trial = replace(trial, left_out="minor")
        trials.append(trial)
    return replace(record, seeds=tuple(trials))


def minor_kind(nodes: Sequence[ast.AST], *, is_run: bool) -> str | None:
    """Say what the edit is in, if few people would write a test for it. `nodes` are those `around` it."""
    for node, inner in pairwise([*nodes, None]):
        if node and (kind := _minor_node(node, inner)):
            return kind
        # A branch that runs here is ordinary code. The other one is for a test on another machine.
        test = node.test if isinstance(node, ast.If | ast.IfExp) else None
        if test and (inner is test or not is_run) and _PLATFORM.search(ast.unparse(test)):
            return "code for another Python or platform"
    return "a message" if _is_in_message(nodes) else None


def _minor_node(node: ast.AST, inner: ast.AST | None) -> str | None:
    """Say what the node is, if that makes an edit in its child `inner` minor."""
    target = _target(node)
    if isinstance(node, ast.FunctionDef) and node.name[0] == "_" and "repr" in node.name.split("_"):
        return "__repr__"
    if target in ("__all__", "__slots__"):
        return target
    if _METADATA.fullmatch(target) and isinstance(getattr(node, "value", None), ast.Constant | ast.Tuple):
        return "a version or a credit"
    if isinstance(node, ast.Assign | ast.AnnAssign | ast.Expr) and isinstance(node.value, ast.Call):
        node = node.value  # the whole call may be what is edited
    if isinstance(node, ast.Call):
        called = last_name(node.func)
        owner = last_name(node.func.value) if isinstance(node.func, ast.Attribute) else ""
        if _LOGS.fullmatch(f"{owner}.{called}") or called == "getLogger":
            return "logging"
        if called == "warn":
            return "a message"
        is_cast = called == "cast" and owner in ("", "t", "typing")
        if called in _TYPING or (is_cast and inner in node.args[:1]):
            return "a type hint"
    return None


def _is_in_message(nodes: Sequence[ast.AST]) -> bool:
    for node, inner in pairwise(nodes):
        if isinstance(node, ast.Assert) and inner is node.msg:
            return True
        name = node.arg if isinstance(node, ast.keyword) else _target(node)
        if name and _MESSAGE.fullmatch(name) and _has_words(inner):
            return True
        if isinstance(node, ast.Raise) and isinstance(inner, ast.Call):
            argument = next(iter(nodes[nodes.index(inner) + 1 :]), inner)
            called = last_name(inner.func)
            if called.endswith("Error") and hasattr(builtins, called) and argument is not inner.func:
                return True  # the arguments of a built-in error are only for people to read
            if _has_words(argument) or _MESSAGE.fullmatch(last_name(argument)):
                return True
        if isinstance(node, ast.Call) and last_name(node.func) in ("_", "gettext", "ngettext"):
            return True
    text = getattr(nodes[-1], "value", None) if nodes else None
    return isinstance(text, str) and _SENTENCE.match(text) is not None


def _has_words(node: ast.AST) -> bool:
    texts = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return any(isinstance(text, str) and re.search(r"[A-Za-z]{2}", text) for text in texts)


def skewed_sample(record: RunRecord) -> str | None:
    """Return a warning if most of the draw fell in code that the tests never run, or in one table."""
    if not record.seeds or record.scope.rerun or record.scope.diff:  # in those two, the user chose the seeds
        return None
    total, view = len(record.seeds), record.scope.view
    majority = max(_FEWEST_SEEDS, total // 2 + 1)
    by_file = Counter(trial.seed.path for trial in record.seeds)
    reached = {trial.seed.path for trial in record.seeds if trial.status != "unreached"}
    untested = [path for path, _ in by_file.most_common() if path not in reached]
    count = sum(by_file[path] for path in untested)
    if count >= majority:
        return (
            f"{count} of {total} seeds fell in files where the tests ran no seeded line: "
            f"{some([view.path(path) for path in untested])}. If the tests never import that code "
            "and are not meant to, name the code that they are for with --faultseed-source=PATH, or leave "
            "this out with --faultseed-exclude=PATH. Otherwise it needs tests."
        )
    ((path, count),) = by_file.most_common(1)
    if count < majority:
        return None
    lines = [trial.seed.start[0] for trial in record.seeds if trial.seed.path == path]
    for node in ast.walk(parsed(record.sources.get(path, ""))):
        if not isinstance(node, ast.stmt) or literals(node) < _SMALLEST_TABLE:
            continue
        count = sum(_spans(node, line) for line in lines)
        if count >= majority:
            return (
                f"{count} of {total} seeds fell in one table, at {view.path(path)}:{node.lineno}, so the "
                "figures are mostly about it. To leave it out, put `# pragma: no mutate start` and "
                "`# pragma: no mutate end` on lines around it, or leave out its file with "
                f"--faultseed-exclude={shlex.quote(view.path(path))}"
            )
    return None
