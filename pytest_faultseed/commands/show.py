"""`faultseed show`: a seed, or the undoing of a past fix, as a patch."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from pytest_faultseed.commands import Output, path_argument
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import last_run_file, remembered_rootdirs
from pytest_faultseed.common.git import GitError
from pytest_faultseed.faults.history.pull_requests import commit_named
from pytest_faultseed.faults.history.repository import NoHistoryError, trouble
from pytest_faultseed.record import edits, runfile
from pytest_faultseed.record.run import PastFault, RunRecord, Seed
from pytest_faultseed.seeding.comparing import digests_of
from pytest_faultseed.seeding.diffs import patch_for
from pytest_faultseed.seeding.sources import Selection, Sources, find_sources
from pytest_faultseed.seeding.tree import is_project, read

_PYTEST_FILES = ("pytest.ini", ".pytest.ini", "pytest.toml", ".pytest.toml")
_ROOT_FILES = (*_PYTEST_FILES, "tox.ini", ".git")

_SHORTEST = 7  # characters of a commit's id


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "seed_id", metavar="SEED_ID", help="the id that a report gives a seed, or a fix's commit"
    )
    parser.add_argument(
        "--run", dest="run_file", metavar="RUN_JSON", type=path_argument, help="default: the last run"
    )


def run(args: argparse.Namespace) -> Output:
    seed_id, here = args.seed_id.strip(), Path.cwd()
    given = runfile.load(args.run_file) if args.run_file else None
    runs = _at_its_roots(given, args.run_file, here) if given else _last_runs(here)
    for root, record in runs:
        seed, fault = _seed_in(record, seed_id), _fault_in(record, seed_id)
        if seed:
            if (root / seed.path).is_file() or not given:
                return _seed_output(_seed_today(seed, record, root), root, here)
        elif fault and all((root / edit.path).is_file() for edit in fault.edits):
            return _fault_output(_fault_today(fault, record, root), root, here)
    if given:
        raise _not_in_run_file(seed_id, given, args.run_file)
    return _from_project(seed_id, here)


def seed_named(seed_id: str, here: Path) -> tuple[Path, Seed] | None:
    """Find a seed of the last run, or else of the project's code, and return it after its rootdir."""
    for root, record in _last_runs(here):
        if seed := _seed_in(record, seed_id):
            return root, _seed_today(seed, record, root)
    if not re.fullmatch("[0-9a-f]{12}", seed_id):
        return None
    return _seed_in_project(seed_id, here)


def _last_runs(here: Path) -> Iterator[tuple[Path, RunRecord]]:
    """Yield each rootdir that pytest has had here or above, the nearest first, with its last run."""
    roots = (root for folder in (here, *here.parents) for root in (folder, *remembered_rootdirs(folder)))
    for root in dict.fromkeys(roots):
        last = last_run_file(root)
        if last.is_file():
            with suppress(InputError):  # only a cache; the sources can still be searched
                yield root, runfile.load(last)


def _at_its_roots(record: RunRecord, run_file: Path, here: Path) -> Iterator[tuple[Path, RunRecord]]:
    """Yield the record with each folder that may have been its rootdir."""
    for folder in (here, *here.parents, *run_file.resolve().parents):
        for root in (Path(os.path.normpath(folder / record.scope.view.rootdir)), folder):
            yield root, record


def _not_in_run_file(seed_id: str, record: RunRecord, run_file: Path) -> InputError:
    seed, fault = _seed_in(record, seed_id), _fault_in(record, seed_id)
    if fault and not seed:
        seed = fault.edits[0]
    if seed:
        return InputError(
            f"the seed's file {seed.path!r} is not here. Run this in the folder where pytest ran."
        )
    return InputError(f"{run_file} has no seed {seed_id!r}. Copy the id from a report of that run.")


def _from_project(seed_id: str, here: Path) -> Output:
    """Show a fix or a seed that no run knows, from git or from the sources."""
    root = _likely_rootdir(here)
    if fault := _fault_from_git(root, seed_id):
        return _fault_output(fault, root, here)
    if found := _seed_in_project(seed_id, here):
        root, seed = found
        return _seed_output(seed, root, here)
    raise InputError(
        f"there is no seed {seed_id!r} in the last run or in this project's code. "
        "Run this in the folder where pytest ran, or give the run file with --run."
    )


