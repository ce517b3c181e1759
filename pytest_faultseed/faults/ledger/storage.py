"""The ledger file: a line of JSON for each entry, read and appended to under a lock, and never rewritten.

Users commit this file, so its format is a promise. docs/formats.md describes it.
"""

from __future__ import annotations

import codecs
import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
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

VERSION = 1
MAX_BYTES = 256 * 2**20
MOST_DAMAGED = 100_000  # lines
_REQUIRED_KEYS = {
    "failed": ("fault", "tests"),
    "passed": ("tests",),
    "dismissed": ("fault",),
    "merged": ("fault", "into"),
    "imported": ("report",),
}
_TEXT_KEYS = ("fault", "into", "key", "why", "commit", "report")
_ENTRY_START = re.compile(r'\{\s*"format"')
_CONFLICT_MARKER = re.compile(r"([<=>|])\1{6,}(\s|$)")
_DECODER = json.JSONDecoder()


class SeedInCode(NamedTuple):
    """A dismissed seed, with enough of its file to find it again when the code has moved."""

    seed: Seed  # its lines count from the start of `code`
    code: str
    twins: tuple[str, ...] = ()  # the ids of equal edits to equal lines elsewhere, which it must not move to


class Entry(NamedTuple):
    """One line of the ledger."""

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
        """Return a note for each kind of line that is no entry, in the ledger of this name."""
        problems = [(self.damaged, "damaged and not counted. Repair or delete what is there.")]
        for version, numbers in sorted(self.newer.items()):
            text = f"written in the newer version {version} and not counted. Upgrade pytest-faultseed."
            problems.append((numbers, text))
        text = "merge-conflict markers. Both sides are counted; delete only the markers."
        problems.append((self.markers, text))
        return tuple(f"Ledger {name}, {_listed(numbers)}: {text}" for numbers, text in problems if numbers)


def _listed(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"line {numbers[0]}"
    text = f"lines {', '.join(map(str, numbers[:10]))}"
    if len(numbers) > 10:
        text += f" and {len(numbers) - 10} more"
    return text


def read(path: Path) -> Contents:
    """Read a ledger. One that is not there is empty."""
    try:
        with _locked(path, "r") as file:
            return parse(read_within(file, MAX_BYTES, _too_large(path)))
    except FileNotFoundError:
        return Contents()
    except OSError as error:
        raise InputError(
            f"cannot read the ledger {path}: {error.strerror}. Repair that, or choose another ledger."
        ) from error


def update(path: Path, decide: Callable[[Contents], Sequence[Entry]]) -> Contents:
    """Append the entries that `decide` returns, and return the ledger as it was.

    No other writer can come between the reading and the writing.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path, "a+") as file:
            file.seek(0)
            before = read_within(file, MAX_BYTES, _too_large(path))
            contents = parse(before)
            if entries := decide(contents):
                _append(file, before, "".join(map(to_line, entries)))
            return contents
    except OSError as error:
        raise InputError(
            f"cannot write the ledger {path}: {error.strerror}. Nothing was recorded and earlier entries "
            "are kept. Repair that, or choose another ledger."
        ) from error


def shown_path(path: Path, root: Path) -> str:
    return str(path.relative_to(root) if path.is_relative_to(root) else path)


def _too_large(path: Path) -> str:
    return (
        f"the ledger {path} is too large: a ledger has at most {MAX_BYTES >> 20} MiB. "
        "Remove repeated lines (their order does not matter), or choose another ledger."
    )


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


def _append(file: io.FileIO, before: bytes, text: str) -> None:
    """Add all of `text` to a file that holds `before`, or none of it."""
    codec = _codec(before)
    newline = "\n".encode(codec)
    data = text.encode(codec)
    if before and not before.endswith(newline):  # a writer was killed, or an editor dropped it
        rest_of_character = bytes(len(before) % len(newline))
        data = rest_of_character + newline + data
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


def _codec(content: bytes) -> str:
    """Return UTF-8, or the UTF-16 in which Windows PowerShell saves text."""
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(content[:2], "utf-8")


def to_line(entry: Entry) -> str:
    line = {"format": "faultseed-ledger", "version": VERSION, "event": entry.event}
    line["time"] = timestamp(entry.time)
    for key in (*_TEXT_KEYS, "tests"):
        if value := getattr(entry, key):
            line[key] = value
    if entry.seed:
        line |= {"seed": asdict(entry.seed.seed), "code": entry.seed.code, "twins": entry.seed.twins}
    return json.dumps(line) + "\n"


def parse(content: bytes) -> Contents:
    """Read the entries in a ledger's bytes. Raises InputError if it is plainly some other file."""
    contents = Contents()
    lines = io.TextIOWrapper(io.BytesIO(content), _codec(content), errors="replace")
    for number, padded in enumerate(lines, 1):
        line = padded.strip("\ufeff \t\n")
        if _CONFLICT_MARKER.match(line):
            contents.markers.append(number)
            continue
        for value in _json_values(line):
            version = value.get("version") if isinstance(value, dict) else None
            if type(version) is int and version > VERSION:
                contents.newer.setdefault(version, []).append(number)
            elif version == VERSION and (entry := _entry(value)):
                contents.entries.append(entry)
            elif number not in contents.damaged[-1:]:
                contents.damaged.append(number)
        if len(contents.damaged) > MOST_DAMAGED:
            raise InputError(
                f"the file given as the ledger has more than {MOST_DAMAGED:,} lines that are no entries, "
                "so it is not one. Choose another ledger."
            )
    return contents


def _json_values(line: str) -> list[Any]:
    """Return the values on a line, with None for a damaged part.

    Joining files can put a whole entry behind another, or behind a torn one.
    """
    if not line:
        return []
    whole = _decoded(line)
    if whole is not None:
        return [whole]
    cuts = sorted({0, len(line), *(match.start() for match in _ENTRY_START.finditer(line))})
    return [_decoded(line[start:stop].rstrip("\ufeff")) for start, stop in pairwise(cuts)]


def _decoded(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def _entry(value: dict[str, Any]) -> Entry | None:
    """Make an entry of a JSON object, or return None if it is malformed."""
    event, time, tests = value.get("event"), value.get("time"), value.get("tests", {})
    texts = {key: value[key] for key in _TEXT_KEYS if key in value}
    if not (
        isinstance(event, str)
        and event in _REQUIRED_KEYS
        and isinstance(time, str)
        and isinstance(tests, dict)
        and all(map(value.get, _REQUIRED_KEYS[event]))
        and all(type(number) is int for number in tests.values())
        and all(isinstance(text, str) for text in texts.values())
    ):
        return None
    try:
        return Entry(event, seconds_from(time), tests=tests, seed=_seed_in_code(value), **texts)
    except ValueError:
        return None


def _seed_in_code(value: dict[str, Any]) -> SeedInCode | None:
    """Return the entry's seed, if it has one. Raises ValueError if that is malformed."""
    if "seed" not in value:
        return None
    from pytest_faultseed.record.runfile import seed_from  # slow to import, and most ledgers have no seed

    code, twins = value.get("code"), value.get("twins", [])
    if not (isinstance(code, str) and isinstance(twins, list)):
        raise ValueError("a seed needs its code, and a list of its twins")
    return SeedInCode(seed_from(value["seed"]), code, tuple(map(str, twins)))


def timestamp(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="microseconds")


def seconds_from(text: str) -> float:
    """Read an ISO 8601 time. One with no zone is local. Raises ValueError."""
    try:
        seconds = datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    except (OverflowError, OSError) as error:
        raise ValueError(text) from error
    if not 0 <= seconds < 3e10:
        raise ValueError(text)
    return seconds
