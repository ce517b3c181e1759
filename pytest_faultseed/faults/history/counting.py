"""Counting the past fixes that came with a test and still stand.

`pull_requests` finds those worded as fixes, this module reads what each changed, and `standing` looks for
its lines in today's code. No clock and no cache has a say, so the count is repeatable.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_faultseed.common import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.failures import is_test_path
from pytest_faultseed.faults.history.pull_requests import Commit, Log, PullRequest, announces_fix
from pytest_faultseed.faults.history.repository import NoHistoryError, Patch, Repository, trouble
from pytest_faultseed.faults.history.standing import StandingCode, written_by
from pytest_faultseed.faults.history.statements import defined_name
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import History, PastFix, Repair
from pytest_faultseed.seeding.sources import Selection, find_sources

MOST_READ = 25_000  # pull requests that may be fixes; of more, a sample is read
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
_CODE_OR_SETTINGS = re.compile(r"100\d+ blob (\w+)\t(.*(?:\.py|\.toml|\.cfg|\.ini|\.coveragerc))", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Project:
    """The code whose fixes are counted. Paths are relative to `root`."""

    root: Path
    texts: Mapping[str, str]  # of the files open to seeding
    test_patterns: tuple[str, ...] = ()  # pytest's `python_files`


@dataclass(frozen=True, slots=True)
class SmallChange:
    """What a pull request that is small enough for a fix did to the code, the tests and the docs."""

    code: tuple[Patch, ...]  # without the tests that stand inside modules
    tests: tuple[str, ...]  # files from the project's root, and `file::function` where that is known
    adds_a_test: bool  # a new function, and not only an edit
    edits_docs: bool

    @property
    def offers_something_new(self) -> bool:
        """Whether it adds a file, a public name, a keyword parameter or docs, as a feature does."""
        if self.edits_docs or any(not patch.old_path for patch in self.code):
            return True
        before = _public_names(line for patch in self.code for line in patch.removed)
        after = _public_names(line for patch in self.code for line in patch.added)
        return bool(after - before)


@dataclass(frozen=True, slots=True)
class Fix:
    """A small pull request that fixed the code, with a test or without."""

    request: PullRequest
    commit: Commit  # that it goes by
    change: SmallChange
    why: str  # it is taken for a fix
    stands: bool = False  # some line of it is still there


@dataclass(frozen=True, slots=True)
class FoundFixes:
    """The count, and all the fixes that were found."""

    history: History
    fixes: tuple[Fix, ...] = ()  # newest first


def count_fixes(project: Project, pattern: str | None = None, most: int = MOST_READ) -> History:
    """Count the fixes up to HEAD. If git cannot be read, the history says why."""
    return _read_or_explain(project, pattern, None, most).history


def size_only(project: Project, why: str) -> History:
    """Return a history that has only the size of the code, and why it has no more."""
    return History(StandingCode(project.texts).lines, unusable=why)


def _read_or_explain(project: Project, pattern: str | None, tip: str | None, most: int) -> FoundFixes:
    try:
        return read_fixes(Repository(project.root), project, pattern, tip, most)
    except (GitError, NoHistoryError) as error:
        return FoundFixes(size_only(project, trouble(error)))


def read_fixes(
    repository: Repository,
    project: Project,
    pattern: str | None,
    tip: str | None = None,
    most: int = MOST_READ,
) -> FoundFixes:
    """Find and count the fixes up to `tip`, by default HEAD. Raises GitError and NoHistoryError."""
    head = repository.head()
    files = _FileKinds(repository, tip, project)
    log = Log(repository, tip or head)
    requests = [request for request in log.pull_requests() if _may_be_a_fix(request, pattern)]
    # Ids are as good as random, and the lowest stay nearly the same as commits are added.
    sample = set(sorted(request.head.id for request in requests)[:most])
    sampled = len(sample) / len(requests) if requests else 1.0
    fixes = _fixes_among([one for one in requests if one.head.id in sample], repository, files, pattern)
    code = StandingCode({path: project.texts[name] for path, name in files.seeded.items()})
    valid = [fix for fix in fixes if not log.is_void(fix.request, fix.commit)]
    return _count_standing(valid, code, files, History(code.lines, days=log.days, sampled=sampled))


def _may_be_a_fix(request: PullRequest, pattern: str | None) -> bool:
    """Judge by its words alone, which cost nothing to read."""
    if not request.head.parents:
        return False
    if request.why_a_fix(pattern):
        return True
    return not pattern and not request.names_other_work()


def _fixes_among(
    requests: Sequence[PullRequest], repository: Repository, files: _FileKinds, pattern: str | None
) -> Iterator[Fix]:
    """Yield the small changes that are worded as fixes, or that add a test and no feature."""
    changes = _changes_of(requests, repository, files)
    parts = {
        request.head.id: _parts_of_a_batch(request, pattern)
        for request in requests
        if request.head.id in changes and changes[request.head.id] is None
    }
    changes |= _changes_of([part for batch in parts.values() for part in batch], repository, files)
    for whole in requests:
        for request in parts.get(whole.head.id, [whole]):
            change = changes.get(request.head.id)
            if not change:
                continue
            why = request.why_a_fix(pattern)
            if not why and change.adds_a_test and not change.offers_something_new:
                why = "a new test, and no new feature"
            if why:
                yield Fix(request, request.fix_commit(pattern), change, why)


def _parts_of_a_batch(request: PullRequest, pattern: str | None) -> list[PullRequest]:
    """Split a pull request that is too large for a fix, if it or most of its commits are worded as one."""
    own = [commit for commit in reversed(request.merged) if len(commit.parents) == 1]
    worded = [commit for commit in own if announces_fix(commit.subject, pattern)]
    if request.why_a_fix(pattern) or 2 * len(worded) > len(own):
        return [PullRequest(commit, commit.subject) for commit in worded]
    return []


def _count_standing(
    fixes: Sequence[Fix], code: StandingCode, files: _FileKinds, history: History
) -> FoundFixes:
    """Add to `history` the fixes that still stand in `code`."""
    tested: list[PastFix] = []
    repairs: dict[str, Repair] = {}
    seen, standing = set(), set()
    # The first to claim a line has it, so a fix goes before its backport.
    for fix in sorted(fixes, key=lambda one: (not one.change.tests, not one.request.on_main_line)):
        commit, written = fix.commit, written_by(fix.change.code)
        likeness = commit.authored, *((line.block, line.words) for line in written)
        if likeness in seen:  # a cherry-pick
            continue
        seen.add(likeness)
        lines = [(files.seeded[path], line) for path, line in code.claim(written)]
        functions = [(files.seeded[path], line) for path, line in code.definitions(fix.change.code)]
        if lines or functions:
            repairs[commit.id] = Repair(commit.id, tuple(sorted({*lines, *functions})))
        if lines:
            standing.add(commit.id)
        if lines and fix.change.tests:
            facts = commit.id, fix.request.title, commit.committed, *lines[0], fix.change.tests
            tested.append(PastFix(*facts, why=fix.why, commits=fix.request.ids))
    history = replace(
        history,
        fixes=tuple(tested),
        untested=len(standing) - len(tested),
        repairs=tuple(repairs[fix.commit.id] for fix in fixes if fix.commit.id in repairs),
    )
    return FoundFixes(history, tuple(replace(fix, stands=fix.commit.id in standing) for fix in fixes))


class _FileKinds:
    """Tells code from tests in past commits. A test goes by its name, so deleting it changes nothing."""

    def __init__(self, repository: Repository, tip: str | None, project: Project) -> None:
        self.seeded = {repository.from_top(name): name for name in project.texts}  # by git's path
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
            is_test_path(self.from_root(path))
            or name == "test.py"
            or not _TEST_FOLDERS.isdisjoint(folders)
            or any(fnmatchcase(name, pattern) for pattern in self._patterns)
        )

    def may_be_code(self, path: str) -> bool:
        """Whether it is seeded, or is gone and may have been moved or split up, which only its lines tell."""
        if path in self.seeded:
            return True
        return not (
            path in self._present or self.is_test(path) or _AROUND_THE_CODE.search(self.from_root(path))
        )

    def from_root(self, path: str) -> str:
        return path.removeprefix(self._prefix)


def _changes_of(
    requests: Sequence[PullRequest], repository: Repository, files: _FileKinds
) -> dict[str, SmallChange | None]:
    """Read the pull requests that changed the code, by the id of their head. None stands for a large one."""
    written = repository.files_written([request.head.id for request in requests])
    ours = [
        commit
        for commit, paths in written.items()
        if any(path.endswith(".py") and files.may_be_code(path) for path in paths)
    ]
    return {
        commit: _small_change(written[commit], patches, files) for commit, patches in repository.patches(ours)
    }


def _small_change(paths: Sequence[str], patches: Sequence[Patch], files: _FileKinds) -> SmallChange | None:
    code = [_without_tests(one) for one in patches if files.may_be_code(one.new_path or one.old_path)]
    if sum(len(patch.removed) + len(patch.added) for patch in code) > MOST_LINES:
        return None
    tests = [path for path in paths if files.is_test(path)]  # of any kind, since cases are often data
    others = [files.from_root(path) for path in paths if path not in tests]
    adds_a_test = False
    for patch in patches:
        is_test_file = files.is_test(patch.new_path)
        functions = _test_functions(patch, is_test_file=is_test_file)
        if not is_test_file and (functions or any(line.lstrip().startswith(">>> ") for line in patch.added)):
            tests.append(patch.new_path)
        if functions:
            tests += [f"{patch.new_path}::{name}" for name in functions]
            new_names = set(map(defined_name, patch.added)) - set(map(defined_name, patch.removed))
            adds_a_test = adds_a_test or not new_names.isdisjoint(functions)
    edits_docs = any(_DOCS.search(path) and not _CHANGELOG.search(path) for path in others)
    return SmallChange(tuple(code), tuple(map(files.from_root, tests)), adds_a_test, edits_docs)


def _test_functions(patch: Patch, *, is_test_file: bool) -> list[str]:
    """Return the tests that the patch adds or edits. Outside a test file, only one that asserts is a test."""
    names = []
    for hunk in patch.hunks:
        for block, line in hunk.added_by_block():
            # A decorator, or a blank line, follows one test and is no part of it.
            is_in_test = block.startswith("test") and line.strip()[:1] not in ("", "@")
            if is_in_test and (is_test_file or _ASSERTS.search(line)):
                names.append(block)
    return list(dict.fromkeys(names))


def _without_tests(patch: Patch) -> Patch:
    """Return the patch to a module, less what it does to the tests inside that module."""
    functions = _test_functions(patch, is_test_file=False)
    if not functions:
        return patch
    hunks = []
    for hunk in patch.hunks:
        added = tuple(line for block, line in hunk.added_by_block() if block not in functions)
        removed = () if hunk.block in functions else hunk.removed
        hunks.append(replace(hunk, added=added, removed=removed))
    return replace(patch, hunks=tuple(hunks))


def _public_names(lines: Iterable[str]) -> set[str]:
    """Return the public functions, classes and keyword parameters that these lines define."""
    names = set()
    for line in lines:
        name = defined_name(line) or ""
        if name.startswith("_") and name != "__init__":
            continue
        names.add(name)
        if _PARAMETER_LINE.match(line):
            names.update(_PARAMETER.findall(line))
    return {name for name in names if name and not name.startswith("_")}


def project_of(chosen: Selection) -> Project:
    """Find and read the sources."""
    return Project(chosen.root, read_sources(chosen.root, find_sources(chosen).files), chosen.python_files)


def read_on(day: date | None, today: Selection, pattern: str | None) -> FoundFixes:
    """Count the fixes up to that day in the code of that day. With no day, count in the files as they are."""
    if day is None:
        return _read_or_explain(project_of(today), pattern, None, MOST_READ)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            repository = Repository(today.root)
            tip = repository.head_on(day)
            _write_snapshot(repository, tip, Path(scratch))
        except (GitError, NoHistoryError) as error:
            return FoundFixes(History(0, unusable=trouble(error)))
        texts = _texts_then(today, Path(scratch))
    return _read_or_explain(Project(today.root, texts, today.python_files), pattern, tip, MOST_READ)


def _write_snapshot(repository: Repository, commit: str, folder: Path) -> None:
    """Write the project's code and settings at that commit into `folder`.

    `git archive` would leave out what is marked export-ignore.
    """
    blobs = {}
    for row in repository.ask("ls-tree", "-r", "-z", commit).split("\0"):
        match = _CODE_OR_SETTINGS.fullmatch(row)
        if match and match[2].startswith(repository.prefix):
            blobs[folder / match[2].removeprefix(repository.prefix)] = match[1]
    for path, content in zip(blobs, repository.contents(list(blobs.values())), strict=True):
        if path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts:
            with suppress(OSError):  # a name that this system cannot hold
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)


def _texts_then(today: Selection, snapshot: Path) -> Mapping[str, str]:
    """Read the sources that are chosen today, wherever they lay then. If none was there, read them all."""
    then = replace(today, root=snapshot, sources=(), cwd=None)
    texts: dict[str, str] = {}
    if today.sources:
        for top in find_sources(today).top_level_packages:
            for name in (top, top.removeprefix("src/")):
                with suppress(InputError):
                    if (snapshot / name).exists() and not name.startswith("../"):
                        texts |= project_of(replace(then, sources=(name,))).texts
    return texts or project_of(then).texts
