"""A few names for many files, for the summary and for git."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from pytest_faultseed.seeding.layout import Layout
from pytest_faultseed.seeding.tree import IMPORT_ROOTS, folders_between, is_package


def tops_of(layout: Layout, files: Iterable[Path], named: Sequence[Path]) -> set[Path]:
    """The packages and modules that hold the files, or the places by which they were named."""
    roots = set(layout.import_roots)
    places = {place for place in named if place not in roots and place.name not in IMPORT_ROOTS}
    is_member = layout.is_member

    @cache
    def home_of(folder: Path) -> Path | None:
        if folder in roots or is_member(folder) or (folder.name in IMPORT_ROOTS and is_member(folder.parent)):
            return folder
        return None if folder == folder.parent else home_of(folder.parent)

    def top_of(file: Path) -> Path:
        if places and (place := next(filter(places.__contains__, (*reversed(file.parents), file)), None)):
            return place
        home = home_of(file.parent)
        if home is None or (home != layout.base and is_package(home)):
            return home or file.parent
        return (folders_between(home, file) or [file])[0]

    return set(map(top_of, files))
