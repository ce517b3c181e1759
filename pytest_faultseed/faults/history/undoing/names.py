"""Whether the names in an undone module still mean something. If not, its failures are not the old fault."""

from __future__ import annotations

import ast
import builtins
import importlib.util
import posixpath
import re
import symtable
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from pytest_faultseed.faults.history.undoing.statements import Module

_GIVEN = {*dir(builtins), "__file__", "__path__", "__class__", "__builtins__", "__annotations__"}


@dataclass(frozen=True, slots=True)
class Outline:
    """Of a module that compiles. A member is an attribute, or a parameter after the name of its function."""

    code: str  # the same whatever its layout
    imports: set[str]
    defined: set[str]  # members
    used: set[str]


@lru_cache(maxsize=32)
def outline(text: str) -> Outline:
    tree = ast.parse(text)
    compile(tree, "", "exec", dont_inherit=True)
    found = Outline(ast.dump(tree), set(), set(), set())
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            (found.defined if isinstance(node.ctx, ast.Store) else found.used).add(node.attr)
        elif isinstance(node, ast.Call):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            found.used.update(f"{called} {one.arg}" for one in node.keywords if called and one.arg)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            parameters = (*node.args.args, *node.args.kwonlyargs)
            found.defined.update([node.name], (f"{node.name} {one.arg}" for one in parameters))
        elif isinstance(node, ast.ClassDef):
            assignments = (one for one in node.body if isinstance(one, ast.Assign | ast.AnnAssign))
            parts = (part for one in assignments for part in ast.walk(one))
            found.defined.update([node.name], (part.id for part in parts if isinstance(part, ast.Name)))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            found.imports.update(statement for _, statement in _bindings(node))
    return found


def imports_of(module: Module) -> dict[str, str]:
    """By each name that the top level imports, a statement that imports only that."""
    found: dict[str, str] = {}
    for statement in module.blocks[()]:
        if statement.keyword in ("import", "from") and not statement.depth:
            with suppress(SyntaxError):
                found.update(_bindings(ast.parse(statement.text).body[0]))
    return found


def _bindings(node: ast.AST) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        start = f"from {'.' * node.level}{node.module or ''} " if isinstance(node, ast.ImportFrom) else ""
        for alias in node.names:
            yield alias.asname or alias.name.partition(".")[0], f"{start}import {ast.unparse(alias)}\n"


def undefined(text: str) -> frozenset[str]:
    """The global names that the module reads and never binds."""
    return _globals(text)[0] - bound(text) - _GIVEN


def bound(text: str) -> frozenset[str]:
    return _globals(text)[1]


@lru_cache(maxsize=32)
def _globals(text: str) -> tuple[frozenset[str], frozenset[str]]:
    """Those that are read, and those that are bound."""
    top = symtable.symtable(text, "", "exec")
    read, bound, tables = set(), set(), [top]
    for table in tables:
        tables += table.get_children()
        for symbol in table.get_symbols():
            if table is top or (symbol.is_global() and not symbol.is_local()) or symbol.is_declared_global():
                read.update([symbol.get_name()] * symbol.is_referenced())
                bound.update([symbol.get_name()] * (symbol.is_assigned() or symbol.is_imported()))
    return frozenset(read), frozenset(bound)


def broken_import(path: str, old: Outline, new: Outline, texts: Mapping[str, str]) -> str | None:
    """An import that only `new` has, of something that is no longer there. Nothing is imported to tell."""
    for statement in sorted(new.imports - old.imports):
        words = statement.split()
        module, name = words[1], words[3] if words[0] == "from" else "*"
        if not _can_import(path, module, name, texts):
            return statement.strip()
    return None


def _can_import(path: str, module: str, name: str, texts: Mapping[str, str]) -> bool:
    def files(stem: str) -> list[str]:
        return [one for one in texts if f"/{one}".endswith((f"/{stem}.py", f"/{stem}/__init__.py"))]

    dots, top = len(module) - len(module.lstrip(".")), module.partition(".")[0]
    stem = module[dots:].replace(".", "/")
    if dots:
        stem = posixpath.normpath(posixpath.join(path, *[".."] * dots, stem))
    elif top in sys.stdlib_module_names or not files(top):
        if module in sys.modules:
            return name == "*" or hasattr(sys.modules[module], name)
        return importlib.util.find_spec(top) is not None
    has_name = (name == "*" or re.search(rf"\b{name}\b|import \*", texts[file]) for file in files(stem))
    return any(has_name) or bool(files(f"{stem}/{name}"))


def lost_member(old: Outline, new: Outline, then: Module, others: Mapping[str, str]) -> str | None:
    """An attribute or a parameter that the code uses, and that the undoing or a later commit took away."""
    for name in sorted((old.defined | (new.used - old.used)) - new.defined):
        owner, _, word = name.rpartition(" ")
        use = rf"\b{owner}\([^()]*\b{word}=" if owner else rf"\.{word}\b"
        definition = (
            rf"\bdef {owner}\([^:]*\b{word}\b" if owner else rf"(def|class) {word}\b|\b{word} ?[:=](?!=)"
        )
        was_ours = name in old.defined or (not owner and re.search(definition, then.text))
        if was_ours and not any(re.search(definition, text) for text in others.values()):
            is_used = name in new.used or any(re.search(use, text) for text in others.values())
            # An override may go, as may a method that is named like one of a built-in type.
            if is_used and not any(hasattr(kind, word) for kind in (dict, list, str, set)):
                return word
    return None
