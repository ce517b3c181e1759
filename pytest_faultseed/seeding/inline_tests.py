"""Tests that are written in the module that they test."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import Any

from pytest_faultseed.seeding.statements import DEFINITIONS, blocks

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
