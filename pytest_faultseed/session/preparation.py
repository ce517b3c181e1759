"""What is set going before the visible run, so that it is ready when that ends."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from datetime import datetime, timezone

import pytest

from pytest_faultseed.common import files
from pytest_faultseed.common.git import head
from pytest_faultseed.record.run import RunRecord, Scope
from pytest_faultseed.seeding.sources import Sources, find_sources
from pytest_faultseed.session.baseline import BaselineRun, read_baseline
from pytest_faultseed.session.past_trials import UndoFixes
from pytest_faultseed.session.remembered import Remembered, last_run
from pytest_faultseed.session.request import RunRequest, selection
from pytest_faultseed.session.reuse import Cache
from pytest_faultseed.session.tasks import DrawSeeds, ReadHistory
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.workers.dispatch import SupervisorConnection
from pytest_faultseed.trials.workspace.copying import Original, copy_project, place


@dataclass(frozen=True, slots=True)
class Preparation:
    """What is known, and under way, before the first test."""

    supervisor: SupervisorConnection
    sources: Sources
    original: Original | None  # None if there are no sources
    record: RunRecord  # as far as it is known
    since: tuple[str, float] | None  # the merge base, and its time
    baseline: BaselineRun | None
    last_run: RunRecord | None  # to say what has changed since
    cache: Cache | None


def prepare(config: pytest.Config, request: RunRequest, launch: Launch) -> Preparation:
    """Find the sources, copy the project and give the supervisor its tasks. Raises InputError."""
    settings = request.settings
    supervisor = SupervisorConnection(launch)
    config.add_cleanup(supervisor.finish)
    sources = find_sources(selection(config, settings))
    random_state = sources.random_state if settings.random_state is None else settings.random_state
    lines = since = earlier = original = baseline = cache = None
    tests: tuple[str, ...] = ()
    unguarded = None
    if settings.diff:
        from pytest_faultseed.seeding.diffs import changed_lines, changed_tests

        changes = changed_lines(launch.root, settings.diff, (*sources.files, *sources.test_files))
        lines, since = changes.lines, (changes.base, changes.base_time)
        tests = changed_tests(launch.root, changes.files, sources, config.getini("python_files"))
    commit = head(launch.root)
    if settings.baseline:
        baseline = read_baseline(settings.baseline, launch.root)
    last = last_run(request)
    if request.rerun and last:
        earlier = tuple(trial.seed for trial in last.trials if trial.is_gap)
        random_state = last.random_state
        unguarded = frozenset(fault.commit for fault in last.unguarded)
    undoes = bool(unguarded) if request.rerun else settings.past != 0
    remembered = Remembered.of(request, last)
    if sources.files:
        original = copy_project(
            launch, sources.files, sources.loaded_tests, supervisor.scratch, settings.confine
        )
        root = place(original.tree, launch.root)
        cache = Cache.of(request, original, launch, sources.tree)
        retried = baseline.seeds if baseline else None
        supervisor.send(
            DrawSeeds(
                sources,
                root,
                request.count,
                random_state,
                lines,
                earlier,
                retried,
                request.auto,
                settings.shard,
                remembered,
                cache,
            )
        )
        patterns = tuple(config.getini("python_files"))
        if undoes:
            supervisor.send(UndoFixes(settings, sources.files, root, patterns, unguarded))
        if request.count != 0:  # it is needed last
            supervisor.send(ReadHistory(settings, sources, root, patterns))
    supervisor.let_go()
    files.remember_rootdir(launch.cwd, launch.root)
    scope = Scope(
        sources=sources.top_level_packages,
        tree=sources.tree,
        requested=request.count,
        past=0 if undoes else None,
        auto=request.auto,
        commit=commit,
        started=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        dismissed=len(remembered.dismissals),
        shard=settings.shard,
        diff=settings.diff,
        changed_tests=tests,
        rerun=request.rerun is not None,
        repository_prefix=_repository_prefix(launch),
        view=sources.view,
    )
    record = RunRecord(
        random_state,
        settings=settings.estimate,
        scope=scope,
        notes=sources.notes,
        baseline=baseline.summary if baseline else None,
    )
    return Preparation(supervisor, sources, original, record, since, baseline, last, cache)


def _repository_prefix(launch: Launch) -> str:
    """Give the rootdir's place in its git repository, with a closing slash; or nothing, at the top."""
    with contextlib.suppress(OSError):
        for folder in (launch.root, *launch.root.parents):
            if (folder / ".git").exists():
                return "".join(f"{part}/" for part in launch.root.relative_to(folder).parts)
    return ""
