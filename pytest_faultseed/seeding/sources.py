"""Finding the code to seed. It runs in the user's pytest, so it imports nothing heavy or of theirs."""

from __future__ import annotations

import glob
import hashlib
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import is_installed
from pytest_faultseed.seeding.configs import Config, coverage_config, mutmut_config
from pytest_faultseed.seeding.globs import Filter, coverage_globs, exclusion_globs, relative, shell_globs
from pytest_faultseed.seeding.layout import (
    IMPORT_ROOTS,
    Layout,
    has_test_name,
    imported_names,
    is_package,
    is_project,
    read,
)
from pytest_faultseed.seeding.operators import OPERATORS, operators_named

_DOTTED_NAME = r"\w+(\.\w+)*"


@dataclass(frozen=True)
class Selection:
    """What the user and pytest's settings say. `root` is pytest's rootdir."""

    root: Path
    sources: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    python_files: tuple[str, ...] = ("test_*.py", "*_test.py")
    testpaths: tuple[str, ...] = ()
    pythonpath: tuple[str, ...] = ()
    cwd: Path | None = None


@dataclass(frozen=True)
class Sources:
    """Paths are sorted and relative to the root, with `/`."""

    files: tuple[str, ...]
    tops: tuple[str, ...] = ()
    tree: str = ""  # hash of the source and test files
    random_state: int = 0
    notes: tuple[str, ...] = ()
    exclude_operators: tuple[str, ...] = ()
    exclude_lines: tuple[str, ...] = ()
    test_files: tuple[str, ...] = ()


def find_sources(selection: Selection) -> Sources:
    finder = _Finder(selection)
    root, mutmut = finder.root, finder.mutmut
    operators = _checked_operators(selection.exclude_operators, "")
    operators += _checked_operators(mutmut.get("disable_mutation_types"), f" in {mutmut.file}")
    patterns = _checked_patterns([*selection.exclude_lines, *mutmut.get("do_not_mutate_patterns")])
    found = finder.named() if selection.sources else finder.configured()
    excluded = exclusion_globs(selection.exclude, root)
    files = sorted({file for file in found if not excluded(file)})
    if found and not files:
        finder.notes.append("The exclusions leave no source file.")
    paths = sorted(relative(file, root) for file in files)
    tests = sorted(relative(file, root) for file in finder.tests().difference(files))
    tree = _hash(root, [*paths, *tests])
    return Sources(
        files=tuple(paths),
        tops=tuple(sorted({relative(finder.top_of(file), root) for file in files})),
        tree=tree,
        random_state=int(tree, 16) % 1_000_000_000,
        notes=tuple(dict.fromkeys(finder.notes)),
        exclude_operators=tuple(dict.fromkeys(operators)),
        exclude_lines=patterns,
        test_files=tuple(tests),
    )


