"""The part of `faultseed show` that is about past faults."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from pytest_faultseed.commands.base import Output
from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.commits import commit_named
from pytest_faultseed.faults.history.repository import NoHistoryError, trouble
from pytest_faultseed.record import edits
from pytest_faultseed.record.run import PastFault, RunRecord
from pytest_faultseed.seeding.earlier import digests_of
from pytest_faultseed.seeding.patch import patch_for
from pytest_faultseed.seeding.tree import read

_SHORTEST = 7  # characters of a commit's id


def named(record: RunRecord, name: str) -> PastFault | None:
    found = [fault for fault in record.past_faults if fault.commit.startswith(name.lower())]
    return found[0] if len(found) == 1 and len(name) >= _SHORTEST else None


def is_at(root: Path, fault: PastFault) -> bool:
    return all((root / edit.path).is_file() for edit in fault.edits)


def today(fault: PastFault, record: RunRecord, root: Path) -> PastFault:
    """As it was tried, or undone anew if its files have been edited since."""
    paths = {edit.path for edit in fault.edits}
    texts = edits.read_sources(root, paths)
    digests = digests_of(texts)
    if all(path in texts and digests[path] == record.digests.get(path) for path in paths) and all(
        texts[edit.path][slice(*edits.span_of(texts[edit.path], edit))] == edit.original
        for edit in fault.edits
    ):
        return fault
    if again := from_git(root, fault.commit):
        return again
    raise InputError(
        f"the code of fix {fault.commit[:8]} has changed since the run. Check out the commit that was tested."
    )


def from_git(root: Path, name: str) -> PastFault | None:
    """None if no commit has that name."""
    if not (commit := commit_named(root, name.lower())):
        return None
    # These are slow to import, and seldom needed.
    from pytest_faultseed.commands.project import project_today
    from pytest_faultseed.faults.history.undoing.fixes import past_fault
    from pytest_faultseed.settings.checking import project_settings

    settings = project_settings(root)
    try:
        fault = past_fault(project_today(settings), settings.history_pattern, commit)
    except (GitError, NoHistoryError) as error:
        raise InputError(f"commit {name} cannot be undone. {trouble(error)}") from None
    if not fault:
        raise InputError(
            f"commit {name} is not a small fix whose code is still in the sources. "
            "`pytest --faultseed-past=all -v` lists those that are."
        )
    return fault


def output(fault: PastFault, root: Path, here: Path) -> Output:
    if not fault.edits:
        raise InputError(
            f"fix {fault.commit[:8]} cannot be undone: {fault.reason or 'the run file has no edits for it'}. "
            f"`git show {fault.commit[:8]}` gives the fix itself."
        )
    patches = {
        path: patch_for([edit for edit in fault.edits if edit.path == path], root, here)
        for path in sorted({edit.path for edit in fault.edits})
    }
    texts = (
        patch.decode(edits.encoding_of(read(root / path)).removesuffix("-sig"))
        for path, patch in patches.items()
    )
    data = {"commit": fault.commit, "subject": fault.subject, "edits": list(map(asdict, fault.edits))}
    return Output(b"".join(patches.values()), {**data, "patch": "".join(texts)})
