"""What a path or a dotted name stands for in the project."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.seeding.globs import relative
from pytest_faultseed.seeding.layout import Layout
from pytest_faultseed.seeding.tree import is_package, real

_DOTTED_NAME = re.compile(r"\w+(\.\w+)*")


def places_named(layout: Layout, name: str, folders: Sequence[Path], root: Path) -> list[Path]:
    """The project's own files or folders, never an installed copy. A path is from one of `folders`."""
    paths = [real(folder / name) for folder in folders if name and os.path.exists(folder / name)]
    paths = [path for path in paths if not is_a_library(path, root)]
    if paths and (paths[0].suffix == ".py" or layout.code_in(paths[0], in_product=True)):
        return paths[:1]
    for homes in _import_roots(layout, folders) if _DOTTED_NAME.fullmatch(name) else ():
        if found := [place for place in layout.tree.modules(name, homes) if not is_a_library(place, root)]:
            is_namespace = found[0].is_dir() and not is_package(found[0])
            return found if is_namespace else found[:1]
    return paths[:1]


def why_not_found(layout: Layout, name: str, cwd: Path, root: Path) -> str:
    as_path = name and os.path.exists(cwd / name)
    if as_path or (_DOTTED_NAME.fullmatch(name) and layout.tree.modules(name, map(Path, sys.path))):
        return (
            f"the source {name!r} is only an installed copy, and no source for it is in {root}. "
            "Give the path of its source, or run pytest in its own checkout."
        )
    return (
        f"the source {name!r} is neither a path nor a package or module in {root}. "
        "Give a path such as src/shop, or a name such as shop.cart."
    )


def is_a_library(path: Path, root: Path) -> bool:
    standard_library = real(Path(os.__file__).parent)
    return is_installed(relative(path, root)) or (
        path.is_relative_to(standard_library) and not root.is_relative_to(standard_library)
    )


def _import_roots(layout: Layout, folders: Sequence[Path]) -> Iterator[list[Path]]:
    """The likely ones first."""
    yield [*layout.import_roots, *folders]
    inner = {folder for file in layout.code_in(layout.base) for folder in file.parents}
    yield sorted(folder for folder in inner if layout.base in folder.parents and not is_package(folder))
    yield [Path(path) for path in sys.path if path]
