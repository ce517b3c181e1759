"""The files and commands by which a worker and the pytest processes in its workspace talk."""

from __future__ import annotations

import os
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from io import FileIO
from os import O_CREAT, O_WRONLY
from os import open as descriptor
from pickle import dumps, loads
from types import CodeType
from typing import TYPE_CHECKING, Any
from zlib import crc32

if TYPE_CHECKING:
    from pytest_faultseed.record.run import Confinement

_BINARY = getattr(os, "O_BINARY", 0)

LAYOUT_FILE = "layout"
VISIBLE_RUN_FILE = "visible-run"
RUN_FILE = "run"
JOURNAL_FILE = "journal"
TRACE_FILE = "trace"
RULES_FILE = "rules"
FINDINGS_FILE = "findings"
MARKS_FILE = "marks"
WRITTEN_BY_RUNS = (JOURNAL_FILE, TRACE_FILE, FINDINGS_FILE, MARKS_FILE)

BASE_TEMP = "pytest"  # in the temporary folder, it holds each `tmp_path`

RUN = b"r"  # to a fork server: fork, and carry out the run
COLLECT = b"c"  # to the import server: fork a swap server
ADVANCE = b"a"  # to the import server: go on to the start of collection, and serve from there
REPLY = struct.Struct("q")  # from a fork server: a child's process id, or 0 for "ready"


@dataclass(frozen=True, slots=True)
class Habits:
    """What the runs of this suite need. The survey starts from these defaults, and corrects them."""

    takes_identity: bool = True  # the tests pass with the identity of an xdist worker
    reads_identity: bool = False  # and ask for it, so plain runs get it too
    django_names_databases: bool = False  # after the worker. Those must not be kept, as --reuse-db would
    on_server: bool = False
    time_to_keep_fixtures: float = 0  # seconds of tests, for which a process keeps the session's fixtures


@dataclass(frozen=True, slots=True)
class Layout:
    """A workspace, as the processes in it need to know it."""

    folder: str  # of the files above
    root: str  # of all that is private: the tree and the temporary folder
    tree: str
    temp: str
    confinement: Confinement
    kernel_tells: bool  # the worker hears of writes from the kernel, and not from Python
    program: str
    main: Mapping[str, object]
    arguments: tuple[str, ...]
    sys_path: tuple[str, ...]
    python_path: tuple[str, ...]  # what a child's PYTHONPATH must hold
    startup: str  # the folder of our `sitecustomize`
    redirected: bool  # without it, a child would import the installed project
    hooked: tuple[str, ...]  # the arguments of `redirect.install`, if an import hook finds the project
    files: Mapping[str, tuple[str, ...]]  # by source: where a seed is written
    unseeded: Mapping[str, str]  # source by the copies of it that never hold a seed
    worker_input: Mapping[str, object] = field(default_factory=dict)  # as xdist gives it
    habits: Habits = Habits()

    def sources_by_file(self) -> dict[str, str]:
        """Map each file that can hold a seed, and the file that it may link to, to its source."""
        pairs = [(file, source) for source, files in self.files.items() for file in files]
        return {os.path.realpath(file): source for file, source in pairs} | dict(pairs)


def fingerprint(code: CodeType) -> int:
    """Give a number that is the same in every process that compiled this code in the usual way."""
    return crc32(code.co_name.encode() + code.co_code, code.co_firstlineno)


def save(folder: str, name: str, value: object) -> None:
    # Tests may have replaced `open`. Emptying a file makes ext4 flush it, and pickle ignores an old tail.
    with FileIO(descriptor(f"{folder}/{name}", O_WRONLY | O_CREAT | _BINARY, 0o600), "w") as file:
        file.write(dumps(value))


def load(folder: str, name: str) -> Any:
    with FileIO(f"{folder}/{name}") as file:
        return loads(file.readall())
