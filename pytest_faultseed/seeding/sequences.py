"""Comparing sequences."""

from __future__ import annotations

from collections.abc import Sequence


def shared_ends(old: Sequence[object], new: Sequence[object]) -> tuple[int, int]:
    """How many items the two have in common at the start, and then at the end."""
    first = _shared_start(old, new)
    return first, _shared_start(old[first:][::-1], new[first:][::-1])


def _shared_start(old: Sequence[object], new: Sequence[object]) -> int:
    differing = (index for index, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    return next(differing, min(len(old), len(new)))
