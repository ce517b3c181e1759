"""Counting the tested fixes that still stand. No clock and no cache has a say, so the count is repeatable."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.failures import is_test_path
from pytest_faultseed.faults.history.commits import Commit, fix_commits
from pytest_faultseed.faults.history.diffs import MOST_LINES, ignored_revisions
from pytest_faultseed.faults.history.patches import Patch, files_written, patches_of
from pytest_faultseed.faults.history.paths import is_around_the_code
from pytest_faultseed.faults.history.repository import NoHistoryError, Repository, trouble
from pytest_faultseed.faults.history.standing import Code, written_by
from pytest_faultseed.record.run import History, PastFix, Repair

MOST_READ = 5_000  # fix commits; of more, a sample is read
_TEST_FOLDERS = frozenset({"testing", "testsuite", "unittests", "unit_tests", "spec", "specs"})


@dataclass(frozen=True, slots=True)
class Project:
    """Paths are relative to `root`."""

    root: Path
    texts: Mapping[str, str]  # of the files open to seeding
    test_patterns: tuple[str, ...] = ()  # pytest's `python_files`


@dataclass(frozen=True, slots=True)
class Fix:
    """A small fix commit that changed the code."""

    commit: Commit
    patches: tuple[Patch, ...]  # of the code alone
    tests: tuple[str, ...]
    stands: bool = False  # some line of it is still there


@dataclass(frozen=True, slots=True)
class Reading:
    history: History
    fixes: tuple[Fix, ...]  # newest first


def size_only(project: Project, why: str) -> History:
    return History(Code(project.texts).lines, unusable=why)


def count_fixes(
    project: Project, pattern: str | None = None, tip: str | None = None, most: int = MOST_READ
) -> History:
    """From the commits up to `tip`, by default HEAD."""
    try:
        return read_fixes(Repository(project.root), project, pattern, tip, most).history
    except (GitError, NoHistoryError) as error:
        return size_only(project, trouble(error))


def read_fixes(
    repository: Repository,
    project: Project,
    pattern: str | None,
    tip: str | None = None,
    most: int = MOST_READ,
) -> Reading:
    """Raises GitError and NoHistoryError."""
    head = repository.head()
    files = _Files(repository, tip, project)
    commits, days = fix_commits(repository, tip or head, pattern)
    ignored = set(ignored_revisions(repository))
    commits = [commit for commit in commits if commit.id not in ignored]
    # Ids are as good as random, and the lowest stay nearly the same as commits are added.
    sample = set(sorted(commit.id for commit in commits)[:most])
    candidates = list(_candidates(repository, [commit for commit in commits if commit.id in sample], files))
    code = Code({path: project.texts[name] for path, name in files.seeded.items()})
    fixes: dict[str, PastFix] = {}
    repairs: dict[str, Repair] = {}
    seen, standing = set(), set()
    for candidate in sorted(candidates, key=lambda one: not one.tests):
        commit, written = candidate.commit, written_by(candidate.patches)
        likeness = commit.authored, *((line.block, line.words) for line in written)
        if likeness in seen:  # a cherry-pick
            continue
        seen.add(likeness)
        lines = [(files.seeded[path], line) for path, line in code.claim(written)]
        functions = [(files.seeded[path], line) for path, line in code.definitions(candidate.patches)]
        if lines or functions:
            repairs[commit.id] = Repair(commit.id, tuple(sorted({*lines, *functions})))
        if lines:
            standing.add(commit.id)
        if lines and candidate.tests:
            fixes[commit.id] = PastFix(
                commit.id, commit.subject, commit.committed, *lines[0], candidate.tests
            )
    sampled = len(sample) / len(commits) if commits else 1.0
    in_order = tuple(repairs[one.commit.id] for one in candidates if one.commit.id in repairs)
    return Reading(
        History(
            code.lines, tuple(fixes.values()), len(standing) - len(fixes), days, sampled, repairs=in_order
        ),
        tuple(replace(one, stands=one.commit.id in standing) for one in candidates),
    )


class _Files:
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
            path in self._present or self.is_test(path) or is_around_the_code(self.from_root(path))
        )

    def from_root(self, path: str) -> str:
        return path.removeprefix(self._prefix)


def _candidates(repository: Repository, commits: Sequence[Commit], files: _Files) -> Iterator[Fix]:
    written = files_written(repository, [commit.id for commit in commits])
    ours = [
        commit
        for commit in commits
        if any(path.endswith(".py") and files.may_be_code(path) for path in written.get(commit.id, ()))
    ]
    patches = patches_of(repository, [commit.id for commit in ours])
    for commit in ours:
        changed = patches.get(commit.id, [])
        code = [patch for patch in changed if files.may_be_code(patch.new_path or patch.old_path)]
        if sum(patch.size for patch in code) <= MOST_LINES:
            tests = dict.fromkeys(_tests(written[commit.id], changed, files))
            yield Fix(commit, tuple(code), tuple(map(files.from_root, tests)))


def _tests(paths: Sequence[str], patches: Sequence[Patch], files: _Files) -> Iterator[str]:
    """Test files of any kind, since cases are often data, then the test functions, then doctests."""
    yield from filter(files.is_test, paths)
    for patch in patches:
        added = [pair for hunk in patch.hunks for pair in hunk.added_by_block()]
        if files.is_test(patch.new_path):
            # A decorator, or a blank line, follows one test and is no part of it.
            blocks = (block for block, line in added if line.strip()[:1] not in ("", "@"))
            yield from (f"{patch.new_path}::{block}" for block in blocks if block.startswith("test"))
        elif any(line.lstrip().startswith(">>> ") for _, line in added):
            yield patch.new_path
