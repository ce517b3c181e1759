"""Finding the project's folder and its own code, when nobody names them.

Its own code is what it ships or can import, and what its tests use, directly or through that.
"""

from __future__ import annotations

import glob
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.seeding.layout import ProjectLayout, has_test_name
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Candidate,
    folders_between,
    is_a_library,
    is_package,
    is_project,
    read,
)

# Each is the name under which some tool looks for its own file at the top of a project.
TOOL_FILE = re.compile(
    r"(setup|noxfile|toxfile|manage|fabfile|versioneer|hatch_build|pdm_build|locustfile|gunicorn\.conf)\.py"
)
_DEFINITION = re.compile(rb"^(async def|def|class) ", re.MULTILINE)
_RUNS_AT_ONCE = re.compile(rb"\A#!|^if __name__ ==|^[\w.]+\(", re.MULTILINE)
_USUAL_FOLDERS = ("tests", "test", "src")
_HELPER = re.compile(r"_*(\w+_)?(helpers?|utils?|fixtures?|factories|support|common|init)_*")


def discover(layout: ProjectLayout, folder: Path) -> list[Path]:
    """Return the project's own code in its folder, or in a folder that is known to hold code."""
    if folder != layout.base and is_project(folder) and not is_package(folder):
        layout = replace(layout, base=folder, outer=layout)
    code = layout.code_in(folder)
    plugins = layout.plugins.intersection(code)
    # An inner project decides on its own plugins.
    plugins = {file for file in plugins if not any(map(is_project, folders_between(folder, file)))}
    top_files, _ = layout.tree.entries(layout.base)
    tools = [file for file in top_files if TOOL_FILE.fullmatch(file.name)]
    code = [file for file in code if file not in plugins and file not in tools]
    known, candidates = _known_and_candidates(layout, folder, code)
    if folder == layout.base and layout.outer is None:
        for root in _roots_beside(layout):
            code += layout.code_in(root)
            above_both = Path(os.path.commonpath([root, layout.base]))
            if not any(map(is_project, [*folders_between(above_both, root), root])):
                candidates += _one_by_one(layout, root, layout.code_in(root))
    if candidates:
        # Django's manage.py is no product, but names the settings, and they name the rest.
        users = [*layout.tests_with_outer, *plugins, layout.base / "manage.py"]
        known = layout.imports.reached(users, known, candidates)
    # With nothing else, the tests can only be for what was passed over.
    if not any(read(file, 1) for file in known):
        known += plugins
    return known or code


def _known_and_candidates(
    layout: ProjectLayout, folder: Path, code: Sequence[Path]
) -> tuple[list[Path], list[Candidate]]:
    """Part the code that belongs to the project from that which does only if it is used."""
    packaging = layout.packaging
    code_roots = {*(layout.base / name for name in IMPORT_ROOTS), *packaging.folders, folder} - {layout.base}
    strays = _among_data(layout, code)
    known: list[Path] = []
    candidates = [Candidate(layout.imports.names_for([file]), [file]) for file in strays]
    parts = _parts([file for file in code if file not in strays], folder, {*code_roots, *layout.pythonpath})
    projects = {part for part in parts if is_project(part) and not is_package(part)}
    shipped = {part for part in parts if layout.is_declared(part) or not code_roots.isdisjoint(part.parents)}
    if packaging.ships_every_package:
        shipped.update(filter(is_package, parts))
    # That a part is not shipped says something only if the project lists what it ships.
    has_src = any(part.is_relative_to(layout.base / "src") for part in parts)
    lists_its_packages = has_src or bool(shipped and packaging.is_built)
    lists_the_rest = lists_its_packages or bool(shipped and packaging.names)
    for part, files in parts.items():
        is_unlisted = part not in shipped and (part.parent == folder or part.parent not in layout.pythonpath)
        if part in projects:
            files = discover(layout, part)
            if is_unlisted and parts.keys() != projects and not layout.has_tests_that_run(part):
                candidates.append(Candidate(layout.imports.names_for(files), files))
            else:
                known += files
        elif is_unlisted and (lists_its_packages or (lists_the_rest and not is_package(part))):
            candidates += _one_by_one(layout, part.parent, files)
        elif part in shipped or is_package(part) or files == [folder / part.name]:
            known += files
        elif scripts := set(filter(_is_script, files)):
            # As in a folder of examples or of chores. Imported by its name, it is a package after all.
            modules = [file for file in files if file not in scripts]
            for one in _one_by_one(layout, part.parent, files):
                candidates.append(Candidate(one.names, [*one.files, *modules]))
            candidates.append(Candidate({part.name}, files))
        else:
            known += files
    return known, candidates


