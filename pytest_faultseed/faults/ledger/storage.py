"""The lines of a ledger, to and from text.

The ledger file: read and appended to under a lock, and never rewritten.
"""

from __future__ import annotations

import codecs
import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from itertools import pairwise
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.record.run import Seed

MOST_DAMAGED = 100_000  # lines
VERSION = 1
_START = re.compile(r'\{\s*"format"')
_CONFLICT_MARKER = re.compile(r"([<=>|])\1{6,}(\s|$)")
_DECODER = json.JSONDecoder()
_NEEDS = {
    "failed": ("fault", "tests"),
    "passed": ("tests",),
    "dismissed": ("fault",),
    "merged": ("fault", "into"),
    "imported": ("report",),
}
_TEXTS = ("fault", "into", "key", "why", "commit", "report")


class SeedInCode(NamedTuple):
    """A dismissed seed, with enough of its file to find it again when the code has moved."""

    seed: Seed  # its lines count from the start of `code`
    code: str
    twins: tuple[str, ...] = ()  # the ids of equal edits to equal lines elsewhere, which it must not move to


class Entry(NamedTuple):
    event: str
    time: float
    fault: str = ""
    tests: Mapping[str, int] = MappingProxyType({})  # test id: which of its breakages, from 1
    key: str = ""  # the id that grouping gave the fault, which stands for its cause
    why: str = ""
    commit: str = ""  # ends in + if Python files had uncommitted changes
    into: str = ""
    report: str = ""  # digest of an imported report
    seed: SeedInCode | None = None  # if `fault` is a seed's id


@dataclass(slots=True)
class Contents:
    """The entries that could be read, and the numbers of the other lines."""

    entries: list[Entry] = field(default_factory=list)
    damaged: list[int] = field(default_factory=list)
    newer: dict[int, list[int]] = field(default_factory=dict)  # by version
    markers: list[int] = field(default_factory=list)

    @property
    def incomplete(self) -> bool:
        return bool(self.damaged or self.newer)

    def notes(self, name: str) -> tuple[str, ...]:
        problems = [
            (self.damaged, "damaged and not counted. Repair or delete what is there."),
            *(
                (
                    numbers,
                    f"written in the newer version {version} and not counted. Upgrade pytest-faultseed.",
                )
                for version, numbers in sorted(self.newer.items())
            ),
            (self.markers, "merge-conflict markers. Both sides are counted; delete only the markers."),
        ]
        return tuple(
            f"Ledger {name}, {_name_lines(numbers)}: {text}" for numbers, text in problems if numbers
        )


