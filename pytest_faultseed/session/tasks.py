"""The helper's jobs apart from trials, and their answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pytest_faultseed.record import Seed
from pytest_faultseed.seeding.sources import Sources


@dataclass(frozen=True, slots=True)
class Adopt:
    """Remove this folder at the end, however the end comes."""

    scratch: Path


@dataclass(frozen=True, slots=True)
class DrawSeeds:
    sources: Sources
    root: Path
    count: int | None
    random_state: int
    changed: Mapping[str, frozenset[int]] | None
    earlier: tuple[Seed, ...] | None  # find these again, and draw none


@dataclass(frozen=True, slots=True)
class Drawn:
    seeds: tuple[Seed, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class ReadHistory:
    """Answered by a `Forecast`."""

    root: Path
    sources: tuple[str, ...]
    horizon: float
    pattern: str | None


@dataclass(frozen=True, slots=True)
class Close:
    pass