def _parts(code: Iterable[Path], folder: Path, roots: set[Path]) -> dict[Path, list[Path]]:
    """Group files by the inner project that holds them, or else by top-level package, folder or module."""

    @cache
    def project_among(folders: tuple[Path, ...]) -> Path | None:
        for inner in folders:
            if is_package(inner):
                break
            if is_project(inner):
                return inner
        return None

    def part_of(file: Path) -> Path:
        folders = folders_between(folder, file)
        way = (*folders, file)
        return project_among(folders) or next((p for p in reversed(way) if p.parent in roots), way[0])

    return _grouped(code, part_of)


def _is_script(file: Path) -> bool:
    """Tell whether a file is there to be run by a tool: it is in no package, and acts or defines nothing."""
    if is_package(file.parent):
        return False
    text = read(file)
    return bool(_RUNS_AT_ONCE.search(text)) or not _DEFINITION.search(text)


def _among_data(layout: ProjectLayout, code: Iterable[Path]) -> set[Path]:
    """Return the files in a folder that is no package, and has a hundred other entries for each of them."""
    found: set[Path] = set()
    for folder, files in _grouped(code, lambda file: file.parent).items():
        is_for_code = is_package(folder) or folder in layout.import_roots
        if not is_for_code and len(os.listdir(folder)) > 100 * len(files):
            found.update(files)
    return found


def _one_by_one(layout: ProjectLayout, home: Path, files: Iterable[Path]) -> list[Candidate]:
    """Return a candidate for each package below `home`, and for each file that is in none."""

    def package_or_file(file: Path) -> Path:
        return next(filter(is_package, folders_between(home, file)), file)

    candidates = []
    for place, inside in _grouped(files, package_or_file).items():
        names = layout.imports.names_for(inside)
        if place.parent != home and place.parent not in layout.import_roots:
            # Its folder is seldom on `sys.path`, so `import flask` does not mean `examples/flask.py`.
            names -= layout.names_of_tests
            if place.stem in _installed_names(tuple(sys.path)):
                names = {name for name in names if name.strip('"').partition(".")[0] != place.stem}
        candidates.append(Candidate(names, inside))
    return candidates


@cache
def _installed_names(sys_path: Sequence[str]) -> set[str]:
    names: set[str] = set()
    for entry in sys_path:
        if os.path.basename(entry) in SITE_FOLDERS:
            with suppress(OSError):
                names.update(name.partition(".")[0] for name in os.listdir(entry))
    return names


def _roots_beside(layout: ProjectLayout) -> list[Path]:
    """Return the import roots outside the project, such as `../shared`."""
    return [
        root
        for root in dict.fromkeys([*layout.pythonpath, *layout.packaging.folders])
        if root.anchor == layout.base.anchor
        and not (layout.base.is_relative_to(root) or root.is_relative_to(layout.base))
        and not layout.is_test_folder(root)
    ]


def _grouped(files: Iterable[Path], key: Callable[[Path], Path]) -> dict[Path, list[Path]]:
    groups: dict[Path, list[Path]] = {}
    for file in files:
        groups.setdefault(key(file), []).append(file)
    return groups


def of_tested_members(layout: ProjectLayout, files: list[Path]) -> list[Path]:
    """Return the files of those members of a workspace that this run's tests are for.

    A member's tests are for that member. Tests that belong to none are for the members that they import.
    """
    suite, imports, base = layout.suite, layout.imports, layout.base
    tests = [file for file in layout.test_files if suite.is_test_file(file) and file.name != "conftest.py"]
    running = [*filter(suite.covers, tests)] or [*filter(suite.covers, files)]  # the latter for doctests
    runs_everything = set(running) >= set(tests or files)
    if not running or runs_everything:
        return files

    @cache
    def member_at(folder: Path) -> Path:
        if base not in folder.parents:
            return base
        if layout.is_member(folder):
            return folder
        return member_at(folder.parent)

    def member_of(file: Path) -> Path:
        return member_at(file.parent)

    def use(users: Sequence[Path], code: Sequence[Path]) -> bool:
        return bool(set(users).intersection(code) or imports.used_by(users) & imports.names_for(code))

    code, tested = _grouped(files, member_of), _grouped(running, member_of)
    if {*code, *tested} == {base}:
        return files
    if code.keys().isdisjoint(tested) and base not in tested:  # these members lie among the tests
        for member in tested:
            inner = replace(layout, base=member, outer=layout)
            if inner.packaging.names or not use(running, files):  # if not, it is only a test bed
                # A library of test helpers has names that pass for tests, so it may seem to have no code.
                in_src = inner.tree.everything(member / "src")
                code[member] = discover(inner, member) or [f for f in in_src if not suite.is_test_file(f)]
    chosen: set[Path] = set()
    shared_tests: list[Path] = []
    for member, its_tests in tested.items():
        own = code.get(member, [])
        if own and (member == base or use(its_tests, own) or not use(its_tests, files)):
            chosen.add(member)
        if member == base or member not in chosen:
            shared_tests += its_tests
    candidates = []
    if shared_tests:
        chosen |= {member for member in code if use(shared_tests, code[member])}
        untested = code.keys() - chosen - set(map(member_of, tests))
        candidates = [Candidate(imports.names_for(code[member]), code[member]) for member in untested]
    kept = [file for member in chosen for file in code[member]]
    return imports.reached([], kept, candidates) or files


