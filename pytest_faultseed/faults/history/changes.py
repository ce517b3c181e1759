"""What a pull request did to the code under test, to the tests and to the docs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_faultseed.faults.failures import is_test_path
from pytest_faultseed.faults.history.patches import Patch, files_written, patches_of
from pytest_faultseed.faults.history.repository import NoHistoryError, Repository
from pytest_faultseed.faults.history.wording import defined_name

MOST_LINES = 60  # a larger change is a feature or a rewrite, whatever its title says

_TEST_FOLDERS = frozenset({"testing", "testsuite", "unittests", "unit_tests", "spec", "specs"})
_AROUND_THE_CODE = re.compile(
    r"^(\.[^/]*|docs?|examples?|demos?|samples?|scripts?|tools?|bench(marks?)?|testing|ci|build)/"
    r"|^(setup|noxfile|tasks|fabfile|versioneer)\.py$|(^|/)(testsuite|site-packages)/"
)
_DOCS = re.compile(r"(^|/)(docs?/|readme)|\.(rst|md)$", re.IGNORECASE)
# Fixes and features alike are noted in these.
_CHANGELOG = re.compile(r"change|news|history|release|whats.?new|authors|contributors|names", re.IGNORECASE)
_ASSERTS = re.compile(r"\bassert|\braises\(")
_PARAMETER = re.compile(r"(\w+)\s*(?::[^=()]+)?=(?!=)")
_PARAMETER_LINE = re.compile(r"\s*(async\s+)?def\s|\s*\w+(:[^=]+ = .*|=(None|True|False)),\s*$")


@dataclass(frozen=True, slots=True)
class Project:
    """Paths are relative to `root`."""

    root: Path
    texts: Mapping[str, str]  # of the files open to seeding
    test_patterns: tuple[str, ...] = ()  # pytest's `python_files`


@dataclass(frozen=True, slots=True)
class Change:
    code: tuple[Patch, ...]  # without the tests that stand inside modules
    tests: tuple[str, ...]  # files from the project's root, and `file::function` where that is known
    adds_a_test: bool  # a new function, and not only an edit
    edits_docs: bool

    @property
    def offers_something_new(self) -> bool:
        """Whether it adds a file, a public name, a keyword parameter or docs, as a feature does."""
        if self.edits_docs or any(not patch.old_path for patch in self.code):
            return True
        hunks = [hunk for patch in self.code for hunk in patch.hunks]
        before = _offered(line for hunk in hunks for line in hunk.removed)
        return bool(_offered(line for hunk in hunks for line in hunk.added) - before)


class Files:
    """Sorts the paths of past commits. A test goes by its name alone, so deleting it changes nothing."""

    def __init__(self, repository: Repository, tip: str | None, project: Project) -> None:
        self.seeded = {repository.from_top(name): name for name in project.texts}
        self._prefix = repository.prefix
        listing = ("ls-tree", "-r", "-z", "--name-only", tip) if tip else ("ls-files", "-z")
        self._present = set(repository.ask(*listing).split("\0")) - {""}
        ours = (path in self.seeded or path.startswith(self._prefix) for path in self._present)
        if not any(ours):  # as when a source distribution is unpacked inside some repository
            raise NoHistoryError("git does not track this code: commit it, or run in a full clone of it.")
        if not tip:
            self._present -= set(repository.ask("ls-files", "-z", "--deleted").split("\0"))
        # With `python_files = *.py` only the folder tells tests from code.
        self._patterns = [one for one in project.test_patterns if not fnmatchcase("module.py", one)]

    def is_test(self, path: str) -> bool:
        *folders, name = self.from_root(path).split("/")
        return path not in self.seeded and (
            is_test_path("/".join([*folders, name]))
            or name == "test.py"
            or not _TEST_FOLDERS.isdisjoint(folders)
            or any(fnmatchcase(name, pattern) for pattern in self._patterns)
        )

    def may_be_code(self, path: str) -> bool:
        """A file that is gone may have been moved or split up, which only its lines can tell."""
        return path in self.seeded or not (
            path in self._present or self.is_test(path) or _AROUND_THE_CODE.search(self.from_root(path))
        )

    def from_root(self, path: str) -> str:
        return path.removeprefix(self._prefix)


def changes_of(repository: Repository, commits: Sequence[str], files: Files) -> dict[str, Change | None]:
    """For those of the commits that changed the code. None stands for a change too large for a fix."""
    written = files_written(repository, commits)
    ours = [
        commit
        for commit in commits
        if any(path.endswith(".py") and files.may_be_code(path) for path in written.get(commit, ()))
    ]
    return {
        commit: _change(written[commit], patches, files) for commit, patches in patches_of(repository, ours)
    }


def _change(paths: Sequence[str], patches: Sequence[Patch], files: Files) -> Change | None:
    code = [_without_tests(one) for one in patches if files.may_be_code(one.new_path or one.old_path)]
    if sum(patch.size for patch in code) > MOST_LINES:
        return None
    tests = [path for path in paths if files.is_test(path)]  # of any kind, since cases are often data
    others = [files.from_root(path) for path in paths if path not in tests]
    adds_a_test = False
    for patch in patches:
        is_test_file = files.is_test(patch.new_path)
        functions = _test_functions(patch, is_test_file=is_test_file)
        if not is_test_file and (functions or _adds_a_doctest(patch)):
            tests.append(patch.new_path)
        tests += [f"{patch.new_path}::{name}" for name in functions]
        if functions and not _new_names(patch).isdisjoint(functions):
            adds_a_test = True
    edits_docs = any(_DOCS.search(path) and not _CHANGELOG.search(path) for path in others)
    return Change(tuple(code), tuple(map(files.from_root, tests)), adds_a_test, edits_docs)


def _test_functions(patch: Patch, *, is_test_file: bool) -> list[str]:
    """Those that the patch adds or edits. Inside a module, code can be named like a test: a test asserts."""
    names = []
    for hunk in patch.hunks:
        for block, line in hunk.added_by_block():
            # A decorator, or a blank line, follows one test and is no part of it.
            is_in_test = block.startswith("test") and line.strip()[:1] not in ("", "@")
            if is_in_test and (is_test_file or _ASSERTS.search(line)):
                names.append(block)
    return list(dict.fromkeys(names))


def _adds_a_doctest(patch: Patch) -> bool:
    return any(line.lstrip().startswith(">>> ") for hunk in patch.hunks for line in hunk.added)


def _new_names(patch: Patch) -> set[str | None]:
    added = {defined_name(line) for hunk in patch.hunks for line in hunk.added}
    return added - {defined_name(line) for hunk in patch.hunks for line in hunk.removed}


def _without_tests(patch: Patch) -> Patch:
    functions = _test_functions(patch, is_test_file=False)
    if not functions:
        return patch
    hunks = []
    for hunk in patch.hunks:
        added = tuple(line for block, line in hunk.added_by_block() if block not in functions)
        hunks.append(replace(hunk, added=added, removed=() if hunk.block in functions else hunk.removed))
    return replace(patch, hunks=tuple(hunks))


def _offered(lines: Iterable[str]) -> set[str]:
    """The public functions, classes and keyword parameters that these lines define."""
    names = set()
    for line in lines:
        name = defined_name(line) or ""
        if name.startswith("_") and name != "__init__":
            continue
        names.add(name)
        if _PARAMETER_LINE.match(line):
            names.update(_PARAMETER.findall(line))
    return {name for name in names if name and not name.startswith("_")}
