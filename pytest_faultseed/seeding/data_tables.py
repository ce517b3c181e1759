"""Tables of data. Each literal is a possible seed, so a long table would drown the code around it."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING

from pytest_faultseed.common.view import some

if TYPE_CHECKING:
    from pytest_faultseed.seeding.sources import Sources

LARGE = 1000  # literals in one statement


def literals(statement: ast.AST) -> int:
    """In a statement that has no block."""
    if hasattr(statement, "body") or hasattr(statement, "cases"):
        return 0
    return sum(isinstance(node, ast.Constant) for node in ast.walk(statement))


class LargeTables:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._found: set[tuple[str, int]] = set()

    def leave_out(self, path: str, statement: ast.stmt, slots: int) -> bool:
        # Few statements have many slots, which spares the rest a count.
        if slots < LARGE // 10 or path in self._sources.named or literals(statement) < LARGE:
            return False
        self._found.add((path, statement.lineno))
        return True

    def notes(self) -> list[str]:
        places = [f"{self._sources.view.path(path)}:{line}" for path, line in sorted(self._found)]
        note = (
            f"Tables of {LARGE:,} literals or more were not seeded: {some(places)}. "
            "To seed one, name its file with --faultseed-source."
        )
        return [note] if places else []
