"""Giving live functions their seeded code, without a new import."""

from __future__ import annotations

import gc
import linecache
import os
from collections import defaultdict
from marshal import loads
from types import AsyncGeneratorType, CodeType, CoroutineType, FunctionType, GeneratorType

from pytest_faultseed.trials.runs.exchange import Layout, fingerprint

_SUSPENDED = {GeneratorType: "gi_code", CoroutineType: "cr_code", AsyncGeneratorType: "ag_code"}


class LiveCode:
    """The functions and paused generators of each source, found once after collection."""

    def __init__(self, layout: Layout) -> None:
        self._files = {source: set(map(os.path.realpath, files)) for source, files in layout.files.items()}
        functions, paused = defaultdict(list), defaultdict(list)
        self._swapped: list[tuple[FunctionType, CodeType]] = []
        gc.unfreeze()  # frozen objects are not listed
        for found in gc.get_objects():
            if type(found) is FunctionType:
                functions[found.__code__.co_filename].append(found)
            elif type(found) in _SUSPENDED:
                code = getattr(found, _SUSPENDED[type(found)])
                paused[code.co_filename].append(code)
        # Indexed here, since each object that a child touches costs it a copy of a page.
        self._functions: dict[str, dict[int, list[FunctionType]]] = defaultdict(lambda: defaultdict(list))
        self._paused: dict[str, list[CodeType]] = defaultdict(list)
        for name in {*functions, *paused}:
            if name.startswith(layout.tree) or not os.path.isabs(name):
                file = os.path.realpath(name)
                self._paused[file] += paused[name]
                for function in functions[name]:
                    self._functions[file][fingerprint(function.__code__)].append(function)
        sources = set().union(*self._files.values())
        for name in [name for name in linecache.cache if os.path.realpath(name) in sources]:
            del linecache.cache[name]

    def swap(self, source: str, change: bytes) -> str | None:
        """Returns why the seed cannot be put wholly in place, if so."""
        known, successors = loads(change)
        for file in self._files[source]:
            if any(code in successors for code in self._paused[file]):
                return "a generator is paused in the seeded code"
            functions = self._functions[file]
            if not functions.keys() <= known:
                return "the file's code is rewritten when it is loaded"
            for function in (
                one for key in set(map(fingerprint, successors)) for one in functions.get(key, ())
            ):
                code = function.__code__
                if code in successors:
                    new = successors[code]
                    if new is None or new.co_freevars != code.co_freevars:
                        return "the seed changes a live closure"
                    self._swapped.append((function, code))
                    function.__code__ = _moved(new, code.co_filename)
        return None

    def undo(self) -> None:
        while self._swapped:
            function, code = self._swapped.pop()
            function.__code__ = code


def _moved(code: CodeType, file: str) -> CodeType:
    if code.co_filename == file:
        return code
    constants = tuple(_moved(c, file) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=file, co_consts=constants)
