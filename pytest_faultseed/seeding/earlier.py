"""What is kept of a run so that its seeds can be found in later code. It imports nothing heavy."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from pytest_faultseed.record.run import Seed


@dataclass(frozen=True, slots=True)
class EarlierSeeds:
    seeds: tuple[Seed, ...]
    texts: Mapping[str, str]  # of their files then
    digests: Mapping[str, str]  # of every source then


def digests_of(texts: Mapping[str, str]) -> dict[str, str]:
    return {
        path: hashlib.sha256(text.replace("\r\n", "\n").encode(errors="replace")).hexdigest()[:12]
        for path, text in texts.items()
    }