def find_project(at_root: ProjectLayout, cwd: Path) -> ProjectLayout:
    """Return the layout of the project's folder, given that of pytest's rootdir.

    The rootdir is only where pytest's settings file lies, such as `tests/`. But any folder has a parent, so
    leaving the rootdir takes evidence.
    """
    if any(place.is_relative_to(at_root.base) for place in at_root.suite.places):
        return _around_the_tests(at_root)
    return _beside_the_settings(at_root, cwd)


def _around_the_tests(at_root: ProjectLayout) -> ProjectLayout:
    """Find the project if the tests are in the rootdir, which may hold nothing else."""
    root = at_root.base
    outer = replace(at_root, base=_above(root), testpaths=[*at_root.testpaths, root])
    if has_test_name(root):
        is_inner = is_package(root.parent) or (root.name == "tests" and is_project(outer.base))
        if is_inner or _tests_import_from(outer, at_root):
            return outer
        return at_root
    on_path = any(p.is_relative_to(outer.base) and not p.is_relative_to(root) for p in at_root.pythonpath)
    uses_outer = (on_path or is_project(outer.base)) and _tests_import_from(outer, at_root)
    if uses_outer and all(_HELPER.fullmatch(file.stem) for file in discover(at_root, root)):
        return outer
    return at_root


def _beside_the_settings(at_root: ProjectLayout, cwd: Path) -> ProjectLayout:
    """Find the project if the tests are outside the rootdir, as with `pytest -c ci/pytest.ini tests`."""
    root = at_root.base
    try:
        tests = Path(os.path.commonpath([p if p.is_dir() else p.parent for p in at_root.suite.places]))
        limit = Path(os.path.commonpath([root, cwd, tests]))
    except ValueError:  # on several drives
        return at_root
    project = next((f for f in (tests, *tests.parents) if f.is_relative_to(limit) and is_project(f)), None)
    in_tests = has_test_name(cwd) and not any(os.path.isdir(cwd / name) for name in _USUAL_FOLDERS)
    started_above = tests.is_relative_to(cwd) and not in_tests
    if project:
        folder = project
    elif started_above:
        folder = cwd
    elif has_test_name(tests):
        folder = _above(tests)
    else:
        folder = tests
    other = replace(at_root, base=folder)
    if started_above and not cwd.is_relative_to(root):
        return other
    if _tests_import_from(at_root, at_root):
        return at_root
    if _tests_import_from(other, at_root) or (project and not discover(at_root, root)):
        return other
    return at_root


def _above(tests: Path) -> Path:
    """Return the first folder above that is neither more tests nor a part of the code."""
    for folder in tests.parents:
        if is_project(folder) or not (is_package(folder) or folder.name in _USUAL_FOLDERS):
            return folder
    return Path(tests.anchor)


def _tests_import_from(layout: ProjectLayout, at_root: ProjectLayout) -> bool:
    """Tell whether the tests import what lies there. It only probes, as a parent folder may hold anything."""
    root, tree = at_root.base, at_root.tree
    homes = [home for home in layout.import_roots if home.is_relative_to(layout.base)]
    nearer = [] if layout is at_root else [root, root / "src"]
    return any(
        tree.modules(name, homes) and not tree.modules(name, nearer)
        for name in at_root.used_by_tests - {root.name, "tests"}
        if name.isidentifier()
    )


def is_far_from(root: Path, project: Path) -> bool:
    """Tell whether the rootdir has nothing to do with the project, as with `-c /etc/ci/pytest.ini`.

    Trials would copy the folder that holds both, with all else in it.
    """
    shared = next((folder for folder in (project, *project.parents) if root.is_relative_to(folder)), None)
    if shared in (root, project):
        return False
    if shared is None or shared == shared.parent:
        return True
    return not (shared == project.parent or is_project(shared) or os.path.exists(shared / ".git"))


def holds_libraries(folder: Path, root: Path) -> bool:
    """Tell whether libraries are installed in a folder, also by `pip install --target`."""
    return is_a_library(folder, root) or bool(glob.glob("*.dist-info", root_dir=folder))
