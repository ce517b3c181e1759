"""The past faults of a project: its fixes, newest first, each undone if it can be."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from pytest_faultseed.faults.history.counting import Fix, Project, read_fixes
from pytest_faultseed.faults.history.repository import Repository
from pytest_faultseed.faults.history.undoing.changes import FileFix, Today
from pytest_faultseed.faults.history.undoing.merging import Gone
from pytest_faultseed.faults.history.undoing.statements import Module
from pytest_faultseed.faults.history.undoing.undo import undo
from pytest_faultseed.record.edits import decode
from pytest_faultseed.record.run import PastFault, Seed


def past_faults(
    project: Project,
    pattern: str | None,
    most: int | None,
    wanted: Callable[[str], bool],
    dismissed: Callable[[str], bool] = lambda commit: False,
) -> tuple[PastFault, ...]:
    """The `most` newest that can be put back, and if those are too few, some that are `gone`.

    The others are `unmeasured`, until they are tried. `wanted` is asked about the commit that a fix goes
    by, and `dismissed` about each commit of its pull request. Raises GitError and NoHistoryError.
    """
    repository = Repository(project.root)
    fixes = read_fixes(repository, project, pattern).fixes
    chosen = [fix for fix in fixes if wanted(fix.commit.id) and not any(map(dismissed, fix.request.ids))]
    return _undone(repository, project, chosen, most)


def past_fault(project: Project, pattern: str | None, commit: str) -> PastFault | None:
    """That of the pull request which holds this commit. Raises GitError and NoHistoryError."""
    repository = Repository(project.root)
    fixes = [fix for fix in read_fixes(repository, project, pattern).fixes if commit in fix.request.ids]
    return next(iter(_undone(repository, project, fixes, None)), None)


def _undone(
    repository: Repository, project: Project, fixes: Sequence[Fix], most: int | None
) -> tuple[PastFault, ...]:
    today = Today(project.texts)
    faults: list[PastFault] = []
    undone: set[tuple[tuple[str, tuple[int, int], str], ...]] = set()
    for fix in fixes:
        commit, title = fix.commit.id, fix.request.title
        if len(undone) == most:
            break
        try:
            edits = undo(commit, list(_files(repository, fix)), today)
        except Gone as why:
            if fix.stands:
                faults.append(PastFault(commit, title, "gone", reason=str(why)))
            continue
        if (likeness := _likeness(edits)) not in undone:  # a fix may have been picked onto two branches
            undone.add(likeness)
            faults.append(PastFault(commit, title, "unmeasured", edits=edits))
    kept = set(sorted(faults, key=lambda fault: fault.status == "gone")[:most])
    return tuple(fault for fault in faults if fault in kept)


def _likeness(edits: tuple[Seed, ...]) -> tuple[tuple[str, tuple[int, int], str], ...]:
    return tuple((edit.path, edit.start, edit.replacement) for edit in edits)


def _files(repository: Repository, fix: Fix) -> Iterator[FileFix]:
    """A file that the fix added does nothing once its users are undone."""
    edited = [patch for patch in fix.change.code if patch.old_path and patch.new_path]
    commit = fix.request.head.id
    blobs = [name for one in edited for name in (f"{commit}^:{one.old_path}", f"{commit}:{one.new_path}")]
    if any("\n" in name for name in blobs):
        raise Gone("git cannot be asked for a file with a line break in its name")
    modules = list(map(_module, repository.contents(blobs)))
    for patch, before, after in zip(edited, modules[::2], modules[1::2], strict=True):
        path = repository.from_root(patch.new_path)
        tests = (test.partition("::") for test in fix.change.tests)
        yield FileFix(path, before, after, frozenset(name for file, _, name in tests if file == path))


@lru_cache(maxsize=8)  # one fix often starts from what another left
def _module(content: bytes) -> Module:
    try:
        return Module(decode(content))
    except (SyntaxError, ValueError, LookupError):
        return Module(content.decode("latin-1"))
