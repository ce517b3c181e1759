"""How the interpreter finds the project's packages when they are installed, editable or not."""

from __future__ import annotations

import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS

_USUAL_FINDERS = {
    *("_frozen_importlib", "_frozen_importlib_external", "importlib"),
    *("_pytest", "_distutils_hack", "_virtualenv", "six"),
}


@dataclass(frozen=True, slots=True)
class Installation:
    import_roots: tuple[Path, ...]  # project folders that an editable install makes importable
    copies: tuple[tuple[Path, Path], ...]  # (package in the project, its copy in site-packages)
    has_hook: bool  # an import hook may find the project, under any name


def find_installation(base: Path, sources: Sequence[Path], sys_path: Sequence[str]) -> Installation:
    standard_library = sysconfig.get_path("stdlib")
    # What .pth files add comes after the standard library.
    added = sys_path[sys_path.index(standard_library) :] if standard_library in sys_path else ()
    roots = [path for entry in added if _in_project(path := Path(os.path.realpath(entry)), base)]
    copies = []
    for package in sorted(_importable(base, sources)):
        locations = list(_locations(package.name.removesuffix(".py"), sys_path))
        for location in locations:
            if location == package and (str(package.parent) not in sys_path or locations.count(package) > 1):
                roots.append(package.parent)  # found by an import hook, or by a link in site-packages
            elif location.parent.name in SITE_FOLDERS and location.name == package.name:
                copies.append((package, location))
    return Installation(tuple(dict.fromkeys(roots)), tuple(copies), _has_hook(sys_path))


def _has_hook(sys_path: Sequence[str]) -> bool:
    packages = {str(getattr(finder, "__module__", "")).partition(".")[0] for finder in sys.meta_path}
    return not packages <= _USUAL_FINDERS or any("__editable__" in entry for entry in sys_path)


def _in_project(path: Path, base: Path) -> bool:
    return path.is_relative_to(base) and SITE_FOLDERS.isdisjoint(path.relative_to(base).parts)


def _importable(base: Path, sources: Sequence[Path]) -> set[Path]:
    """The files and folders that could be a top-level module or package."""
    folders = {parent for source in sources for parent in source.parents if parent.is_relative_to(base)}
    packages = {folder for folder in folders if (folder / "__init__.py").is_file()}
    return {
        path
        for path in (*folders, *sources)
        if path.name.removesuffix(".py").isidentifier() and packages.isdisjoint(path.parents)
    }


def _locations(name: str, sys_path: Sequence[str]) -> Iterator[Path]:
    """Where pytest finds it, and where a child does that starts in another folder."""
    sites = [entry for entry in sys_path if os.path.basename(entry) in SITE_FOLDERS]
    try:
        specs = importlib.util.find_spec(name), PathFinder.find_spec(name, sites)  # neither imports it
    except (ImportError, ValueError):
        return
    for spec in filter(None, specs):
        for location in spec.submodule_search_locations or filter(None, [spec.origin]):
            yield Path(os.path.realpath(location))
