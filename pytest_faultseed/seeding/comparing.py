"""Comparing earlier code with today's: which files are unchanged, and where each statement stands now.

Taking other code for a deleted statement would raise a false alarm, so one that is in doubt is gone. This
imports nothing heavy, unlike `following`, which uses it to find an earlier run's seeds.
"""

from __future__ import annotations

import ast
import hashlib
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

from pytest_faultseed.record.run import Seed
from pytest_faultseed.seeding.syntax import BLOCKS, DEFINITIONS, blocks

Outline = Mapping[str, Sequence["Step"]]

_TELLING = 4  # names and literals in a stretch of code, for it to be known anywhere


@dataclass(frozen=True, slots=True)
class EarlierSeeds:
    """What is kept of a run so that its seeds can be found in later code."""

    seeds: tuple[Seed, ...]
    texts: Mapping[str, str]  # of their files then
    digests: Mapping[str, str]  # of every source then


def digests_of(texts: Mapping[str, str]) -> dict[str, str]:
    """Return a short hash of each text, which is the same with Windows line ends."""
    return {
        path: hashlib.sha256(text.replace("\r\n", "\n").encode(errors="replace")).hexdigest()[:12]
        for path, text in texts.items()
    }


def stayed(old: Outline, new: Outline) -> dict[Step, Step]:
    """Pair the statements that are still in the same function of the same file."""
    pairs: dict[Step, Step] = {}
    for scope in old.keys() & new.keys():
        before, after = old[scope], new[scope]
        # A repeated statement, such as `return None`, is told from its twins by its branch.
        old_keys = [(step.words, step.guard) for step in before]
        new_keys = [(step.words, step.guard) for step in after]
        found: dict[Step, Step] = {}
        matcher = SequenceMatcher(None, old_keys, new_keys, autojunk=False)
        for left, right, size in matcher.get_matching_blocks():
            found.update(zip(before[left : left + size], after[right : right + size], strict=True))
        taken = set(found.values())
        pairs |= found | moved(
            [step for step in before if step not in found], [step for step in after if step not in taken]
        )
    return pairs


def moved(old: Iterable[Step], new: Iterable[Step], common: Container[Step] = ()) -> dict[Step, Step]:
    """Pair statements that have left their place with those that are new in theirs.

    The `common` ones are boilerplate, which says nothing without its neighbours.
    """
    arrivals: dict[Words, list[Step]] = defaultdict(list)
    for step in new:
        arrivals[step.words].append(step)
    pairs = {}
    for step in old:
        scores = {other: _likeness(step, other, step in common) for other in arrivals.get(step.words, ())}
        best = max(filter(None, scores.values()), default=None)
        winners = [other for other, score in scores.items() if best and score == best]
        if len(winners) == 1:
            pairs[step] = winners[0]
    return pairs


def _likeness(old: Step, new: Step, is_common: bool) -> tuple[int, ...] | None:
    """Score two equal statements as being one that has moved. Return None if they may be equal by chance."""
    stretch = [old, *_equal_neighbours(old, new, -1), *_equal_neighbours(old, new, 1)]
    same_names = _shared_start(_scope_names(old), _scope_names(new))
    same_function = (old.path, old.scope) == (new.path, new.scope)
    renamed = bool(old.scope) and _body(old) == _body(new)
    needed = _TELLING if old.scope or new.scope else 2  # a constant has its own name
    telling = sum(map(weight, stretch)) >= needed and (len(stretch) > 1 or not is_common)
    # A short statement in another branch is more likely new than moved, unless its neighbours came along.
    in_context = same_names and (old.guard == new.guard or len(stretch) > 1)
    own_name = same_function or (same_names and not old.scope.endswith("__"))  # every class has an __init__
    wrapped = same_function and not old.guard and weight(old) > 1
    if not (renamed or telling or wrapped or (in_context and (own_name or same_names > 1))):
        return None
    same_file_name = old.path.rpartition("/")[2] == new.path.rpartition("/")[2]
    return len(stretch), old.guard == new.guard, same_names, old.path == new.path, same_file_name


def _equal_neighbours(old: Step, new: Step, direction: int) -> Iterator[Step]:
    """Yield the statements above (-1) or below (1) the old one, as long as the new one has the same."""
    distance = direction
    while (one := old.peer(distance)) and (other := new.peer(distance)) and one.words == other.words:
        if not isinstance(one.node, DEFINITIONS):
            yield one
        distance += direction


def _body(step: Step) -> list[Words]:
    return [peer.words for peer in step.peers]


def _scope_names(step: Step) -> list[str]:
    """Return the functions and classes around a statement, innermost first."""
    return [name for name in reversed(step.scope.split(".")) if name]


def shared_ends(old: Sequence[object], new: Sequence[object]) -> tuple[int, int]:
    """Return how many items the two have in common at the start, and then at the end."""
    first = _shared_start(old, new)
    return first, _shared_start(old[first:][::-1], new[first:][::-1])


def _shared_start(old: Sequence[object], new: Sequence[object]) -> int:
    differing = (index for index, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    return next(differing, min(len(old), len(new)))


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
