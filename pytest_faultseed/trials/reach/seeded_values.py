"""Seeds that change only a value at import: a constant, a class attribute, a dict's entry or a default.

Only the tests that use that value can detect such a seed, so the survey watches who does.
"""

from __future__ import annotations

import ast
import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pytest_faultseed.record.edits import seeded_text
from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.syntax import first_line, last_line
from pytest_faultseed.trials.inside import watched_values
from pytest_faultseed.trials.reach.changes import (
    Function,
    MultiEditSeed,
    ParsedSource,
    Read,
    parsed,
    statement_at,
)
from pytest_faultseed.trials.runs.marks import FIRST_VALUE, VALUES
from pytest_faultseed.trials.runs.run import COLLECTION
from pytest_faultseed.trials.runs.trace import Trace, line_bits

# Python and tools read other such names straight from the namespace.
_PLAIN_DUNDERS = frozenset({"__all__", "__version__", "__version_info__", "__author__", "__license__"})
_DISPLAYS = (ast.Tuple, ast.List, ast.Set, ast.Dict)
# Code that would take another way with a watched table, which is of a subclass.
_TELLS_DICTS_APART = re.compile(rb"(\bis|\bis not|==|!=) +dict\b|\bin +[(\[{][^)\]}]*\bdict\b|[{,]\s*dict *:")

_Spot = tuple[str, tuple[int, int], tuple[int, int], str]  # a seed, be it drawn or tried again


class Addition(NamedTuple):
    """Code for a run that watches values. It finds the module's globals as `held`, and the `marks`."""

    place: int  # in the module's body
    text: str


class Users(NamedTuple):
    """The tests that use a seed's value."""

    tests: set[int]
    must_import: bool  # even with no user, since building the value may fail or leave a mark


class _Building(NamedTuple):
    """Code that makes a seeded value, and so may fail or leave a mark."""

    lines: int  # as bits
    runs_later: bool  # some of it is in a lambda or a generator


class _Assignment(NamedTuple):
    """The `NAME = ...` of a module, or of one of its classes, that a seed changes."""

    owner: ast.Module | ast.ClassDef
    statement: ast.stmt
    place: int  # in the module's body, of the statement or its class
    name: str
    old: ast.expr
    new: ast.expr


@dataclass(frozen=True, slots=True)
class _Watched:
    """A seeded value, and how `watched_values` is to watch it."""

    watcher: str  # the name of its function there
    place: int  # in the module's body, where that is called
    holder: str | None  # the name of the dict or class
    keys: tuple[object, ...]  # the dict's keys, or the names, whose lookup the seed changes
    building: _Building | None  # None if only literals change
    changes_keys: bool = False
    mentions: int = 0  # as bits, the lines of the module's functions that use one of the names


class SeededValues:
    """The values that some seeds change, each with its two slots among the marks."""

    def __init__(self, read: Read, sources: Iterable[str], seeds: Iterable[Seed]) -> None:
        self._read, self._sources = read, sources
        self._defaults: dict[_Spot, int] = {}  # the lines of the function's body, as bits
        self._watched: dict[_Spot, _Watched] = {}
        for seed in sorted(seeds, key=_spot):
            if not isinstance(seed, MultiEditSeed):
                self._add(seed, parsed(read(seed.path)))
        self.slots = {spot: FIRST_VALUE + 2 * number for number, spot in enumerate(self._watched)}
        self.any_watched = bool(self._watched)
        self.end_of_slots = FIRST_VALUE + 2 * len(self._watched)

    def additions(self, path: str) -> list[Addition]:
        """Make the code that a source must run for its values to be watched."""
        by_key: dict[tuple[int, str, str | None], dict[object, list[int]]] = defaultdict(dict)
        of_keys: dict[int, list[int]] = defaultdict(list)  # the slots of seeds that change a dict's keys
        for spot, value in self._watched.items():
            if spot[0] == path:
                for key in value.keys:
                    slots = by_key[value.place, value.watcher, value.holder].setdefault(key, [])
                    slots.append(self.slots[spot])
                if value.changes_keys:
                    of_keys[value.place].append(self.slots[spot])
        additions = []
        for (place, watcher, holder), slots_by_key in by_key.items():
            arguments: list[object] = [holder, slots_by_key] if holder else [slots_by_key]
            if watcher == "watch_table":
                arguments.append(of_keys[place])
            call = f"{watcher}(held, marks, {', '.join(map(repr, arguments))})"
            additions.append(Addition(place, f"{_text_of_watchers()}\n{call}"))
        return additions

    def users(self, seed: Seed, trace: Trace, were_watched: bool) -> Users | None:
        """Find the tests that use a seed's value. None if they are not known."""
        path, spot = seed.path, _spot(seed)
        if spot in self._defaults:
            return Users(trace.running(path, self._defaults[spot]), must_import=False)
        if not were_watched or spot not in self._watched:
            return None
        value, slot = self._watched[spot], self.slots[spot]
        if trace.running(VALUES, 1 << (slot + 1)):  # it could no longer be watched
            return None
        tests = trace.running(VALUES, 1 << slot) | trace.running(path, value.mentions)
        if value.building:
            builders = trace.running(path, value.building.lines)
            # An import by a test, or by its child, shows nothing that the one at collection does not.
            if value.building.runs_later or COLLECTION not in builders:
                tests |= builders - {COLLECTION}
        return Users(tests, must_import=bool(value.building))

    def _add(self, seed: Seed, file: ParsedSource) -> None:
        if file.runs_in_function(seed.start[0]):
            return
        if found := _assignment_at(file, seed):
            value = _entry_of(found, seed)
            if not (value and self._can_watch_tables):
                value = _constants_of(file, found)
            if value:
                self._watched[_spot(seed)] = value
        elif function := _with_seeded_default(file, seed):
            self._defaults[_spot(seed)] = body_lines(function)

    @functools.cached_property
    def _can_watch_tables(self) -> bool:
        return not any(_TELLS_DICTS_APART.search(self._read(source)) for source in self._sources)


