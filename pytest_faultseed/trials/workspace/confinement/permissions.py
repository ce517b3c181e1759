"""What the runs with no seed have shown that the tests need outside their workspace."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pytest_faultseed.trials.workspace.confinement.rules import Finding, Found, Rules

_NAMED = 3


class Permissions:
    """Shared by the workers of one supervisor."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._made: frozenset[str] = frozenset()
        self._changed: frozenset[str] = frozenset()
        self._folders: frozenset[str] = frozenset()
        self.private: frozenset[str] = frozenset()  # places in a workspace that must hold no stand-in

    def learn(self, findings: Sequence[Finding], root: str) -> None:
        def all_of(*kinds: Found) -> list[str]:
            return [path for found, path in findings if found in kinds]

        with self._lock:
            self._made = _existing(self._made.union(all_of(Found.MADE)))
            self._changed = self._changed.union(all_of(Found.CHANGED))
            self._folders = self._folders.union(all_of(Found.FOLDER_CHANGED))
            places = all_of(Found.COPIED, Found.REDIRECTED)
            self.private = self.private.union(path.removeprefix(root) for path in places)

    def added_to(self, rules: Rules) -> Rules:
        return replace(rules, made=self._made, changed=self._changed, folders=self._folders)

    def note(self) -> str | None:
        if not (exposed := sorted(_existing(self._changed | self._made))):
            return None
        more = f" and {len(exposed) - _NAMED} more" if len(exposed) > _NAMED else ""
        return f"The tests change {', '.join(exposed[:_NAMED])}{more}, so seeded code was allowed to as well."


def _existing(paths: Iterable[str]) -> frozenset[str]:
    return frozenset(filter(os.path.lexists, paths))
