"""A run as people read it: its paths start from the folder where pytest was started, as pytest's own do."""

from __future__ import annotations

import re
from dataclasses import replace

from pytest_faultseed.common.view import View
from pytest_faultseed.record.run import RunRecord

# As in "KeyError at shop/cart.py:3" or "only these tests run shop/cart.py:3".
_PLACE = re.compile(r"(?<= at | in |run |use )(?!/)[\w./-]+\.py\b")


def from_start_folder(record: RunRecord) -> RunRecord:
    view, history = record.scope.view, record.history
    if view == View():
        return record

    def in_sentence(text: str) -> str:
        return _PLACE.sub(lambda found: view.path(found[0]), text)

    if history:
        history = replace(history, fixes=tuple(replace(f, path=view.path(f.path)) for f in history.fixes))
    return replace(
        record,
        tests=tuple(replace(test, id=view.test(test.id)) for test in record.tests),
        seeds=tuple(replace(t, seed=replace(t.seed, path=view.path(t.seed.path))) for t in record.seeds),
        faults=tuple(
            replace(fault, tests=tuple(map(view.test, fault.tests)), why=in_sentence(fault.why))
            for fault in record.faults
        ),
        scope=replace(record.scope, sources=tuple(map(view.path, record.scope.sources)), view=View()),
        sources={view.path(path): text for path, text in record.sources.items()},
        history=history,
    )