def body_lines(function: Function) -> int:
    return line_bits(range(first_line(function.body[0]), last_line(function) + 1))


def _assignment_at(file: ParsedSource, seed: Seed) -> _Assignment | None:
    owner: ast.Module | ast.ClassDef = file.tree
    statement = outer = statement_at(file.tree.body, seed.start[0])
    if isinstance(outer, ast.ClassDef) and not (outer.decorator_list or outer.keywords):
        owner, statement = outer, statement_at(outer.body, seed.start[0])
    if not (outer and statement and (old := _name_and_value(statement))):
        return None
    seeded = _seeded_statement(file, seed, statement.lineno, last_line(statement))
    new = seeded and _name_and_value(seeded)
    if not new or new[0] != old[0]:
        return None
    return _Assignment(owner, statement, file.tree.body.index(outer), *old, new[1])


def _entry_of(found: _Assignment, seed: Seed) -> _Watched | None:
    """Describe a seed that changes only entries of a module's dict, whose keys are literals."""
    old, new = found.old, found.new
    if not (isinstance(found.owner, ast.Module) and isinstance(old, ast.Dict) and isinstance(new, ast.Dict)):
        return None
    if len(old.keys) != len(new.keys) or None in old.keys:
        return None
    keys, values = [], []  # the pairs of old and new, in the entries that differ
    for old_key, new_key, old_value, new_value in zip(
        old.keys, new.keys, old.values, new.values, strict=True
    ):
        is_near = old_key and old_key.lineno <= seed.end[0] and seed.start[0] <= last_line(old_value)
        if is_near and (_differ(old_key, new_key) or _differ(old_value, new_value)):
            keys.append((old_key, new_key))
            values.append((old_value, new_value))
    literals = [key.value for pair in keys for key in pair if isinstance(key, ast.Constant)]
    if not keys or len(literals) < 2 * len(keys):
        return None
    building = None
    if not all(_differs_in_literals(*pair) for pair in values):
        building = _building_of([old_value for old_value, _ in values])
    changes_keys = any(_differ(*pair) for pair in keys)
    looked_up = tuple(dict.fromkeys(literals))
    return _Watched("watch_table", found.place + 1, found.name, looked_up, building, changes_keys)


def _constants_of(file: ParsedSource, found: _Assignment) -> _Watched | None:
    """Describe a seed that changes only the value of a name, and of the names that are built from it."""
    built = {found.name: found.statement}
    waiting, mentions = [found.name], set()
    while waiting:
        for line in _lines_by_word(found.owner).get(waiting.pop(), []):
            if file.runs_in_function(line):
                mentions |= file.statement_lines(line, line)
                continue
            users = [one for one in found.owner.body if one.lineno <= line <= last_line(one)]
            if users == [found.statement]:
                continue
            if len(users) != 1 or not (user := _name_and_value(users[0])):
                return None
            name, value = user
            if name == "__all__" and _is_literal(value):  # it only spells the name
                continue
            if name not in built:
                built[name] = users[0]
                waiting.append(name)
            elif built[name] is not users[0]:
                return None
    building = None
    if len(built) > 1 or not _differs_in_literals(found.old, found.new):
        building = _building_of(list(built.values()))
    names = _Watched("watch_names", 0, None, tuple(sorted(built)), building, mentions=line_bits(mentions))
    if isinstance(found.owner, ast.ClassDef):
        return replace(names, watcher="watch_attributes", place=found.place + 1, holder=found.owner.name)
    return names


