"""Which tests look at a module-level name.

This changes the types of modules, so it has its own run, which counts only if every test passes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from types import CodeType, FrameType, ModuleType
from typing import Any

from pytest_faultseed.private.interpreter import current_frame
from pytest_faultseed.trials.runs.audit_events import listen
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.run import WatchedNames
from pytest_faultseed.trials.runs.trace import NameUses


class Watcher:
    def __init__(self, layout: Layout, watched: WatchedNames, context: int) -> None:
        self.context = context
        self._watched = watched
        self._name_uses: NameUses = {source: {} for source in watched}
        self._modules: list[tuple[str, ModuleType, type]] = []
        sources = {file: source for source in watched for file in layout.files[source]}

        def notice(event: str, arguments: tuple[Any, ...]) -> None:
            if isinstance(code := arguments[0], CodeType):
                if code.co_filename.startswith(layout.tree) and _reaches_for_globals(code):
                    self._name_uses.clear()
                if code.co_filename in sources:
                    self._watch(sources[code.co_filename], current_frame(2).f_back)

        listen(["exec"], notice)

    def name_uses(self) -> NameUses:
        """A source is left out if it was loaded in a way that could not be watched."""
        lost = {source for source, module, kind in self._modules if type(module) is not kind}
        loaded = {source for source, _, _ in self._modules}
        return {source: name_uses for source, name_uses in self._name_uses.items() if source in loaded - lost}

    def all_used_by(self, context: int) -> bool:
        uses, watched = self._name_uses, self._watched.items()
        return all(
            context in uses.get(source, {}).get(name, ()) for source, names in watched for name in names
        )

    def _watch(self, source: str, loader: FrameType | None) -> None:
        """`loader` is the import system's exec_module, if this is an import."""
        module = loader.f_locals.get("module") if loader and loader.f_code.co_name == "exec_module" else None
        if type(module) is not ModuleType:
            self._name_uses.pop(source, None)
            return

        def note(name: str) -> None:
            self._name_uses.get(source, {}).setdefault(name, set()).add(self.context)

        module.__class__ = kind = _watched_module(self._watched[source], note)
        self._modules.append((source, module, kind))


def _reaches_for_globals(code: CodeType) -> bool:
    """By way of a function or a frame, which no module hears of."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return not {"__globals__", "f_globals"}.isdisjoint(code.co_names) or any(map(_reaches_for_globals, inner))


def _watched_module(names: Collection[str], note: Callable[[str], None]) -> type:
    class Watched(ModuleType):
        def __getattribute__(self, name: str) -> object:
            if name == "__dict__":
                for each in names:
                    note(each)
            elif name in names:
                note(name)
            return super().__getattribute__(name)

    return Watched
