"""The project's folder. pytest's rootdir is only where its settings file lies, such as `tests/`."""

from __future__ import annotations

import glob
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from pytest_faultseed.seeding.discovery import discover
from pytest_faultseed.seeding.inline_tests import Naming
from pytest_faultseed.seeding.layout import Layout
from pytest_faultseed.seeding.suite import Suite, has_test_name
from pytest_faultseed.seeding.tree import Tree, is_a_library, is_package, is_project, real

_USUAL_FOLDERS = ("tests", "test", "src")
_HELPER = re.compile(r"_*(\w+_)?(helpers?|utils?|fixtures?|factories|support|common|init)_*")


@dataclass(frozen=True)
class Selection:
    """What the user and pytest's settings say. `root` is pytest's rootdir, and `cwd` where it was started."""

    root: Path
    sources: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    python_files: tuple[str, ...] = ("test_*.py", "*_test.py")
    testpaths: tuple[str, ...] = ()
    pythonpath: tuple[str, ...] = ()
    cwd: Path | None = None
    arguments: tuple[str, ...] = ()  # the paths and node ids that pytest was given
    pyargs: bool = False
    ignored: tuple[str, ...] = ()  # by `--ignore`
    naming: Naming = field(default_factory=Naming)
    coverage_file: str | None = None
    environment_path: tuple[str, ...] = ()  # PYTHONPATH


def project_layout(selection: Selection, tree: Tree) -> Layout:
    """Any folder has a parent, so leaving the rootdir takes evidence."""
    root, cwd = real(selection.root), real(selection.cwd or selection.root)
    at_root = _layout_at_root(selection, tree, root, cwd)
    if any(place.is_relative_to(root) for place in at_root.suite.places):
        layout = _around_the_tests(at_root) or at_root
    else:
        layout = _beside_the_settings(at_root, cwd) or at_root
    # Outside the project, PYTHONPATH is as likely to hold an editor's helpers or a cluster's libraries.
    paths = [real(cwd / path) for path in selection.environment_path]
    own = [path for path in paths if layout.base in path.parents and not _holds_libraries(path, root)]
    return replace(layout, pythonpath=[*layout.pythonpath, *own]) if own else layout


def is_far_from(root: Path, project: Path) -> bool:
    """As with `-c /etc/ci/pytest.ini`. Trials would copy the folder that holds both, with all else in it."""
    shared = next((folder for folder in (project, *project.parents) if root.is_relative_to(folder)), None)
    if shared in (root, project):
        return False
    if shared is None or shared == shared.parent:
        return True
    return not (shared == project.parent or is_project(shared) or os.path.exists(shared / ".git"))


def _holds_libraries(folder: Path, root: Path) -> bool:
    """Also those that `pip install --target` put there."""
    return is_a_library(folder, root) or bool(glob.glob("*.dist-info", root_dir=folder))


def _layout_at_root(selection: Selection, tree: Tree, root: Path, cwd: Path) -> Layout:
    testpaths = [
        real(root / path)
        for pattern in selection.testpaths
        for path in sorted(glob.glob(pattern, root_dir=root, recursive=True))
    ]
    pythonpath = [real(root / path) for path in selection.pythonpath]
    pythonpath = [path for path in pythonpath if not _holds_libraries(path, root)]
    ignored = [real(cwd / path) for path in selection.ignored]

    def layout(places: list[Path]) -> Layout:
        suite = Suite(places, ignored, selection.python_files, selection.naming)
        return Layout(root, tree, suite, testpaths, pythonpath)

    places: list[Path] = []
    default_packages = selection.testpaths if selection.pyargs and cwd == root else ()
    for argument in selection.arguments or default_packages:
        name = argument.partition("::")[0]
        modules = layout([cwd]).places_named(name, [cwd], root) if selection.pyargs else []
        places += modules or ([real(cwd / name)] if os.path.exists(cwd / name) else [])
    # The value of an option that a conftest file adds looks like an argument until that file is loaded.
    if not any(place.suffix == ".py" or any(tree.everything(place)) for place in places):
        places = [*filter(os.path.isfile, places), *((testpaths if cwd == root else []) or [cwd])]
    return layout(places)


def _around_the_tests(at_root: Layout) -> Layout | None:
    root = at_root.base
    outer = replace(at_root, base=_above(root), testpaths=[*at_root.testpaths, root])
    if has_test_name(root):
        is_inner = is_package(root.parent) or (root.name == "tests" and is_project(outer.base))
        return outer if is_inner or _imports_from(outer, at_root) else None
    on_path = any(p.is_relative_to(outer.base) and not p.is_relative_to(root) for p in at_root.pythonpath)
    if (on_path or is_project(outer.base)) and _imports_from(outer, at_root):
        return outer if all(_HELPER.fullmatch(file.stem) for file in discover(at_root)) else None
    return None


def _beside_the_settings(at_root: Layout, cwd: Path) -> Layout | None:
    """As with `pytest -c ci/pytest.ini tests`, or `testpaths = ../checks`."""
    root = at_root.base
    try:
        tests = Path(os.path.commonpath([p if p.is_dir() else p.parent for p in at_root.suite.places]))
        limit = Path(os.path.commonpath([root, cwd, tests]))
    except ValueError:  # on several drives
        return None
    project = next((f for f in (tests, *tests.parents) if f.is_relative_to(limit) and is_project(f)), None)
    in_tests = has_test_name(cwd) and not any(os.path.isdir(cwd / name) for name in _USUAL_FOLDERS)
    started_above = tests.is_relative_to(cwd) and not in_tests
    folder = project or (cwd if started_above else _above(tests) if has_test_name(tests) else tests)
    other = replace(at_root, base=folder)
    if started_above and not cwd.is_relative_to(root):
        return other
    if _imports_from(at_root, at_root):
        return None
    if _imports_from(other, at_root):
        return other
    return other if project and not discover(at_root) else None


def _above(tests: Path) -> Path:
    """The first folder above that is neither more tests nor a part of the code."""
    return next(
        folder
        for folder in (*tests.parents, tests)
        if folder == folder.parent
        or is_project(folder)
        or not (is_package(folder) or folder.name in _USUAL_FOLDERS)
    )


def _imports_from(layout: Layout, at_root: Layout) -> bool:
    """Whether the tests import what lies there. It only probes, as a parent folder may hold anything."""
    root, tree = at_root.base, at_root.tree
    homes = [home for home in layout.import_roots if home.is_relative_to(layout.base)]
    nearer = [] if layout is at_root else [root, root / "src"]
    return any(
        tree.modules(name, homes) and not tree.modules(name, nearer)
        for name in at_root.imported - {root.name, "tests"}
        if name.isidentifier()
    )