def _with_seeded_default(file: ParsedSource, seed: Seed) -> Function | None:
    """Find the function of a seed that changes only literals among its defaults."""
    if not (found := file.outer_function_at(seed.start[0])):
        return None
    old, body = found[0], first_line(found[0].body[0])
    indent = file.lines[body - 1][: old.body[0].col_offset]
    new = _seeded_statement(file, seed, old.lineno, body - 1, indent + "pass")
    if not isinstance(new, Function):
        return None
    before, after = _defaults(old), _defaults(new)
    is_seeded = len(before) == len(after) and any(map(_differ, before, after))  # so the seed is nowhere else
    return old if is_seeded and all(map(_differs_in_literals, before, after)) else None


def _defaults(function: Function) -> list[ast.expr]:
    return [*function.args.defaults, *filter(None, function.args.kw_defaults)]


def _seeded_statement(
    file: ParsedSource, seed: Seed, first: int, last: int, ending: str = ""
) -> ast.stmt | None:
    """Parse what the seed makes of these lines. None unless they hold one statement."""
    if seed.start[0] < first or seed.end[0] > last:
        return None
    start, end = ((line - first + 1, column) for line, column in (seed.start, seed.end))
    code = seeded_text("".join(file.lines[first - 1 : last]), replace(seed, start=start, end=end)) + ending
    is_indented = code[:1].isspace()
    try:
        statements = ast.parse(f"if 1:\n{code}" if is_indented else code).body
    except (SyntaxError, ValueError):
        return None
    if is_indented and len(statements) == 1 and isinstance(statements[0], ast.If):
        statements = statements[0].body
    return statements[0] if len(statements) == 1 else None


def _name_and_value(statement: ast.stmt) -> tuple[str, ast.expr] | None:
    """Take apart an assignment to one ordinary name."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return None
    first, *others = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    if others or not isinstance(first, ast.Name):
        return None
    if first.id.startswith("__") and first.id not in _PLAIN_DUNDERS:
        return None
    return first.id, statement.value


@functools.lru_cache(maxsize=64)
def _lines_by_word(owner: ast.AST) -> dict[str, list[int]]:
    """Index the names in code, and the words in strings that may be evaluated, such as annotations."""
    found = defaultdict(list)
    docstrings = set()
    for node in ast.walk(owner):  # a parent comes before its children
        if isinstance(node, ast.Name):
            found[node.id].append(node.lineno)
        elif isinstance(node, ast.Expr):
            docstrings.add(node.value)
        elif isinstance(node, ast.Constant) and type(node.value) is str and node not in docstrings:
            for word in set(re.findall(r"\w+", node.value)):
                found[word].append(node.lineno)
    return found


def _building_of(parts: Sequence[ast.expr | ast.stmt]) -> _Building:
    lines = (line for part in parts for line in range(part.lineno, last_line(part) + 1))
    nodes = (node for part in parts for node in ast.walk(part))
    return _Building(line_bits(lines), any(isinstance(node, ast.Lambda | ast.GeneratorExp) for node in nodes))


def _differ(old: ast.expr | None, new: ast.expr | None) -> bool:
    return (old and ast.dump(old)) != (new and ast.dump(new))


def _differs_in_literals(old: ast.expr, new: ast.expr) -> bool:
    """Say whether only literals differ. Then building the value does nothing that it did not do before."""
    if isinstance(old, _DISPLAYS) and type(old) is type(new) and len(_parts(old)) == len(_parts(new)):
        spread = isinstance(old, ast.Dict) and None in old.keys
        return not spread and all(map(_differs_in_literals, _parts(old), _parts(new)))
    return (_is_literal(old) and _is_literal(new)) or not _differ(old, new)


def _is_literal(value: ast.expr) -> bool:
    if isinstance(value, ast.UnaryOp):
        return isinstance(value.operand, ast.Constant) and type(value.operand.value) is int
    if isinstance(value, _DISPLAYS):
        return all(map(_is_literal, _parts(value)))
    return isinstance(value, ast.Constant)


def _parts(display: ast.expr) -> list[ast.expr]:
    return [part for part in ast.iter_child_nodes(display) if isinstance(part, ast.expr)]


def _spot(seed: Seed) -> _Spot:
    return seed.path, seed.start, seed.end, seed.replacement


@functools.cache
def _text_of_watchers() -> str:
    return Path(watched_values.__file__).read_text(encoding="utf-8")
