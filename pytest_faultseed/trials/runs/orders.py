"""What a lane tells the pytest processes that it starts, and what they answer."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from io import FileIO
from os import O_CREAT, O_WRONLY
from os import open as descriptor
from pickle import dumps, loads
from types import CodeType
from typing import Any
from zlib import crc32

_BINARY = getattr(os, "O_BINARY", 0)

COLLECTION = -1  # stands for a test where something happens before the first
SHUTDOWN = -2  # and after the last
SHARED_FIXTURE = -3  # and in a fixture that outlives a test

STATION_FILE = "station"
BASELINE_FILE = "baseline"
ORDER_FILE = "order"
JOURNAL_FILE = "journal"
SIGHTINGS_FILE = "sightings"
PRELOAD_FILE = "preload"

RUN = b"r"  # to a server: fork, and run the order
COLLECT = b"c"  # to the import server: fork a swap server
ADVANCE = b"a"  # to the import server: go on to the start of collection, and serve from there
REPLY = struct.Struct("q")  # from a server: a child's process id, or 0 for "ready"

Watched = Mapping[str, Mapping[str, frozenset[object]]]
"""By source and module-level name, the keys to watch if it is a table."""
Looks = dict[str, dict[tuple[str, object], set[int]]]
"""By source and (name, key), who looked. No key of a table is a tuple here, so these two are free."""
READ = ("read",)  # fetched the value
ANY_KEY = ("any",)  # may have seen all of it


@dataclass(frozen=True, slots=True)
class Station:
    """A workspace, as the processes in it need to know it."""

    folder: str
    tree: str
    temp: str
    program: str
    main: Mapping[str, object]
    arguments: tuple[str, ...]
    sys_path: tuple[str, ...]
    redirects: tuple[str, ...]
    files: Mapping[str, tuple[str, ...]]  # by source: where a seed is written
    unseeded: Mapping[str, str]  # source by the copies of it that never hold a seed


@dataclass(frozen=True, slots=True)
class Order:
    tests: Sequence[int]
    cap: int | None = None  # stop after this many failing tests
    ignored: frozenset[int] = frozenset()  # run, but their failures do not count
    source: str | None = None  # the file that has the seed
    swap: bytes | None = None  # marshalled code objects, from `bytecode.Change`
    traced: tuple[str, ...] = ()  # sources whose lines to record
    watched: Watched | None = None
    unseen: str | None = None  # a module-level name of `traced` or `source` to leave out of the digests
    replay: bool = False  # try to confirm the failures on the spot
    proven: frozenset[int] = frozenset()  # tests that have passed so often that one repeat is enough
    collect_all: bool = True  # if not, only the files and functions of `tests`
    checkpoints: frozenset[int] = frozenset()  # tests after which to digest the shared state


class Event(IntEnum):
    """Journal entries, each with one value."""

    STARTED = 1  # a test
    PASSED = 2
    FAILED = 3
    SKIPPED = 4
    ERROR = 5  # why collection failed
    REFUSED = 6  # why the process cannot fork or swap faithfully
    STATE = 7  # a digest, or None if the state cannot be read
    TOUCHED = 8  # files may have changed
    SHARED = 9  # a fixture of the project outlives a test
    UNFINISHED = 10  # only the end of a whole session can settle this run
    REPLAYING = 11  # the order is done, and whatever happens now changes no outcome
    REPEATED = 12  # the failures, the first of which came again
    CONFIRMED = 13  # tests that then passed with no seed
    FINISHED = 14  # pytest's exit status


@dataclass(slots=True)
class Sightings:
    """What a traced run saw."""

    lines: dict[str, dict[int, int]] = field(default_factory=dict)  # by source and test, as bits
    untraced: set[int] = field(default_factory=set)  # ran code where the tracer cannot follow
    readers: dict[str, set[int]] = field(default_factory=dict)  # by source: who read it as a file
    bypassed: set[str] = field(default_factory=set)  # sources loaded from a copy that has no seed
    looks: Looks = field(default_factory=dict)
    standard_modules: tuple[str, ...] = ()  # that the run went on to import
    late_fork: bool = False  # nothing before collection, or after the last test, depends on the sources
    minds_forks: str | None = None  # a call during collection, by which the project would notice a later fork
    outside: set[int] = field(default_factory=set)  # used a file or socket that other workers can too
    escaped: set[int] = field(default_factory=set)  # started Python in a way that ignores the workspace


def line_bits(lines: Iterable[int]) -> int:
    return sum(1 << line for line in set(lines) if line > 0)


def fingerprint(code: CodeType) -> int:
    """The same in every process that compiled the same source in the usual way."""
    return crc32(code.co_name.encode() + code.co_code, code.co_firstlineno)


def save(folder: str, name: str, value: object) -> None:
    # Tests may have replaced `open`. Emptying a file makes ext4 flush it, and pickle ignores an old tail.
    with FileIO(descriptor(f"{folder}/{name}", O_WRONLY | O_CREAT | _BINARY, 0o600), "w") as file:
        file.write(dumps(value))


def load(folder: str, name: str) -> Any:
    with FileIO(f"{folder}/{name}") as file:
        return loads(file.readall())
