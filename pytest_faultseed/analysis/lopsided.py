"""Warnings for a draw that says more about one table, or about code beyond the tests, than about the rest."""

from __future__ import annotations

import ast
import shlex
from collections import Counter

from pytest_faultseed.analysis.places import parsed
from pytest_faultseed.common.view import some
from pytest_faultseed.record.run import RunRecord
from pytest_faultseed.seeding.data_tables import literals

_FEWEST_SEEDS = 4  # fewer may share a place by chance
_SMALLEST_TABLE = 20  # literals


def lopsided(record: RunRecord) -> tuple[str, ...]:
    if record.scope.rerun or record.scope.diff:  # the user chose these seeds
        return ()
    by_file = Counter(trial.seed.path for trial in record.seeds)
    warning = by_file and (_in_untested_files(record, by_file) or _in_one_table(record, by_file))
    return (warning,) if warning else ()


def _is_most(count: int, record: RunRecord) -> bool:
    return count >= _FEWEST_SEEDS and 2 * count > len(record.seeds)


def _in_untested_files(record: RunRecord, by_file: Counter[str]) -> str | None:
    reached = {trial.seed.path for trial in record.seeds if trial.status != "unreached"}
    paths = [path for path, _ in by_file.most_common() if path not in reached]
    count = sum(by_file[path] for path in paths)
    if not _is_most(count, record):
        return None
    return (
        f"{count} of {len(record.seeds)} seeds fell in files where the tests ran no seeded line: "
        f"{some([record.scope.view.path(path) for path in paths])}. If the tests never import that code "
        "and are not meant to, name the code that they are for with --faultseed-source=PATH, or leave "
        "this out with --faultseed-exclude=PATH. Otherwise it needs tests."
    )


def _in_one_table(record: RunRecord, by_file: Counter[str]) -> str | None:
    ((path, count),) = by_file.most_common(1)
    if not _is_most(count, record):
        return None
    lines = [trial.seed.start[0] for trial in record.seeds if trial.seed.path == path]
    for table in _tables(record.sources.get(path, "")):
        count = sum(table.lineno <= line <= (table.end_lineno or 0) for line in lines)
        if _is_most(count, record):
            shown = record.scope.view.path(path)
            return (
                f"{count} of {len(record.seeds)} seeds fell in one table, at {shown}:{table.lineno}, so the "
                "figures are mostly about it. To leave it out, put `# pragma: no mutate start` and "
                "`# pragma: no mutate end` on lines around it, or leave out its file with "
                f"--faultseed-exclude={shlex.quote(shown)}"
            )
    return None


def _tables(text: str) -> list[ast.stmt]:
    statements = (node for node in ast.walk(parsed(text)) if isinstance(node, ast.stmt))
    return [node for node in statements if literals(node) >= _SMALLEST_TABLE]
