"""Giving live functions their seeded code, without a new import."""

from __future__ import annotations

import gc
import linecache
from collections import defaultdict
from marshal import loads
from os.path import isabs, realpath
from types import AsyncGeneratorType, CodeType, CoroutineType, FunctionType, GeneratorType

from pytest_faultseed.trials.runs.exchange import Layout, fingerprint

_SUSPENDED = {GeneratorType: "gi_code", CoroutineType: "cr_code", AsyncGeneratorType: "ag_code"}


class LiveCode:
    """The functions and paused generators of each source."""

    def __init__(self, layout: Layout) -> None:
        self._tree = layout.tree
        self._files = {source: set(map(realpath, files)) for source, files in layout.files.items()}
        self._swapped: list[tuple[FunctionType, CodeType]] = []
        self._originals: dict[CodeType, CodeType] = {}  # by the seeded code
        # Indexed here, since each object that a child touches costs it a copy of a page.
        self._functions: dict[str, dict[int, list[FunctionType]]] = defaultdict(lambda: defaultdict(list))
        self._paused: dict[str, list[CodeType]] = defaultdict(list)
        gc.unfreeze()  # frozen objects are not listed
        self._find_functions()
        sources = set().union(*self._files.values())
        for name in [name for name in linecache.cache if realpath(name) in sources]:
            del linecache.cache[name]

    def _find_functions(self) -> None:
        """Index what is not frozen yet. A function that was made under a seed gets its original code."""
        functions, paused = defaultdict(list), defaultdict(list)
        for found in gc.get_objects():
            if type(found) is FunctionType:
                functions[found.__code__.co_filename].append(found)
            elif type(found) in _SUSPENDED:
                code = getattr(found, _SUSPENDED[type(found)])
                paused[code.co_filename].append(code)
        for name in {*functions, *paused}:
            if name.startswith(self._tree) or not isabs(name):
                file = realpath(name)
                self._paused[file] += paused[name]
                for function in functions[name]:
                    original = self._originals.get(function.__code__)
                    if original and original.co_freevars == function.__code__.co_freevars:
                        function.__code__ = _moved(original, name)
                    self._functions[file][fingerprint(function.__code__)].append(function)

    def swap(self, source: str, change: bytes) -> str | None:
        """Put a seed into the live functions. Returns why it cannot be put wholly in place, if so."""
        known, successors = loads(change)
        self._originals = {new: old for old, new in successors.items() if new}
        for file in self._files[source]:
            if any(code in successors for code in self._paused[file]):
                return "a generator is paused in the seeded code"
            functions = self._functions[file]
            if not functions.keys() <= known:
                return "the file's code is rewritten when it is loaded"
            for key in set(map(fingerprint, successors)):
                for function in [one for one in functions.get(key, ()) if one.__code__ in successors]:
                    code, new = function.__code__, successors[function.__code__]
                    if new is None or new.co_freevars != code.co_freevars:
                        return "the seed changes a live closure"
                    self._swapped.append((function, code))
                    function.__code__ = _moved(new, code.co_filename)
        return None

    def undo(self) -> None:
        while self._swapped:
            function, code = self._swapped.pop()
            function.__code__ = code

    def undo_everywhere(self) -> None:
        """Before another run in this process, also find the functions that this one has made."""
        self.undo()
        gc.collect()
        self._find_functions()
        self._originals = {}
        gc.freeze()


def _moved(code: CodeType, file: str) -> CodeType:
    """Give code the name of the file in which it now runs."""
    if code.co_filename == file:
        return code
    constants = tuple(_moved(c, file) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename=file, co_consts=constants)