def _likely_rootdir(here: Path) -> Path:
    for folder in (here, *here.parents):
        if is_project(folder) or any((folder / name).exists() for name in _ROOT_FILES):
            return folder
    return here


def _seed_in(record: RunRecord, seed_id: str) -> Seed | None:
    trials = (*record.trials, *(retry.trial for retry in record.retries))
    return next((trial.seed for trial in trials if trial.seed.id == seed_id), None)


def _seed_in_project(seed_id: str, here: Path) -> tuple[Path, Seed] | None:
    """Search the sources for a seed, and return it after its rootdir."""
    below = sorted(file.parent for name in _PYTEST_FILES for file in here.glob(f"*/{name}"))
    # An id depends on the path from the rootdir.
    for folder in dict.fromkeys([_likely_rootdir(here), here, *below]):
        selection = Selection(folder, cwd=here if folder in below else None)
        if seed := _search(find_sources(selection).files, folder, seed_id):
            return folder, seed
    return None


def _seed_today(seed: Seed, record: RunRecord, root: Path) -> Seed:
    """Return the seed where it lies now: its file may have been edited since the run."""
    fits = False
    with suppress(SyntaxError, ValueError):
        text = edits.decode(read(root / seed.path))
        fits = _fits(seed, text)
        if fits and record.sources.get(seed.path) == text:
            return seed
    if moved := _search((seed.path,), root, seed.id):
        return moved
    if fits and seed.path not in record.sources:
        return seed
    raise InputError(
        f"the code of seed {seed.id!r} in {seed.path!r} has changed since the run. "
        "Check out the commit that was tested, or run pytest --faultseed again."
    )


def _fits(seed: Seed, text: str) -> bool:
    """Tell whether the text has the seed's original code in the seed's place."""
    start, end = edits.span_of(text, seed)
    return text[start:end] == seed.original


def _search(files: tuple[str, ...], root: Path, seed_id: str) -> Seed | None:
    from pytest_faultseed.seeding.draw import find_seed  # slow to import, and seldom needed

    return find_seed(Sources(files), root, seed_id)


def _seed_output(seed: Seed, root: Path, here: Path) -> Output:
    patch = patch_for([seed], root, here)
    encoding = edits.encoding_of(read(root / seed.path)).removesuffix("-sig")
    return Output(patch, {**asdict(seed), "patch": patch.decode(encoding), "encoding": encoding})


def _fault_in(record: RunRecord, name: str) -> PastFault | None:
    """Find the one past fault of a run whose commit starts with `name`."""
    found = [fault for fault in record.past_faults if fault.commit.startswith(name.lower())]
    return found[0] if len(found) == 1 and len(name) >= _SHORTEST else None


def _fault_today(fault: PastFault, record: RunRecord, root: Path) -> PastFault:
    """Return the past fault as it was tried, or undo its fix anew if its files have been edited since."""
    paths = {edit.path for edit in fault.edits}
    texts = edits.read_sources(root, paths)
    digests = digests_of(texts)
    unchanged = all(path in texts and digests[path] == record.digests.get(path) for path in paths)
    if unchanged and all(_fits(edit, texts[edit.path]) for edit in fault.edits):
        return fault
    if again := _fault_from_git(root, fault.commit):
        return again
    raise InputError(
        f"the code of fix {fault.commit[:8]} has changed since the run. Check out the commit that was tested."
    )


def _fault_from_git(root: Path, name: str) -> PastFault | None:
    """Undo a fix in today's code. Return None if no commit has that name."""
    commit = commit_named(root, name.lower())
    if not commit:
        return None
    # These are slow to import, and seldom needed.
    from pytest_faultseed.commands.history import project_today
    from pytest_faultseed.faults.history.undoing import past_fault
    from pytest_faultseed.settings.loading import project_settings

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


def _fault_output(fault: PastFault, root: Path, here: Path) -> Output:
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
