"""The project's own code: what it ships or can import, and what its tests use, directly or through that.

The project's folder. pytest's rootdir is only where its settings file lies, such as `tests/`.
"""

from __future__ import annotations

import glob
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import takewhile
from pathlib import Path

from pytest_faultseed.common.files import SITE_FOLDERS
from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.seeding.exclusions import Naming
from pytest_faultseed.seeding.layout import Layout, Suite, has_test_name
from pytest_faultseed.seeding.tree import (
    IMPORT_ROOTS,
    Candidate,
    Tree,
    folders_between,
    is_a_library,
    is_package,
    is_project,
    read,
    real,
)

# Each is the name under which some tool looks for its own file at the top of a project.
TOOL_FILE = re.compile(
    r"(setup|noxfile|toxfile|manage|fabfile|versioneer|hatch_build|pdm_build|locustfile|gunicorn\.conf)\.py"
)
_DEFINITION = re.compile(rb"^(async def|def|class) ", re.MULTILINE)
_RUNS_AT_ONCE = re.compile(rb"\A#!|^if __name__ ==|^[\w.]+\(", re.MULTILINE)

_LONGEST_HEADER = 6000  # bytes, which leaves room for a licence
_HEADER = re.compile(r"(?:\s|#[^\n]*|[rRuU]?(\"{3}|'{3})(?:.*?\1|.*))*", re.DOTALL)
# What generators stamp on their output. Each is at the start of a line, so no sentence about other things.
_STAMP = re.compile(
    r"""(?mix) ^\W* (\w+:\ )? (
        @generated
      | (this\ )? (file|code)\ (is\ |was\ )? (auto\w*[ -]?)? generated\b
      | auto\w*[ -]?generated (\ by|\ from|\ file|\W*$)
      | generated\ (file\W*$ | by\ \w+[-._]\w)
      | generated\ (by|from)\ (?s:.*) (^|[.,!-]) \W* do\ not\ edit
      | (?-i:DO\ NOT\ EDIT)
    )"""
)
_MIGRATION = re.compile(
    rb"^(class Migration\(.*migrations\.|down_revision\b|from alembic import context\b)", re.MULTILINE
)


def discover(layout: Layout, place: Path | None = None) -> list[Path]:
    """The code in the project's folder, or in a folder that is known to hold code."""
    folder = place or layout.base
    if folder != layout.base and is_project(folder) and not is_package(folder):
        return discover(replace(layout, base=folder, outer=layout))
    code = layout.code_in(folder)
    plugins = layout.plugins.intersection(code)
    # An inner project decides on its own plugins.
    plugins = {file for file in plugins if not any(map(is_project, folders_between(folder, file)))}
    tools = [file for file in layout.tree.entries(layout.base)[0] if TOOL_FILE.fullmatch(file.name)]
    code = [file for file in code if file not in plugins and file not in tools]
    known, candidates = _sort(layout, folder, code)
    for root in _roots_elsewhere(layout) if folder == layout.base else ():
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


def _sort(layout: Layout, folder: Path, code: Sequence[Path]) -> tuple[list[Path], list[Candidate]]:
    """Part the code that belongs to the project from that which does only if it is used."""
    packaging = layout.packaging
    code_roots = {*(layout.base / name for name in IMPORT_ROOTS), *packaging.folders, folder} - {layout.base}
    strays = _among_data(layout, code)
    known: list[Path] = []
    candidates = [Candidate(layout.imports.names_for([file]), [file]) for file in strays]
    parts = _parts([file for file in code if file not in strays], folder, {*code_roots, *layout.pythonpath})
    shipped = {part for part in parts if layout.is_declared(part) or not code_roots.isdisjoint(part.parents)}
    shipped.update(filter(is_package, parts) if packaging.ships_every_package else ())
    has_src = any(part.is_relative_to(layout.base / "src") for part in parts)
    lists_its_packages = has_src or bool(shipped and packaging.is_built)
    lists_the_rest = lists_its_packages or bool(shipped and packaging.names)
    projects = {part for part in parts if is_project(part) and not is_package(part)}
    for part, files in parts.items():
        is_unlisted = part not in shipped and (part.parent == folder or part.parent not in layout.pythonpath)
        if part in projects:
            files = discover(layout, part)
            if is_unlisted and parts.keys() != projects and not layout.has_tests_that_run(part):
                candidates.append(Candidate(layout.imports.names_for(files), files))
            else:
                known += files
        elif is_unlisted and (lists_its_packages if is_package(part) else lists_the_rest):
            candidates += _one_by_one(layout, part.parent, files)
        elif part in shipped or is_package(part) or files == [folder / part.name]:
            known += files
        elif scripts := set(filter(_is_script, files)):
            # As in a folder of examples or of chores. Imported by its name, it is a package after all.
            modules = [file for file in files if file not in scripts]
            each = _one_by_one(layout, part.parent, files)
            candidates += [Candidate(one.names, [*one.files, *modules]) for one in each]
            candidates.append(Candidate({part.name}, files))
        else:
            known += files
    return known, candidates


