"""The lines of a ledger, to and from text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

from pytest_faultseed.common.errors import InputError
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
