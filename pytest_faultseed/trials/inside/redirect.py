"""Turning what an editable install's import hook finds in the real project to its copy in the workspace.

It also runs at the start of each Python that a test starts, so it imports next to nothing.
"""

from __future__ import annotations

import sys
from os import sep
from os.path import exists, realpath, splitdrive

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from typing import Any


def install(tree: str, base: str, *tooling: str) -> None:
    sys.meta_path.insert(0, _Redirect(tree, base, tooling))


class _Redirect:
    """A finder that asks the others, and moves what they find."""

    def __init__(self, tree: str, base: str, tooling: tuple[str, ...]) -> None:
        self._tree = tree
        self._base = base.rstrip(sep) + sep
        self._tooling = tuple(folder + sep for folder in tooling)
        self._asking: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self._asking:  # by way of another finder that asks all the rest
            return None
        self._asking.add(name)
        try:
            later = sys.meta_path[sys.meta_path.index(self) + 1 :]
            specs = (finder.find_spec(name, path, target) for finder in later if hasattr(finder, "find_spec"))
            spec = next(filter(None, specs), None)
        finally:
            self._asking.discard(name)
        return spec and self._moved_spec(spec)

    def _moved_spec(self, spec: ModuleSpec) -> ModuleSpec:
        old = spec.origin or ""
        if old.endswith(".py") and (new := self._moved(old)) != old:
            spec.origin, spec.cached = new, None
            # The loader may be a wrapper, which hands on to the one that reads the file.
            reader: Any = getattr(getattr(spec.loader, "get_filename", None), "__self__", None)
            if getattr(reader, "path", None) == old:
                reader.path = new
            if type(folders := spec.submodule_search_locations) is list:
                folders[:] = map(self._moved, folders)
        return spec

    def _moved(self, path: str) -> str:
        real = path if path.startswith(self._tree) else realpath(path)
        if not (real + sep).startswith(self._base) or real.startswith(self._tooling):
            return path
        copy = self._tree + splitdrive(real)[1]
        return copy if exists(copy) else path
