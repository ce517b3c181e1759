"""What a traced run saw."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

# Programs that libraries ask about the machine, and that run no Python.
NOT_PYTHON = frozenset({"git", "uname", "file", "ldconfig", "gcc", "cc", "ld", "objdump", "lscpu", "sysctl"})
PROBES_UNFIT = "a source is rewritten when it is loaded, or compiled to machine code"


@dataclass(slots=True)
class Trace:
    """The tests that ran each line, and the other ways in which they may depend on a source."""

    lines: dict[str, dict[int, int]] = field(default_factory=dict)  # by source and test, as bits
    readers: dict[str, set[int]] = field(default_factory=dict)  # by source: who read it as a file
    untraced: set[int] = field(default_factory=set)  # ran code where the tracer cannot follow
    use_shared_resources: set[int] = field(default_factory=set)  # a file or port that other workers can too

    with_children: set[int] = field(default_factory=set)  # another process ran meanwhile
    read_by_children: set[str] | None = None  # the sources that those may have run with no probe; None: any

    namesakes: set[str] = field(default_factory=set)  # other files that were loaded, named like a source
    bypassed: set[str] = field(default_factory=set)  # sources loaded from a copy that has no seed
    escaped: set[int] = field(default_factory=set)  # started Python in a way that may ignore the workspace

    opened: set[str] = field(default_factory=set)  # every file that was read
    opened_by_children_too: bool = False

    late_fork: bool = False  # nothing before collection depends on the sources
    server_before_tests: bool = False  # what is set up there then may be taken down at the session's end
    session_fixture_time: float = 0.0  # seconds
    identity_readers: set[str] = field(default_factory=set)  # the packages that asked for xdist's worker id

    def running(self, source: str, lines: int) -> set[int]:
        """Find the tests that ran one of these lines."""
        return {test for test, ran in self.lines.get(source, {}).items() if ran & lines}

    def unseen(self, source: str) -> set[int]:
        """Find the tests that may have run any line of a source."""
        if self.read_by_children is None or source in self.read_by_children:
            return self.untraced | self.with_children
        return self.untraced


def stem(file: str) -> str:
    """Return a module's own name, whether this is its source, its bytecode or an extension."""
    return file.replace("\\", "/").rpartition("/")[2].partition(".")[0]


def line_bits(lines: Iterable[int]) -> int:
    return sum(1 << line for line in set(lines) if line > 0)
