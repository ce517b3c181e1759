"""When a run took place, from the timestamps that the many writers of JUnit XML use."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from email.utils import parsedate_to_datetime

from pytest_faultseed.faults.ledger.entries import seconds_from

_ISO = re.compile(
    r"(?P<moment>\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+))? ?"
    r"(?P<utc>Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: ?(?P<zone>[A-Z]{2,5})| ?\[[\w/+-]+\])?",
    re.IGNORECASE,
)
# Names that stand for one offset only. CST, IST and BST each stand for several.
_ZONES = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9}
_ZONES |= {"AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_UNSET = ("0001-01-01", "1970-01-01")  # what xmlrunner and nose2 write for a test that they did not time


def earliest(stamps: Iterable[str]) -> float | None:
    """Raises ValueError for one that cannot be read."""
    return min((_seconds(stamp.strip()) for stamp in stamps if not stamp.startswith(_UNSET)), default=None)


def _seconds(stamp: str) -> float:
    if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}", stamp):  # since 1970, in seconds or milliseconds
        return float(stamp) / (1000 if len(stamp) == 13 and stamp.isdigit() else 1)
    if match := _ISO.fullmatch(stamp):
        stamp = match["moment"].upper()
        stamp += f".{match['fraction'][:6]:0<6}" if match["fraction"] else ""
        return seconds_from(stamp + _offset(match))
    with suppress(ValueError, OverflowError):
        stamp = parsedate_to_datetime(stamp).isoformat()  # Thu, 07 Mar 2024 10:36:56 GMT
    return seconds_from(stamp)


def _offset(match: re.Match[str]) -> str:
    if match["sign"]:
        return f"{match['sign']}{match['hours']:0>2}:{match['minutes'] or '00'}"
    if not match["zone"]:
        return "+00:00" if match["utc"] else ""
    if (hours := _ZONES.get(match["zone"].upper())) is None:
        raise ValueError(f"the offset of the zone {match['zone']} is not known")
    return f"{hours:+03}:00"
