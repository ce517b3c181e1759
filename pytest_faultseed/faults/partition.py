"""Sets that are joined one pair at a time (union-find)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class Partition(Generic[T]):
    def __init__(self) -> None:
        self._parent: dict[T, T] = {}

    def leader(self, member: T) -> T:
        leader = member
        while leader in self._parent:
            leader = self._parent[leader]
        while member != leader:
            self._parent[member], member = leader, self._parent[member]
        return leader

    def join(self, kept: T, other: T) -> None:
        """The leader of `kept` leads both sets."""
        kept, other = self.leader(kept), self.leader(other)
        if kept != other:
            self._parent[other] = kept