class _Finder:
    def __init__(self, selection: Selection) -> None:
        self.root = root = _real(selection.root)
        self.notes: list[str] = []
        self._names = selection.sources
        self._cwd = _real(selection.cwd or root)
        self._testpaths = [
            _real(root / path)
            for pattern in selection.testpaths
            for path in glob.glob(pattern, root_dir=root)
        ]
        self._pythonpath = [_real(root / path) for path in selection.pythonpath]
        self._layout = Layout(root, selection.python_files, self._testpaths)
        if outer := self._project_around_root():
            self._layout = Layout(outer, selection.python_files, [*self._testpaths, root])
        self._base = self._layout.base
        folders = list(dict.fromkeys([root, self._base, self._cwd]))
        self._coverage = coverage_config(folders, self.notes)
        self.mutmut = mutmut_config(folders, self.notes)
        self._chosen: list[Path] = []

    def named(self) -> list[Path]:
        """What the user names wins over other tools' settings, which only thin out a folder."""
        files = []
        omitted = self._omitted()
        for name in self._names:
            places = self._resolve(name, [self._cwd, self.root])
            if not places:
                raise InputError(self._why_not_found(name))
            code = self._code_in(places)
            if not code:
                raise InputError(
                    f"the source {name!r} holds no Python code but tests. Name the code under test."
                )
            files += [file for file in code if not omitted(file)] or code
        return files

    def configured(self) -> list[Path]:
        mutmut, coverage = self.mutmut, self._coverage
        from_mutmut = self._listed(mutmut, mutmut.get("source_paths") or mutmut.get("paths_to_mutate"))
        from_coverage = coverage.get("run.source", "run.source_pkgs", "run.source_dirs")
        files = from_mutmut or self._listed(coverage, from_coverage) or self._discovered()
        for key in ("report.include",) if from_coverage else ("run.include", "report.include"):
            if coverage.get(key) and not from_mutmut:
                included = list(filter(coverage_globs(coverage.get(key), coverage.folder), files))
                if not included:  # it may be written for an installed copy
                    self.notes.append(f"`include` in {coverage.file} matches no source, so it was not used.")
                files = included or files
        wanted, omitted = shell_globs(mutmut.get("only_mutate") or ["*"], mutmut.folder), self._omitted()
        kept = [file for file in files if wanted(file) and not omitted(file)]
        if files and not kept:
            self.notes.append("The project's settings for coverage or mutmut leave out every source file.")
        return kept

    def tests(self) -> set[Path]:
        folders = {self._base, *(path for path in self._testpaths if not path.is_relative_to(self._base))}
        return {file for folder in folders for file in self._layout.tests(folder)}

    def top_of(self, file: Path) -> Path:
        for place in self._chosen:
            if file.is_relative_to(place) and place != self._base and place.name not in IMPORT_ROOTS:
                return place
        if not file.is_relative_to(self._base):
            return file.parent
        parts = file.relative_to(self._base).parts
        return self._base.joinpath(*parts[: 2 if parts[0] in IMPORT_ROOTS else 1])

    def _project_around_root(self) -> Path | None:
        """As when pytest.ini is in tests/. Any folder has a parent, so this takes evidence."""
        root = self.root
        if not has_test_name(root) and self._layout.discover():
            return None
        outer = root.parent.parent if root.parent.name == "tests" else root.parent
        homes = [outer, *(outer / name for name in IMPORT_ROOTS)]
        imports_from_there = any(
            _modules(name, homes) and not _modules(name, [root, root / "src"])
            for name in imported_names(self._layout.tests(root)) - {root.name, "tests"}
        )
        if has_test_name(root):
            is_around = imports_from_there or (root.name == "tests" and is_project(outer))
        else:
            is_around = imports_from_there and (is_project(outer) or outer in self._pythonpath)
        return outer if is_around else None

    def _discovered(self) -> list[Path]:
        files = self._layout.discover()
        elsewhere = [path for path in self._pythonpath if not self._base.is_relative_to(path)]
        return files or self._code_in(path for path in elsewhere if not self._layout.is_test_folder(path))

    def _listed(self, config: Config, names: Sequence[str]) -> list[Path]:
        files = []
        for name in names:
            places = self._resolve(name, [config.folder])
            if not places:
                self.notes.append(f"{config.file} names the source {name!r}, which is not in the project.")
            files += self._code_in(
                place
                for place in places
                if place == self._base
                or not (self._layout.is_test_file if place.is_file() else self._layout.is_test_folder)(place)
            )
        return files

    def _omitted(self) -> Filter:
        by_coverage = coverage_globs(self._coverage.get("run.omit", "report.omit"), self._coverage.folder)
        by_mutmut = shell_globs(self.mutmut.get("do_not_mutate"), self.mutmut.folder)
        return lambda file: by_coverage(file) or by_mutmut(file)

    def _code_in(self, places: Iterable[Path]) -> list[Path]:
        files = []
        for place in places:
            self._chosen.append(place)
            if place == self._base:
                files += self._layout.discover()
            elif place.is_dir():
                files += self._layout.code_in(place, in_product=place.name not in IMPORT_ROOTS)
            elif place.suffix == ".py":
                files.append(place)
        return files

    def _resolve(self, name: str, folders: list[Path]) -> list[Path]:
        """The project's own files or folders for a path or a dotted name."""
        paths = [_real(folder / name) for folder in folders if name and os.path.exists(folder / name)]
        paths = [path for path in paths if not _is_a_library(path, self.root)]
        if paths and (paths[0].suffix == ".py" or self._layout.code_in(paths[0], in_product=True)):
            return paths[:1]
        for homes in self._import_roots() if re.fullmatch(_DOTTED_NAME, name) else ():
            if found := [place for place in _modules(name, homes) if not _is_a_library(place, self.root)]:
                is_namespace = found[0].is_dir() and not is_package(found[0])
                return found if is_namespace else found[:1]
        return paths[:1]

    def _import_roots(self) -> Iterator[list[Path]]:
        """The likely ones first."""
        yield [*self._pythonpath, *(self._base / folder for folder in IMPORT_ROOTS), self._base, self._cwd]
        folders = {folder for file in self._layout.code_in(self._base) for folder in file.parents}
        yield sorted(folder for folder in folders if self._base in folder.parents and not is_package(folder))
        yield [Path(path) for path in sys.path if path]

    def _why_not_found(self, name: str) -> str:
        as_path = name and os.path.exists(self._cwd / name)
        if as_path or (re.fullmatch(_DOTTED_NAME, name) and _modules(name, map(Path, sys.path))):
            return (
                f"the source {name!r} is only an installed copy, and no source for it is in {self.root}. "
                "Give the path of its source, or run pytest in its own checkout."
            )
        return (
            f"the source {name!r} is neither a path nor a package or module in {self.root}. "
            "Give a path such as src/shop, or a name such as shop.cart."
        )


def _modules(name: str, homes: Iterable[Path]) -> list[Path]:
    places = [home.joinpath(*name.split(".")) for home in homes]
    found = [place for place in places if is_package(place)]
    found += [place.with_suffix(".py") for place in places if os.path.isfile(place.with_suffix(".py"))]
    namespaces = (place for place in places if os.path.isdir(place) and any(place.rglob("*.py")))
    return list(dict.fromkeys(map(_real, found or namespaces)))


def _is_a_library(path: Path, root: Path) -> bool:
    standard_library = _real(Path(os.__file__).parent)
    return is_installed(relative(path, root)) or (
        path.is_relative_to(standard_library) and not root.is_relative_to(standard_library)
    )


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _checked_operators(names: Sequence[str], where: str) -> list[str]:
    for name in names:
        if not operators_named([name]):
            raise InputError(f"unknown operator {name!r}{where}. The operators are {', '.join(OPERATORS)}.")
    return list(names)


def _checked_patterns(patterns: Sequence[str]) -> tuple[str, ...]:
    for pattern in patterns:
        try:
            re.compile(pattern)
        except re.error as error:
            raise InputError(
                f"the line pattern {pattern!r} is not a regular expression ({error})."
            ) from error
    return tuple(dict.fromkeys(patterns))


def _hash(root: Path, paths: Iterable[str]) -> str:
    """Line endings and the spelling of accents vary between checkouts, so they do not count."""
    digest = hashlib.sha256()
    for name, path in sorted((unicodedata.normalize("NFC", path), path) for path in paths):
        content = read(root / path).replace(b"\r\n", b"\n")
        digest.update(ascii((name, len(content))).encode() + content)
    return digest.hexdigest()
