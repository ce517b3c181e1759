"""Which of the code's names each test mentions. It stands in for the lines run, when nothing was traced."""

from __future__ import annotations

import ast
import functools
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from pytest_faultseed.common.node_ids import without_parameters
from pytest_faultseed.record.edits import read_sources

_DEFINITION = re.compile(r"^[ \t]*(?:async def|def|class) (\w+)", re.MULTILINE)
_Scope = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef


class Vocabulary:
    """Finds and reads nothing until it is asked, so a green run does not pay for it."""

    def __init__(self, root: Path, sources: Callable[[], Collection[str]]) -> None:
        self._root = root
        self._sources = sources
        self._parse = functools.lru_cache(maxsize=1)(_parse)
        self._known: dict[str, frozenset[str]] = {}

    def mentions(self, tests: Collection[str]) -> dict[str, frozenset[str]]:
        """Functions, classes and keyword arguments, the last as `name=`. None for a test that is gone."""
        for function in sorted(set(map(without_parameters, tests)) - self._known.keys()):
            path, *names = function.split("::")
            body = _find(self._parse(self._root / path), names) if names else None
            self._known[function] = frozenset(_names_in(body, *self._names) if body else ())
        return {test: self._known[without_parameters(test)] for test in tests}

    @functools.cached_property
    def _names(self) -> tuple[set[str], set[str]]:
        """What the sources define, and all their words."""
        defined: set[str] = set()
        words: set[str] = set()
        for text in read_sources(self._root, self._sources()).values():
            defined.update(_DEFINITION.findall(text))
            words.update(re.findall(r"\w+", text))
        return defined, words


def _parse(path: Path) -> ast.Module | None:
    if path.suffix != ".py" or not os.path.isfile(path):  # a report can name anything
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _find(scope: _Scope | None, names: list[str]) -> _Scope | None:
    for name in names:
        inner = (node for node in reversed(scope.body if scope else []) if isinstance(node, _Scope))
        scope = next((node for node in inner if getattr(node, "name", None) == name), None)
    return scope


def _names_in(test: ast.AST, defined: Collection[str], words: Collection[str]) -> Iterator[str]:
    for node in ast.walk(test):
        if isinstance(node, ast.Name) and node.id in defined:
            yield node.id
        elif isinstance(node, ast.Attribute) and node.attr in defined:
            yield node.attr
        elif isinstance(node, ast.keyword) and node.arg in words:
            yield f"{node.arg}="