def _parts(code: Iterable[Path], folder: Path, roots: set[Path]) -> dict[Path, list[Path]]:
    """The files by the inner project that holds them, or else by top-level package, folder or module."""

    @cache
    def project_of(way: tuple[Path, ...]) -> Path | None:
        return next(filter(is_project, takewhile(lambda inner: not is_package(inner), way)), None)

    def part_of(file: Path) -> Path:
        way = (*folders_between(folder, file), file)
        return project_of(way[:-1]) or next((path for path in way[::-1] if path.parent in roots), way[0])

    return _grouped(code, part_of)


def _is_script(file: Path) -> bool:
    """Whether it is there to be run or read by a tool: it is in no package, and acts or defines nothing."""
    if is_package(file.parent):
        return False
    text = read(file)
    return bool(_RUNS_AT_ONCE.search(text)) or not _DEFINITION.search(text)


def _among_data(layout: Layout, code: Iterable[Path]) -> set[Path]:
    """The files in a folder that is no package, and has a hundred other entries for each of them."""
    found: set[Path] = set()
    for folder, files in _grouped(code, lambda file: file.parent).items():
        is_for_code = is_package(folder) or folder in layout.import_roots
        if not is_for_code and len(os.listdir(folder)) > 100 * len(files):
            found.update(files)
    return found


def _one_by_one(layout: Layout, home: Path, files: Iterable[Path]) -> list[Candidate]:
    """A candidate for each package below `home`, and for each file that is in none."""

    def package_or_file(file: Path) -> Path:
        return next(filter(is_package, folders_between(home, file)), file)

    candidates = []
    for place, inside in _grouped(files, package_or_file).items():
        names = layout.imports.names_for(inside)
        if place.parent != home and place.parent not in layout.import_roots:
            # Its folder is seldom on `sys.path`, so `import flask` does not mean `examples/flask.py`.
            names -= layout.names_of_tests
            if place.stem in _libraries(tuple(sys.path)):
                names = {name for name in names if name.strip('"').partition(".")[0] != place.stem}
        candidates.append(Candidate(names, inside))
    return candidates


@cache
def _libraries(sys_path: Sequence[str]) -> set[str]:
    names: set[str] = set()
    for entry in sys_path:
        if os.path.basename(entry) in SITE_FOLDERS:
            with suppress(OSError):
                names.update(name.partition(".")[0] for name in os.listdir(entry))
    return names


def _roots_elsewhere(layout: Layout) -> list[Path]:
    """The import roots beside the project, such as `../shared`."""
    roots = () if layout.outer else (*layout.pythonpath, *layout.packaging.folders)
    return [
        root
        for root in dict.fromkeys(roots)
        if root.anchor == layout.base.anchor
        and not (layout.base.is_relative_to(root) or root.is_relative_to(layout.base))
        and not layout.is_test_folder(root)
    ]