def _name_lines(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"


def timestamp(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="microseconds")


def seconds_from(text: str) -> float:
    """Reads an ISO 8601 time. One with no zone is local. Raises ValueError."""
    try:
        seconds = datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    except (OverflowError, OSError) as error:
        raise ValueError(text) from error
    if not 0 <= seconds < 3e10:
        raise ValueError(text)
    return seconds


def to_line(entry: Entry) -> str:
    head = {"format": "faultseed-ledger", "version": VERSION, "event": entry.event}
    rest = {name: value for name in (*_TEXTS, "tests") if (value := getattr(entry, name))}
    if entry.seed:
        rest |= {"seed": asdict(entry.seed.seed), "code": entry.seed.code, "twins": entry.seed.twins}
    return json.dumps({**head, "time": timestamp(entry.time), **rest}) + "\n"


def parse(lines: Iterable[str]) -> Contents:
    contents = Contents()
    for number, padded in enumerate(lines, 1):
        line = padded.strip("\ufeff \t\n")
        if _CONFLICT_MARKER.match(line):
            contents.markers.append(number)
            continue
        for value in _values(line):
            version = value.get("version") if isinstance(value, dict) else None
            if type(version) is int and version > VERSION:
                contents.newer.setdefault(version, []).append(number)
            elif version == VERSION and (entry := _entry(value)):
                contents.entries.append(entry)
            elif contents.damaged[-1:] != [number]:
                contents.damaged.append(number)
        if len(contents.damaged) > MOST_DAMAGED:
            raise InputError(
                f"the file given as the ledger has more than {MOST_DAMAGED:,} lines that are no entries, "
                "so it is not one. Choose another ledger."
            )
    return contents


def _values(line: str) -> Iterator[Any]:
    """Joining files can put a whole entry behind another, or behind a torn one. None is a damaged part."""
    if not line:
        return
    whole = _decoded(line)
    if whole is not None:
        yield whole
        return
    cuts = sorted({0, len(line), *(match.start() for match in _START.finditer(line))})
    for start, stop in pairwise(cuts):
        yield _decoded(line[start:stop].rstrip("\ufeff"))


def _decoded(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def _entry(value: dict[str, Any]) -> Entry | None:
    event, time, tests = value.get("event"), value.get("time"), value.get("tests", {})
    texts = {name: value[name] for name in _TEXTS if name in value}
    if not (
        isinstance(event, str)
        and event in _NEEDS
        and isinstance(time, str)
        and isinstance(tests, dict)
        and all(map(value.get, _NEEDS[event]))
        and all(type(number) is int for number in tests.values())
        and all(isinstance(text, str) for text in texts.values())
    ):
        return None
    try:
        return Entry(event, seconds_from(time), tests=tests, seed=_seed_in_code(value), **texts)
    except ValueError:
        return None


def _seed_in_code(value: dict[str, Any]) -> SeedInCode | None:
    """Raises ValueError if the entry has a seed that is malformed."""
    if "seed" not in value:
        return None
    from pytest_faultseed.record.runfile import seed_from  # slow to import, and most ledgers have no seed

    code, twins = value.get("code"), value.get("twins", [])
    if not (isinstance(code, str) and isinstance(twins, list)):
        raise ValueError("a seed needs its code, and a list of its twins")
    return SeedInCode(seed_from(value["seed"]), code, tuple(map(str, twins)))


MAX_BYTES = 256 * 2**20


def read(path: Path) -> Contents:
    try:
        with _locked(path, "r") as file:
            return from_bytes(read_within(file, MAX_BYTES, too_large(path)))
    except FileNotFoundError:
        return Contents()
    except OSError as error:
        raise InputError(
            f"cannot read the ledger {path}: {error.strerror}. Repair that, or choose another ledger."
        ) from error


def update(path: Path, decide: Callable[[Contents], Sequence[Entry]]) -> Contents:
    """Appends the entries that `decide` returns, with no other writer between reading and writing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path, "a+") as file:
            file.seek(0)
            before = read_within(file, MAX_BYTES, too_large(path))
            contents = from_bytes(before)
            if entries := decide(contents):
                _append(file, before, "".join(map(to_line, entries)))
            return contents
    except OSError as error:
        raise InputError(
            f"cannot write the ledger {path}: {error.strerror}. Nothing was recorded and earlier entries "
            "are kept. Repair that, or choose another ledger."
        ) from error


def too_large(path: Path) -> str:
    return (
        f"the ledger {path} is too large: a ledger has at most {MAX_BYTES >> 20} MiB. "
        "Remove repeated lines (their order does not matter), or choose another ledger."
    )


def shown_path(path: Path, root: Path) -> str:
    return str(path.relative_to(root) if path.is_relative_to(root) else path)


def _codec(content: bytes) -> str:
    """Windows PowerShell saves text as UTF-16."""
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(content[:2], "utf-8")


def from_bytes(content: bytes) -> Contents:
    return parse(io.TextIOWrapper(io.BytesIO(content), _codec(content), errors="replace"))


def _append(file: io.FileIO, before: bytes, text: str) -> None:
    codec = _codec(before)
    newline = "\n".encode(codec)
    data = text.encode(codec)
    if before and not before.endswith(newline):  # a writer was killed, or an editor dropped it
        data = b"\0" * (len(before) % len(newline)) + newline + data
    if len(before) + len(data) > MAX_BYTES:  # it could not be read again
        raise OSError(0, f"it would grow past the limit of {MAX_BYTES >> 20} MiB")
    try:
        while data:
            data = data[os.write(file.fileno(), data) :]
        os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            file.truncate(len(before))
        raise


@contextmanager
def _locked(path: Path, mode: str) -> Iterator[io.FileIO]:
    if path.exists() and not path.is_file():  # reading a pipe or a device may never end
        raise OSError(0, "it is not a regular file")
    with io.FileIO(path, mode) as file:
        # Some network file systems have no locks. Entries written twice still count once.
        with suppress(OSError):
            if sys.platform == "win32":
                import msvcrt

                file.seek(0)
                msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH if mode == "r" else fcntl.LOCK_EX)
        yield file
