"""A run as people read it: its paths start from the folder where pytest was started, as pytest's own do."""

from __future__ import annotations

import re
from dataclasses import replace

from pytest_faultseed.common.view import View
from pytest_faultseed.record.run import Retry, RunRecord, Trial

# As in "KeyError at shop/cart.py:3" or "only these tests run shop/cart.py:3".
_PLACE = re.compile(r"(?<= at | in |run |use )(?!/)[\w./-]+\.py\b")


def from_start_folder(record: RunRecord) -> RunRecord:
    """Give the paths from the folder where pytest was started, as pytest does its own."""
    view, history = record.scope.view, record.history
    if view == View():
        return record

    def in_sentence(text: str) -> str:
        return _PLACE.sub(lambda found: view.path(found[0]), text)

    def moved(trial: Trial) -> Trial:
        return replace(trial, seed=replace(trial.seed, path=view.path(trial.seed.path)))

    def retried(retry: Retry) -> Retry:
        return replace(retry, trial=moved(retry.trial), caught_by=tuple(map(view.test, retry.caught_by)))

    if history:
        fixes = tuple(
            replace(fix, path=view.path(fix.path), tests=tuple(map(view.test, fix.tests)))
            for fix in history.fixes
        )
        repairs = tuple(
            replace(repair, places=tuple((view.path(path), line) for path, line in repair.places))
            for repair in history.repairs
        )
        history = replace(history, fixes=fixes, repairs=repairs)
    return replace(
        record,
        tests=tuple(replace(test, id=view.test(test.id)) for test in record.tests),
        seeds=tuple(map(moved, record.seeds)),
        baseline=record.baseline and replace(record.baseline, retries=tuple(map(retried, record.retries))),
        kept_gaps=tuple(map(retried, record.kept_gaps)),
        faults=tuple(
            replace(fault, tests=tuple(map(view.test, fault.tests)), why=in_sentence(fault.why))
            for fault in record.faults
        ),
        scope=replace(
            record.scope,
            sources=tuple(map(view.path, record.scope.sources)),
            changed_tests=tuple(map(view.path, record.scope.changed_tests)),
            view=View(),
        ),
        sources={view.path(path): text for path, text in record.sources.items()},
        history=history,
        past_faults=tuple(
            replace(fault, edits=tuple(replace(edit, path=view.path(edit.path)) for edit in fault.edits))
            for fault in record.past_faults
        ),
    )
