"""What a pull request did to the code under test, to the tests and to the docs.

Counting the tested fixes that still stand. No clock and no cache has a say, so the count is repeatable.

A project and its fixes, today or as they were on a past day.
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
from pytest_faultseed.faults.history import pull_requests
from pytest_faultseed.faults.history.pull_requests import Commit, Log, PullRequest
from pytest_faultseed.faults.history.repository import (
    NoHistoryError,
    Patch,
    Repository,
    end_of,
    files_written,
    patches_of,
    trouble,
)
from pytest_faultseed.faults.history.standing import Code, written_by
from pytest_faultseed.faults.history.statements import defined_name
from pytest_faultseed.record.edits import read_sources
from pytest_faultseed.record.run import History, PastFix, Repair
from pytest_faultseed.seeding.sources import Selection, find_sources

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


MOST_READ = 25_000  # pull requests that may be fixes; of more, a sample is read


@dataclass(frozen=True, slots=True)
class Fix:
    """A small pull request that fixed the code, with a test or without."""

    request: PullRequest
    commit: Commit  # that it goes by
    change: Change
    why: str  # it is taken for a fix
    stands: bool = False  # some line of it is still there


@dataclass(frozen=True, slots=True)
class Reading:
    history: History
    fixes: tuple[Fix, ...] = ()  # newest first


def size_only(project: Project, why: str) -> History:
    return History(Code(project.texts).lines, unusable=why)


def count_fixes(
    project: Project, pattern: str | None = None, tip: str | None = None, most: int = MOST_READ
) -> History:
    """From the commits up to `tip`, by default HEAD."""
    return read_or_explain(project, pattern, tip, most).history


def read_or_explain(
    project: Project, pattern: str | None, tip: str | None = None, most: int = MOST_READ
) -> Reading:
    """If git cannot be read, the history says why."""
    try:
        return read_fixes(Repository(project.root), project, pattern, tip, most)
    except (GitError, NoHistoryError) as error:
        return Reading(size_only(project, trouble(error)))


def read_fixes(
    repository: Repository,
    project: Project,
    pattern: str | None,
    tip: str | None = None,
    most: int = MOST_READ,
) -> Reading:
    """Raises GitError and NoHistoryError."""
    head = repository.head()
    files = Files(repository, tip, project)
    log = Log(repository, tip or head)
    requests = [request for request in log.pull_requests() if _may_be_a_fix(request, pattern)]
    # Ids are as good as random, and the lowest stay nearly the same as commits are added.
    sample = set(sorted(request.head.id for request in requests)[:most])
    read = [request for request in requests if request.head.id in sample]
    fixes = [
        fix for fix in _fixes(repository, read, files, pattern) if not log.is_void(fix.request, fix.commit)
    ]
    code = Code({path: project.texts[name] for path, name in files.seeded.items()})
    sampled = len(sample) / len(requests) if requests else 1.0
    return _found_today(fixes, code, files, History(code.lines, days=log.days, sampled=sampled))


def _why_by_words(request: PullRequest, pattern: str | None) -> str | None:
    return pull_requests.why_a_fix(request.title, request.branch, request.steps, pattern)


def _may_be_a_fix(request: PullRequest, pattern: str | None) -> bool:
    """Going by its words, which cost nothing to read."""
    if not request.head.parents:
        return False
    if _why_by_words(request, pattern):
        return True
    return not (pattern or pull_requests.names_other_work(request.title))


def _fixes(
    repository: Repository, requests: Sequence[PullRequest], files: Files, pattern: str | None
) -> Iterator[Fix]:
    changes = changes_of(repository, [request.head.id for request in requests], files)
    parts = {
        request.head.id: _parts_of_a_batch(request, pattern)
        for request in requests
        if request.head.id in changes and changes[request.head.id] is None
    }
    changes |= changes_of(repository, [part.head.id for batch in parts.values() for part in batch], files)
    for whole in requests:
        for request in parts.get(whole.head.id, [whole]):
            change = changes.get(request.head.id)
            if not change:
                continue
            why = _why_by_words(request, pattern)
            if not why and change.adds_a_test and not change.offers_something_new:
                why = "a new test, and no new feature"
            if why:
                yield Fix(request, request.named_by(pattern), change, why)


def _parts_of_a_batch(request: PullRequest, pattern: str | None) -> list[PullRequest]:
    """One that is too large for a fix may hold several, if it or most of its commits are worded so."""
    own = [commit for commit in reversed(request.merged) if len(commit.parents) == 1]
    worded = [commit for commit in own if pull_requests.announces_fix(commit.subject, pattern)]
    if _why_by_words(request, pattern) or 2 * len(worded) > len(own):
        return [PullRequest(commit, commit.subject) for commit in worded]
    return []


def _found_today(fixes: Sequence[Fix], code: Code, files: Files, history: History) -> Reading:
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
    return Reading(history, tuple(replace(fix, stands=fix.commit.id in standing) for fix in fixes))


_WANTED = re.compile(r"100\d+ blob (\w+)\t(.*(?:\.py|\.toml|\.cfg|\.ini|\.coveragerc))", re.DOTALL)


def project_of(chosen: Selection) -> Project:
    return Project(chosen.root, _texts(chosen), chosen.python_files)


def read_on(day: date | None, today: Selection, pattern: str | None) -> Reading:
    """The fixes up to that day in the code of that day. With no day, those in the files as they are."""
    if day is None:
        return read_or_explain(project_of(today), pattern)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            repository = Repository(today.root)
            tip = repository.tip(repository.head(), end_of(day))
            if not tip:
                return Reading(History(0, unusable=f"No commit is as old as {day}: give a later date."))
            _write_snapshot(repository, tip, Path(scratch))
        except (GitError, NoHistoryError) as error:
            return Reading(History(0, unusable=trouble(error)))
        texts = _texts_then(today, Path(scratch))
    return read_or_explain(Project(today.root, texts, today.python_files), pattern, tip)


def _texts(chosen: Selection) -> dict[str, str]:
    return read_sources(chosen.root, find_sources(chosen).files)


def _texts_then(today: Selection, snapshot: Path) -> dict[str, str]:
    """The sources that are chosen today, wherever they lay then. If none was there, all that was."""
    tops = find_sources(today).tops if today.sources else ()
    texts: dict[str, str] = {}
    for top in tops:
        for name in (top, top.removeprefix("src/")):
            with suppress(InputError):
                if (snapshot / name).exists() and not name.startswith("../"):
                    texts |= _texts(replace(today, root=snapshot, sources=(name,), cwd=None))
    return texts or _texts(replace(today, root=snapshot, sources=(), cwd=None))


def _write_snapshot(repository: Repository, commit: str, folder: Path) -> None:
    """`folder` stands for the project's root. `git archive` would leave out what is marked export-ignore."""
    rows = repository.ask("ls-tree", "-r", "-z", commit).split("\0")
    files = [match.groups() for row in rows if (match := _WANTED.fullmatch(row))]
    blobs = {
        folder / path.removeprefix(repository.prefix): blob
        for blob, path in files
        if path.startswith(repository.prefix)
    }
    for path, content in zip(blobs, repository.contents(list(blobs.values())), strict=True):
        if path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts:
            with suppress(OSError):  # a name that this system cannot hold
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
