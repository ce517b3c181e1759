"""What a fix changed in one file, block by block, and where each block is today."""

from __future__ import annotations

import builtins
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from pytest_faultseed.faults.history.undoing.alignment import overlap
from pytest_faultseed.faults.history.undoing.merging import Gone, Splice, rewritten, undo_in_block
from pytest_faultseed.faults.history.undoing.names import imports_of
from pytest_faultseed.faults.history.undoing.statements import Module, Name, Statement

_NO_BEHAVIOUR = ("__all__", "__version__", "__version_info__", "__author__", "__copyright__")
_SAME_BLOCK = 0.5  # the share of its statements by which a block is known under another name


class Today:
    """The sources, each split up when it is first needed."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._modules: dict[str, Module] = {}

    def __getitem__(self, path: str) -> Module:
        if path not in self._modules:
            self._modules[path] = Module(self.texts[path])
        return self._modules[path]

    @cached_property
    def blocks_with(self) -> dict[tuple[str, ...], set[tuple[str, Name]]]:
        """By the gist of a statement."""
        index: dict[tuple[str, ...], set[tuple[str, Name]]] = {}
        for path in self.texts:
            for name, block in self[path].blocks.items():
                for statement in block:
                    index.setdefault(statement.gist, set()).add((path, name))
        return index


@dataclass(frozen=True)
class FileFix:
    path: str  # from the project's root, as it was after the fix
    before: Module
    after: Module
    tests: frozenset[str] = frozenset()  # names of the test functions in it that came with the fix

    def undo(self, today: Today) -> Iterator[tuple[str, Splice]]:
        """Each edit with the path of its file. Raises Gone."""
        before, after = self.before.blocks, self.after.blocks
        for name in {**before, **after}:
            if name[:-1] not in before or name[:-1] not in after:
                continue  # it comes and goes with its class
            if not self.tests.isdisjoint(name):
                continue  # without its test, the fault would look unguarded
            if name not in before:
                yield from self._remove(name, today)
            elif name not in after:
                yield from self._restore(name, today)
            else:
                yield from self._change_back(name, today)

    def _change_back(self, name: Name, today: Today) -> list[tuple[str, Splice]]:
        before, after = self._telling(name, self.before), self._telling(name, self.after)
        if [(one.depth, one.words) for one in before] == [(one.depth, one.words) for one in after]:
            return []
        for path, home in self._homes(name, today):
            with suppress(Gone):
                splices = undo_in_block(before, after, today[path].blocks[home], today[path].step)
                return [(path, splice) for splice in splices]
        raise rewritten()

    def _telling(self, name: Name, module: Module) -> list[Statement]:
        """Without imports and constants that came or went with their users. Later code may need them."""

        def only_serves(statement: Statement) -> bool:
            if statement.depth != len(name):
                return False
            if not name and statement.keyword in ("import", "from"):
                return not self._rebinds_an_import
            target = statement.assigns
            return target in _NO_BEHAVIOUR or bool(target and self._is_helper(target, name, [statement]))

        block = module.blocks[name]
        is_function = any(one.keyword == "def" and one.depth < len(name) for one in block)
        return block if is_function else [one for one in block if not only_serves(one)]

    @cached_property
    def _rebinds_an_import(self) -> bool:
        old, new = imports_of(self.before), imports_of(self.after)
        changed = (name for name in {*old, *new} if old.get(name) != new.get(name))
        return any((name in old and name in new) or hasattr(builtins, name) for name in changed)

    def _is_helper(self, word: str, inside: Name, definition: Sequence[Statement]) -> bool:
        """Whether it is in one version only, and does nothing unless it is used by name."""
        if (word in self.before.names and word in self.after.names) or word[:2] == word[-2:] == "__":
            return False
        if not inside:
            return definition[0].keyword != "@" and not hasattr(builtins, word)
        # A member that nothing here uses overrides another, or is what the fix provides.
        others = set(self.after.statements).difference(definition)
        return any(word in statement.words for statement in others)

    def _remove(self, name: Name, today: Today) -> Iterator[tuple[str, Splice]]:
        definition = self.after.whole(name)
        if not self._is_helper(name[-1], name[:-1], definition):
            path, home = self._first_home(name, today)
            for statement in today[path].whole(home):
                yield path, Splice(statement.first, statement.stop, "")

    def _restore(self, name: Name, today: Today) -> Iterator[tuple[str, Splice]]:
        """One at the top level comes back only if it turns out to be needed."""
        if len(name) > 1:
            path, home = self._first_home(name[:-1], today)
            module = today[path]
            if (*home, name[-1]) in module.blocks:
                raise rewritten()
            depths = ((one, one.depth + len(home) + 1 - len(name)) for one in self.before.whole(name))
            end = module.whole(home)[-1].stop
            yield path, Splice(end, end, "\n" + "".join(one.indented(module.step * at) for one, at in depths))

    def _first_home(self, name: Name, today: Today) -> tuple[str, Name]:
        for path, home in self._homes(name, today):
            if home[-1:] == name[-1:]:
                return path, home
        raise rewritten()

    def _homes(self, name: Name, today: Today) -> Iterator[tuple[str, Name]]:
        """The block of that name, and then the one that has taken over its code, if any has."""
        if self.path in today.texts and name in today[self.path].blocks:
            yield self.path, name
        else:
            paths = [path for path in today.texts if name in today[path].blocks]
            namesakes = [path for path in paths if posixpath.basename(path) == posixpath.basename(self.path)]
            yield from ((path, name) for path in namesakes or paths if len(namesakes or paths) == 1)
        gists = [statement.gist for statement in self.after.blocks[name]]
        shares = {
            (path, home): overlap(gists, (statement.gist for statement in today[path].blocks[home]))
            for path, home in set().union(*(today.blocks_with.get(gist, ()) for gist in gists))
            # Another block that was there all along is a look-alike.
            if home == name or home not in self.after.blocks
        }
        best = [place for place, share in shares.items() if share == max(_SAME_BLOCK, *shares.values())]
        if len(best) == 1:
            yield best[0]
