"""Giving live functions their seeded code, without a new import."""

from __future__ import annotations

import gc
import linecache
import os
from collections import defaultdict
from marshal import loads
from types import AsyncGeneratorType, CodeType, CoroutineType, FunctionType, GeneratorType

from pytest_faultseed.trials.orders import Station

_SUSPENDED = {GeneratorType: "gi_code", CoroutineType: "cr_code", AsyncGeneratorType: "ag_code"}


class LiveCode:
    """The functions and paused generators of each source, found once after collection."""

    def __init__(self, station: Station) -> None:
        self._files = {source: set(map(os.path.realpath, files)) for source, files in station.files.items()}
        functions, paused = defaultdict(list), defaultdict(list)
        self._swapped: list[tuple[FunctionType, CodeType]] = []
        gc.unfreeze()  # frozen objects are not listed
        for found in gc.get_objects():
            if type(found) is FunctionType:
                functions[found.__code__.co_filename].append(found)
            elif type(found) in _SUSPENDED:
                code = getattr(found, _SUSPENDED[type(found)])
                paused[code.co_filename].append(code)
        self._functions: dict[str, list[FunctionType]] = defaultdict(list)
        self._paused: dict[str, list[CodeType]] = defaultdict(list)
        for name in {*functions, *paused}:
            if name.startswith(station.tree) or not os.path.isabs(name):
                self._functions[os.path.realpath(name)] += functions[name]
                self._paused[os.path.realpath(name)] += paused[name]

    def swap(self, source: str, change: bytes) -> str | None:
        """Returns why the seed cannot be put wholly in place, if so."""
        linecache.clearcache()
        known, successors = loads(change)
        for file in self._files[source]:
            if any(code in successors for code in self._paused[file]):
                return "a generator is paused in the seeded code"
            for function in self._functions[file]:
                code = function.__code__
                if code in successors:
                    new = successors[code]
                    if new is None or new.co_freevars != code.co_freevars:
                        return "the seed changes a live closure"
                    self._swapped.append((function, code))
                    function.__code__ = _moved(new, code.co_filename)
                elif (code.co_name, code.co_firstlineno, code.co_code) not in known:
                    return "the file's code is rewritten when it is loaded"
        return None

    def undo(self) -> None:
        for function, code in self._swapped:
            function.__code__ = code


def _moved(code: CodeType, file: str) -> CodeType:
    if code.co_filename == file:
        return code
    constants = tuple(_moved(c, file) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=file, co_consts=constants)
