"""A file as a list of statements, each told by what it says and not by where or how it is written."""

from __future__ import annotations

import ast
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pytest_faultseed.seeding.syntax import BLOCKS, DEFINITIONS, blocks

Words = tuple[object, ...]

_NO_MEANING = {*BLOCKS, "annotation", "returns", "type_params", "type_comment", "ctx", "kind", "simple"}


@dataclass(eq=False, slots=True)
class Step:
    """A statement without the blocks inside it, or an `except` or `case` clause."""

    path: str
    node: Any
    words: Words
    scope: str  # the dotted name of the function or class that it is in, or defines
    guard: Words  # the branch of that function in which it stands
    peers: list[Step]  # all of that scope, in the order of the text
    place: int  # among them

    def peer(self, distance: int) -> Step | None:
        """Return the statement that stands this many places after this one in its scope."""
        place = self.place + distance
        return self.peers[place] if 0 <= place < len(self.peers) else None


def outline(path: str, module: ast.Module) -> dict[str, list[Step]]:
    """Return the statements of a module by scope, without docstrings."""
    scopes: dict[str, list[Step]] = defaultdict(list)
    waiting: list[tuple[Any, str, Words]] = [(node, "", ()) for node in reversed(module.body)]
    while waiting:
        node, scope, guard = waiting.pop()
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
            continue
        defines = isinstance(node, DEFINITIONS)
        if defines:
            scope, guard = f"{scope}.{node.name}", ()
        peers = scopes[scope]
        step = Step(path, node, words_of(node), scope, guard, peers, len(peers))
        peers.append(step)
        for number, block in reversed(list(enumerate(blocks(node)))):
            inner = () if defines else (step.words, number)
            waiting += [(child, scope, inner) for child in reversed(block)]
    return dict(scopes)


def words_of(node: Any) -> Words:
    """Return what a node says, whatever its layout, quotes, comments, annotations or the name it defines."""
    words: list[object] = []
    waiting = [node]
    while waiting:  # no recursion: a long chain of operators is a deep tree
        item = waiting.pop()
        if isinstance(item, ast.AnnAssign) and item.value:
            item = ast.Assign([item.target], item.value)
        if isinstance(item, ast.Constant):  # `repr` refuses an integer that is very long
            words.append(hex(item.value) if type(item.value) is int else repr(item.value))
        elif isinstance(item, ast.AST):
            words.append(type(item))
            skipped = {"ctx"} if isinstance(item, ast.expr) else _NO_MEANING
            fields = [name for name in item._fields if name not in skipped]
            if isinstance(item, DEFINITIONS):
                fields.remove("name")
            waiting += [getattr(item, name, None) for name in reversed(fields)]
        elif isinstance(item, list):
            words.append(len(item))
            waiting += reversed(item)
        else:
            words.append(item)
    return tuple(words)


def weight(step: Step) -> int:
    """Count a statement's names and literals, which are what makes it unlike other code."""
    return sum(isinstance(word, str) and word != "self" for word in step.words)
