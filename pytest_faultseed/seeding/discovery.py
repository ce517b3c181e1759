"""The product's files, with no settings to go by. What is doubtful counts only if something imports it."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from pytest_faultseed.seeding.layout import Layout, has_tool_name, is_django_app
from pytest_faultseed.seeding.tree import IMPORT_ROOTS, OUTPUT, folders_between, is_package, is_project

_DATA_NAME = re.compile(r"(.*[_-])?data(sets?)?|fixtures|assets|corpus|corpora", re.IGNORECASE)


def grouped(files: Iterable[Path], key: Callable[[Path], Path]) -> dict[Path, list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return dict(groups)


def discover(layout: Layout) -> list[Path]:
    base = layout.base
    is_member = cache(lambda folder: is_project(folder) and not is_package(folder))

    def member_or_top(file: Path) -> Path:
        folders = folders_between(base, file)
        return next(filter(is_member, folders), folders[0] if folders else file)

    parts = grouped(layout.code_in(base), member_or_top)
    for member in filter(is_member, parts):
        parts[member] = discover(replace(layout, base=member, outer=layout))
    likely = _likely(layout, parts)
    roots = [root for root in layout.import_roots if _is_for_the_product(layout, root)]
    sure: list[Path] = []
    doubtful = _beside_the_project(layout)
    for part, files in parts.items():
        for file in files:
            if part in likely or any(map(file.is_relative_to, roots)):
                sure.append(file)
            else:  # one tested script does not make the others beside it a product
                is_loose = has_tool_name(part) and not (is_package(part) or is_member(part))
                doubtful.setdefault(_importable(part, file) if is_loose else part, []).append(file)
    return layout.with_imported(sure, doubtful) or _last_resort(layout)


def without_strays(layout: Layout, files: Sequence[Path], named: Sequence[Path]) -> list[Path]:
    """Leave out the scripts that lie among data and that nothing imports. `named` places are no data."""

    @cache
    def is_data(folder: Path) -> bool:
        by_name = _DATA_NAME.fullmatch(folder.name) and not is_package(folder)
        if not (layout.tree.is_mostly_data(folder) or (by_name and _is_one_script(layout, folder))):
            return False
        names = {folder.name, folder.name.lower(), str(folder)}
        is_known = not (names.isdisjoint(layout.declared.names) and names.isdisjoint(layout.imported))
        return not (
            any(place.is_relative_to(folder) for place in (*named, *layout.import_roots))
            or (is_known and not is_package(folder.parent))
            or folder.name in IMPORT_ROOTS
            or is_project(folder)
            or is_django_app(folder)
        )

    sure: list[Path] = []
    doubtful: dict[Path, list[Path]] = {}
    for file in files:
        data = next(filter(is_data, folders_between(layout.base, file)), None)
        if data is None or (file.name == "__init__.py" and is_package(data.parent)):
            sure.append(file)
        else:
            doubtful.setdefault(_importable(data, file), []).append(file)
    return layout.with_imported(sure, doubtful) or list(files)


def _is_one_script(layout: Layout, folder: Path) -> bool:
    return len(list(layout.tree.everything(folder))) == 1


def _importable(folder: Path, file: Path) -> Path:
    """The outermost package below `folder` that holds the file, or else the file."""
    return next(filter(is_package, folders_between(folder, file)), file)


def _likely(layout: Layout, parts: dict[Path, list[Path]]) -> set[Path]:
    base = layout.base
    tops = {part: (folders_between(base, part) or [part])[0] for part in parts}
    named = {part for part in parts if tops[part].stem.lower() in (*IMPORT_ROOTS, *layout.declared.names)}
    likely = {part for part in parts if is_django_app(part) or not has_tool_name(tops[part])}
    if base / "src" in tops.values():
        return named
    if named and is_project(base):  # it says where its code is, so loose files are probably tools
        likely = {part for part in likely if any(file.name == "__init__.py" for file in parts[part])}
    return named | likely


def _is_for_the_product(layout: Layout, root: Path) -> bool:
    if layout.base not in root.parents:
        return False
    folders = [*folders_between(layout.base, root), root]
    return root in layout.declared.folders or not any(map(has_tool_name, folders))


def _beside_the_project(layout: Layout) -> dict[Path, list[Path]]:
    """The code in import roots such as `../shared`, unless that is a project of its own."""
    found: dict[Path, list[Path]] = {}
    for root in _roots_elsewhere(layout):
        shared = Path(os.path.commonpath([root, layout.base]))
        folders = [*folders_between(shared, root), root]
        if shared != layout.base and not any(is_project(f) or layout.is_aside(f) for f in folders):
            for file in layout.code_in(root):
                found.setdefault(_importable(root, file), []).append(file)
    return found


def _roots_elsewhere(layout: Layout) -> list[Path]:
    roots = () if layout.outer else (*layout.pythonpath, *layout.declared.folders)
    return [
        root
        for root in dict.fromkeys(roots)
        if root.anchor == layout.base.anchor
        and not layout.base.is_relative_to(root)
        and not layout.is_test_folder(root)
    ]


def _last_resort(layout: Layout) -> list[Path]:
    """A project of nothing but, say, `examples/`, which its tests import."""
    files, folders = layout.tree.entries(layout.base)
    parts = {file: [file] for file in files if not layout.suite.is_test_file(file)}
    for folder in folders:
        if not layout.is_test_folder(folder) and not OUTPUT.fullmatch(folder.name):
            parts[folder] = layout.code_in(folder)
    found = layout.imports.reached(layout.imports.of(layout.test_files), [], parts)
    return found or [file for root in _roots_elsewhere(layout) for file in layout.code_in(root, True)]
