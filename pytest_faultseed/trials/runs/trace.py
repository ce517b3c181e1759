"""What a traced run saw."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

NameUses = dict[str, dict[tuple[str, object], set[int]]]
"""By source and (name, key), the tests that used it. No key of a table is a tuple, so these two are free."""
READ = ("read",)  # fetched the value
ANY_KEY = ("any",)  # may have seen all of it


@dataclass(slots=True)
class Trace:
    lines: dict[str, dict[int, int]] = field(default_factory=dict)  # by source and test, as bits
    readers: dict[str, set[int]] = field(default_factory=dict)  # by source: who read it as a file
    name_uses: NameUses = field(default_factory=dict)
    untraced: set[int] = field(default_factory=set)  # ran code where the tracer cannot follow
    use_shared_resources: set[int] = field(default_factory=set)  # a file or port that other workers can too

    bypassed: set[str] = field(default_factory=set)  # sources loaded from a copy that has no seed
    escaped: set[int] = field(default_factory=set)  # started Python in a way that ignores the workspace

    late_fork: bool = False  # nothing before collection, or after the last test, depends on the sources
    notices_forks: str | None = None  # a call during collection, by which the project would notice a fork


def line_bits(lines: Iterable[int]) -> int:
    return sum(1 << line for line in set(lines) if line > 0)
