"""What a column holds, going by the words of its name. One word that is not known leaves it unread."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pytest_faultseed.datafiles.cells import Row

ROLES = ("time", "gap", "count", "total", "fault", "kind")  # those that --column can give

_THING = {"failure", "fault", "defect", "bug", "error", "issue", "incident", "problem", "crash", "fail"}
_THINGS = {f"{word}s" for word in _THING} | {"crashes", "finds"}
_COUNT = {"count", "counts", "hits", "qty", "quantity", "occurrences", "frequency", "freq", "repeats"}
_COUNT |= {"amount", "weight", "multiplicity", "tally"}
_FOUND = {"found", "detected", "discovered", "observed", "reported", "new"}
_FOUND |= {"opened", "logged", "raised", "created", "filed", "recorded", "submitted", "occurred", "seen"}
_NUMBER = {"number", "no", "num", "nr", "n", "#", "index"}
_RUNNING = {"cumulative", "cum", "cumul", "cumulated", "accumulated", "running", "total", "far"}
_GAP = {"gap", "gaps", "interfailure", "interarrival", "inter", "tbf", "ift", "delta"}
_BETWEEN = {"between", "last", "previous", "prev", "prior", "next"}
_TIME = {"time", "times", "t", "elapsed", "timestamp", "datetime", "runtime"}
_LENGTH = {"length", "duration"}
_PERIOD = {"day", "week", "month", "quarter", "year", "sprint", "iteration", "period", "hour", "wk"}
_PERIOD |= {"cycle", "round", "session"}
_INTERVAL = {"interval", "intervals"}
_START = {"start", "starting", "beginning", "commencing", "from"}
_UNITS = {
    short: unit
    for unit, shorts in {
        "milliseconds": "ms",
        "seconds": "s sec secs",
        "minutes": "min mins",
        "hours": "h hr hrs",
        "days": "d",
        "weeks": "",
        "months": "",
    }.items()
    for short in (unit, *shorts.split())
}
_FILLER = {"of", "the", "in", "at", "on", "to", "so", "since", "per", "this", "daily", "weekly", "monthly"}
_FILLER |= {"test", "testing", "execution", "exec", "cpu", "operating", "calendar", "arrival", "detection"}
_FILLER |= {"end", "ending", "software", "occurrence", "date", "dates", "run", "failed"}
_FILLER |= {"each", "during", "that", "two", "successive", "consecutive"}
_KNOWN = _THING | _THINGS | _COUNT | _FOUND | _NUMBER | _RUNNING | _GAP | _BETWEEN | _TIME | _LENGTH
_KNOWN |= _PERIOD | _INTERVAL | _START | _FILLER | _UNITS.keys()
_SYMBOL = re.compile(r"[a-z][ijkn]|[ijkxy]")  # as in the `Time between errors xk` of a paper
# The names that SFRAT and C-SFRAT use, and those of a log.
_FIXED = {"ft": "time", "if": "gap", "it": "gap", "fc": "count", "cfc": "total", "fn": "number"}
_FIXED |= {"ttf": "to-failure", "kind": "kind"} | dict.fromkeys(("fault", "faultid", "faultname"), "fault")


class Column(NamedTuple):
    """Besides `ROLES`, the role is one whose sense depends on the rest of the table, or empty.

    "date", "period" and "unit" (such as `Hours`) are times. "number" numbers the failures. "length" is
    that of a period. "interval" is a gap or a period, and "to-failure" a gap or a time. "edge" (such as
    `From`) is where a period begins or ends.
    """

    place: int
    name: str
    role: str
    words: frozenset[str]
    given: bool = False  # by --column

    def texts(self, rows: Iterable[Row]) -> list[str]:
        return [row.cell(self.place).text for row in rows]

    @property
    def unit(self) -> str:
        units = {_UNITS[word] for word in self.words & _UNITS.keys()}
        units |= {f"{word}s" for word in self.words & _PERIOD - {"wk"} if self.role == "period"}
        return units.pop() if len(units) == 1 else ""

    @property
    def names_failures(self) -> bool:
        return bool(self.words & {"ft", "if", "tbf", *_THING})

    @property
    def names_a_total(self) -> bool:
        """As `cum SW fail` does. A last word that is not known, as in `cum bugs fixed`, may mean anything."""
        last = re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", self.name)[-1].casefold()
        return bool(self.words & _RUNNING) and last in _THING | _THINGS

    @property
    def names_a_number(self) -> bool:
        return bool(self.words & _NUMBER)

    @property
    def may_hold_dates(self) -> bool:
        """`Reported` may say how many, or when."""
        return self.role == "count" and not self.given and self.words <= _FOUND

    @property
    def marks_starts(self) -> bool:
        """As `Week starting` does, and `Time since start` does not."""
        return len(self.words & _START) == 1 and "since" not in self.words


def column(place: int, name: str) -> Column:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    main, *remarks = (re.findall(r"[^\W_]+|[#%]", part) for part in re.split(r"[(\[]", spaced))
    # Brackets may hold anything, but in `Failures (cumulative)` they change the sense.
    remarked = {word for remark in remarks for word in remark}
    sense = remarked & (_RUNNING | _GAP | (_BETWEEN if remarked <= _KNOWN - _FOUND else {"between"}))
    role = _FIXED.get("".join(word for word in main if word not in _UNITS).strip("#"))
    main = [part for word in main for part in _parts(word)]
    if len(main) > 2 and main[-1] not in _KNOWN and _SYMBOL.fullmatch(main[-1]):
        main.pop()
    if role is None and _KNOWN.issuperset(main):
        role = _role(main, sense)
    if role in ("count", "total") and "%" in remarked:
        role = ""
    return Column(place, name, role or "", frozenset({*main, *remarked}))


@lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """`failurecount` is two words."""
    if word not in _KNOWN and len(word) < 40:
        for cut in range(len(word) - 2, 2, -1):
            if word[:cut] in _KNOWN and _KNOWN.issuperset(rest := _parts(word[cut:])):
                return word[:cut], *rest
    return (word,)


def _role(main: list[str], sense: set[str]) -> str:
    phrase = " ".join(main).replace("to date", "cumulative")
    words = {*phrase.partition(" per ")[0].split(), *sense}
    timed, counted = words & (_TIME | _UNITS.keys()), words & (_COUNT | _THINGS)
    if phrase in ("start", "end", "from", "to"):
        return "edge"
    if "times" in words and (words & _NUMBER or main[1:] == ["seen"]) and not words & (_BETWEEN | _GAP):
        return "count"
    if words & _GAP or (words & _BETWEEN and (timed or "between" in words)):
        return "time" if words & _RUNNING else "gap"
    if " per " in phrase and not counted:
        return ""
    if words & _LENGTH:
        return "gap" if words & _INTERVAL else "length"
    if words & _INTERVAL and (timed or not counted):
        return "interval"
    if words & {"date", "dates"} or (main[-1:] in (["at"], ["on"]) and not timed and len(main) > 1):
        return "date"
    if timed:
        if "to" in words and not words & _RUNNING:
            return "to-failure"
        return "time" if words & (_TIME | _THING | _RUNNING) else "unit"
    if words & _PERIOD and not counted:
        return "period"
    if words & _RUNNING:
        return "total"
    if counted or words == {"n"} or (words and words <= _FOUND) or (words & _NUMBER and words & _FOUND):
        return "count"
    return "number" if words & _NUMBER and words & _THING else ""