def of_tested_members(layout: Layout, files: Sequence[Path]) -> list[Path]:
    """A member's tests are for that member. Tests that belong to none are for the members they import."""
    suite, imports = layout.suite, layout.imports
    tests = [file for file in layout.test_files if suite.is_test_file(file) and file.name != "conftest.py"]
    running = [*filter(suite.covers, tests)] or [*filter(suite.covers, files)]  # the latter for doctests
    if not running or (set(running) >= set(tests) and (tests or len(running) == len(files))):
        return list(files)

    @cache
    def member_of(folder: Path) -> Path:
        if layout.base not in folder.parents:
            return layout.base
        return folder if layout.is_member(folder) else member_of(folder.parent)

    def owner(file: Path) -> Path:
        return member_of(file.parent)

    def uses(some: Sequence[Path], code: Sequence[Path]) -> bool:
        names = imports.of(some)
        return not (set(some).isdisjoint(code) and names.isdisjoint(imports.names_for(code)))

    code, tested = _grouped(files, owner), _grouped(running, owner)
    if code.keys() <= {layout.base} and tested.keys() <= {layout.base}:
        return list(files)
    if code.keys().isdisjoint(tested) and layout.base not in tested:  # they lie among the tests
        for inner in (replace(layout, base=folder, outer=layout) for folder in tested):
            if inner.packaging.names or not uses(running, files):  # if not, it is only a test bed
                code[inner.base] = discover(inner) or _in_src(inner)
    chosen: set[Path] = set()
    shared: list[Path] = []
    for member, its_tests in tested.items():
        own = code.get(member, [])
        if own and (member == layout.base or uses(its_tests, own) or not uses(its_tests, files)):
            chosen.add(member)
        if member == layout.base or member not in chosen:
            shared += its_tests
    chosen |= {member for member in code if uses(shared, code[member])} if shared else set()
    kept = [file for member in chosen for file in code[member]]
    untested = code.keys() - chosen - set(map(owner, tests)) if shared else set()
    candidates = [Candidate(imports.names_for(code[member]), code[member]) for member in untested]
    return imports.reached([], kept, candidates) or list(files)


def _in_src(member: Layout) -> list[Path]:
    """A library of test helpers has names that pass for tests."""
    files = member.tree.everything(member.base / "src")
    return [file for file in files if not member.suite.is_test_file(file)]


def not_written_here(layout: Layout, files: Sequence[Path]) -> Iterator[tuple[str, set[Path]]]:
    """The files in which a fault would not be the project's, by the reason."""
    ignored = _ignored_by_git(layout.base, files)
    if len(ignored) < len(files):  # if not, the repository is for something else, such as a home folder
        yield "ignored by git", ignored
    yield "migrations", _migrations(files)
    yield "generated", {*filter(_is_stamped, files), *_marked_in_git(files, "linguist-generated")}

    @cache
    def is_vendored(folder: Path) -> bool:
        is_submodule = os.path.exists(folder / ".git")
        return folder.name == "_vendor" or (is_submodule and not layout.has_tests_that_run(folder))

    vendored = {file for file in files if any(map(is_vendored, folders_between(layout.base, file)))}
    if len(vendored) < len(files):
        yield "vendored", vendored
    yield "vendored", _marked_in_git(files, "linguist-vendored")


def _ignored_by_git(base: Path, files: Sequence[Path]) -> set[Path]:
    try:
        answer = git(base, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
    except GitError:  # no repository
        return set()
    places = {base / os.fsdecode(name) for name in answer.split(b"\0") if name}
    return {file for file in files if not places.isdisjoint([*folders_between(base, file), file])}


def _migrations(files: Sequence[Path]) -> set[Path]:
    """Django's and Alembic's, with the empty `__init__.py` beside them."""
    found = {file for file in files if _MIGRATION.search(read(file, _LONGEST_HEADER))}
    beside = {file.with_name("__init__.py") for file in found}.intersection(files)
    return found | {file for file in beside if not read(file, 1)}


def _is_stamped(file: Path) -> bool:
    """Only in the comments and the docstring at its top: a generator has the same words in its templates."""
    start = read(file, _LONGEST_HEADER).decode("utf-8-sig", "replace")
    header = _HEADER.match(start) if "generated" in start.lower() else None
    return bool(header and "generated" in header[0].lower() and _STAMP.search(header[0]))


def _marked_in_git(files: Sequence[Path], attribute: str) -> set[Path]:
    """Those with this attribute in `.gitattributes`, which git is asked to match."""
    folders = {folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)}
    marked = set()
    for folder in folders:
        if attribute.encode() in read(folder / ".gitattributes"):
            paths = b"\0".join(os.fsencode(file) for file in files if file.is_relative_to(folder))
            try:
                answer = git(folder, "check-attr", "-z", "--stdin", attribute, given=paths).split(b"\0")
            except GitError:  # not a repository, so the marks mean nothing
                continue
            values = zip(answer[::3], answer[2::3], strict=False)
            marked |= {Path(os.fsdecode(path)) for path, value in values if value in (b"set", b"true")}
    return marked


def _grouped(files: Iterable[Path], key: Callable[[Path], Path]) -> dict[Path, list[Path]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return dict(groups)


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
