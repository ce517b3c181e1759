"""What the runs with no seed have shown that the tests need outside their workspace."""

from __future__ import annotations

import os
import shlex
import threading
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from pytest_faultseed.trials.workspace.confinement.rules import Finding, Found, Rules


class Permissions:
    """Learns from runs with no seed what seeds may do. The workers of one supervisor share it."""

    def __init__(self, named_addresses: Iterable[str], only_named: bool) -> None:
        """Start with the user's addresses. With `only_named`, no others are ever added."""
        self._lock = threading.Lock()
        self._made: frozenset[str] = frozenset()
        self._changed: frozenset[str] = frozenset()
        self._folders: frozenset[str] = frozenset()
        self._addresses = frozenset(named_addresses)
        self._learns_addresses = not only_named
        self._refused: set[str] = set()
        self._closed: frozenset[str] = frozenset()
        self.servers: frozenset[str] = frozenset()  # that the tests contact, and did not start
        self.private: frozenset[str] = frozenset()  # places in a workspace that must hold no lazy copy

    def learn(self, findings: Sequence[Finding], root: str) -> None:
        """Allow seeds what a run with no seed did."""

        def all_of(*kinds: Found) -> list[str]:
            return [path for found, path in findings if found in kinds]

        with self._lock:
            self._made = _existing(self._made.union(all_of(Found.MADE)))
            self._changed = self._changed.union(all_of(Found.CHANGED))
            self._folders = self._folders.union(all_of(Found.FOLDER_CHANGED))
            places = all_of(Found.COPIED, Found.REDIRECTED)
            self.private = self.private.union(path.removeprefix(root) for path in places)
            self.servers = self.servers.union(all_of(Found.SERVER))
            if self._learns_addresses:
                self._addresses = self._addresses.union(all_of(Found.SERVER, Found.EMPTY_ADDRESS))

    def remember_refusals(self, findings: Sequence[Finding]) -> None:
        """Keep the addresses that a seed was refused, for `notes`."""
        with self._lock:
            self._refused.update(address for found, address in findings if found is Found.REFUSED_ADDRESS)

    def close_servers(self) -> None:
        """Forbid seeded code all servers from now on."""
        with self._lock:
            self._closed = self._addresses
            self._addresses, self._learns_addresses = frozenset(), False

    def added_to(self, rules: Rules) -> Rules:
        """Return the rules, with all that has been learnt."""
        addresses = frozenset() if rules.apart else self._addresses
        return replace(
            rules, addresses=addresses, made=self._made, changed=self._changed, folders=self._folders
        )

    def notes(self) -> list[str]:
        """Tell the user what seeds could change, and which addresses they were refused."""
        notes = []
        if exposed := _existing(self._changed | self._made):
            notes.append(f"The tests change {listed(exposed)}, so seeded code was allowed to as well.")
        if refused := sorted(self._refused - self._closed - self._addresses):
            notes.append(
                f"Seeded code tried to reach {listed(refused)}, and was stopped. "
                f"If it can do no harm there, allow it with --faultseed-connect={shlex.quote(refused[0])}."
            )
        return notes


def listed(names: Collection[str], most: int = 3) -> str:
    """Name the first few, and count the rest."""
    text = ", ".join(sorted(names)[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def _existing(paths: Iterable[str]) -> frozenset[str]:
    return frozenset(filter(os.path.lexists, paths))
