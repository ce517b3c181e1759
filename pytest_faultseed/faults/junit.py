"""Past runs, from the JUnit XML files that pytest wrote.

Adding past runs to the ledger.

The faults and the passing tests of one JUnit XML file.

The test cases of a JUnit XML file.

The paths and node ids of this project, from the names in a report made elsewhere.

A `Failure` from a traceback as pytest prints it, in any --tb style.

When a run took place, from the timestamps that the many writers of JUnit XML use.
"""

from __future__ import annotations

import bisect
import hashlib
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from functools import lru_cache, partial
from pathlib import Path
from xml.parsers import expat

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import chunks_within, is_installed
from pytest_faultseed.faults.failures import Failure, Frame, is_test_path, whole_test
from pytest_faultseed.faults.grouping import Vocabulary, group_failures
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, comparable
from pytest_faultseed.faults.ledger.runs import Matching, Run
from pytest_faultseed.faults.ledger.storage import Contents, Entry, seconds_from
from pytest_faultseed.record.run import Fault

_STEP = 1e-5  # keeps reports with one timestamp in the order given


@dataclass(slots=True)
class Imported:
    reports: int = 0  # those that were new
    faults: int = 0  # those that were new
    notes: list[str] = field(default_factory=list)


def import_reports(
    ledger: Path, paths: Sequence[Path], root: Path, sources: Callable[[], Sequence[str]]
) -> Imported:
    """All reports are read before anything is written, so a bad one changes nothing."""
    vocabulary = Vocabulary(root, sources)
    reports = sorted((read_report(path, root, vocabulary) for path in paths), key=lambda report: report.time)
    result = Imported()
    contents = storage.update(ledger, partial(_entries_for, reports, result))
    result.notes += contents.notes(storage.shown_path(ledger, root))
    return result


def _entries_for(reports: list[Report], result: Imported, contents: Contents) -> list[Entry]:
    book = Book(contents.entries)
    before = len(book.faults())
    fresh: dict[str, tuple[float, Report]] = {}
    taken = {round(time / _STEP) for time in book.reports.values()}
    for report in reports:
        if report.digest not in book.reports and report.digest not in fresh:
            tick = round(report.time / _STEP)
            while tick in taken:
                tick += 1
            taken.add(tick)
            fresh[report.digest] = (tick * _STEP, report)
    runs = sorted(fresh.values(), key=lambda run: run[0])
    if runs and runs[0][0] < max(book.reports.values(), default=0):
        result.notes.append(
            "Some reports are older than ones imported before, so a test that broke twice may count once. "
            "Import oldest first, or all in one command."
        )

    failing = {comparable(test) for _, report in runs for fault in report.faults for test in fault.tests}
    passes: dict[str, list[float]] = {test: [] for test in failing}
    for time, report in runs:
        for test in failing.intersection(map(comparable, report.passed)):
            passes[test].append(time)

    entries = []
    for time, report in runs:
        run = Run(time, report.faults, report.passed, next_pass=partial(_next_pass, passes, time))
        entries += [*Matching(book, run).apply().entries, Entry("imported", time, report=report.digest)]
        result.notes += report.notes
    result.reports, result.faults = len(runs), len(book.faults()) - before
    return entries


def _next_pass(passes: dict[str, list[float]], time: float, test: str) -> float:
    position = bisect.bisect(passes[test], time)
    return passes[test][position] if position < len(passes[test]) else math.inf


_SUBTEST_SUMMARY = re.compile(r"contains \d+ failed subtests?")


@dataclass(frozen=True, slots=True)
class Report:
    digest: str
    time: float
    faults: tuple[Fault, ...]
    passed: tuple[str, ...]
    notes: tuple[str, ...]


def read_report(path: Path, root: Path, vocabulary: Vocabulary | None = None) -> Report:
    document = read_document(path)
    notes = []
    attempts: dict[tuple[int, str, str, str], list[Case]] = {}  # one subtest is no rerun of another
    for case in document.cases:
        if any(problem.message in ("collection failure", "internal error") for problem in case.problems):
            notes.append(f"{path}: {case.name} could not be collected or run, which is not counted.")
        elif case.name:
            test = node_id(root, case.classname, case.name, case.file) if case.classname else case.name
            attempts.setdefault((case.suite, sys.intern(test), case.classname, case.name), []).append(case)

    failures: list[Failure] = []
    passed = []
    for index, ((_, test, _, _), cases) in enumerate(attempts.items()):
        # Each rerun is a case of its own, and so is an error in teardown after a failure.
        if cases[-1].problems:
            problems = [problem for case in cases for problem in case.problems]
            causes = [problem for problem in problems if not _SUBTEST_SUMMARY.fullmatch(problem.message)]
            failures += [
                failure_from_text(problem.message, "".join(problem.text), test, index, root)
                for problem in causes or problems
            ]
        elif len(cases) == 1 and not (cases[0].skipped or cases[0].rerun):
            passed.append(test)

    # Suites in one file are parts of one run, so a test that fails in several is one hit.
    first_index: dict[str, int] = {}
    failures = [replace(one, index=first_index.setdefault(one.test, one.index)) for one in failures]
    sources = {frame.path for failure in failures for frame in failure.frames if not is_test_path(frame.path)}
    try:
        time = earliest(document.timestamps)
    except ValueError as error:
        raise InputError(
            f"{path} has a bad timestamp ({error}). Write it as 2025-01-31T12:00:00Z, or remove it."
        ) from error
    with suppress(ValueError):
        time = time or earliest(document.case_timestamps)
    if time is None:
        time = document.modified
        notes.append(f"{path} has no timestamp, so the time of the file stands for it.")
    still_passed = tuple(test for test in passed if test not in first_index)
    faults = group_failures(failures, sources, None, vocabulary, still_passed)
    return Report(document.digest, time, faults, still_passed, tuple(notes))


MAX_BYTES = 256 * 2**20
_AT_ONCE = 2**24  # expat scans a long attribute again with each chunk
_DEEPEST = 1000
_REMEDY = "Give a file written by `pytest --junitxml`."
_FAILED = ("failure", "error")
_RERUN = ("flakyFailure", "flakyError", "rerunFailure", "rerunError", "rerun")


@dataclass(slots=True)
class Problem:
    """A <failure> or an <error>."""

    message: str
    text: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Case:
    suite: int
    classname: str
    name: str
    file: str
    problems: list[Problem] = field(default_factory=list)
    skipped: bool = False
    rerun: bool = False


@dataclass(slots=True)
class Document:
    cases: list[Case] = field(default_factory=list)
    timestamps: list[str] = field(default_factory=list)
    case_timestamps: list[str] = field(default_factory=list)  # nose2 writes no others
    digest: str = ""
    modified: float = 0.0


def read_document(path: Path) -> Document:
    reader = _Reader()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    # Entities can only be declared in a DTD, so this also ends expansion bombs and outside references.
    parser.StartDoctypeDeclHandler = _refuse_dtd
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.text
    too_large = (
        f"{path} is too large: a JUnit file has at most {MAX_BYTES >> 20} MiB. "
        "Write it without the tests' output (`-o junit_logging=no`) and with `--tb=short`."
    )
    try:
        with path.open("rb") as file:
            reader.document.modified = os.fstat(file.fileno()).st_mtime
            for place, chunk in enumerate(chunks_within(file, MAX_BYTES, too_large, _AT_ONCE)):
                parser.Parse(chunk if place else chunk.lstrip())
        parser.Parse(b"", True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {_REMEDY}") from error
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not JUnit XML: {error}. {_REMEDY}") from error
    reader.document.digest = reader.digest.hexdigest()[:32]
    return reader.document


def _refuse_dtd(*_: object) -> None:
    raise ValueError("it has a DOCTYPE, which is refused as unsafe")


class _Reader:
    def __init__(self) -> None:
        self.document = Document()
        self.digest = hashlib.sha256()  # of the elements, so that it is the same with other line endings
        self._suites = self._depth = 0
        self._case: Case | None = None
        self._problem: Problem | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError(f"its elements are nested more than {_DEEPEST} deep")
        self.digest.update(ascii((tag, sorted(attributes.items()))).encode())
        if tag in ("testsuites", "testsuite"):
            self._suites += 1
            if attributes.get("timestamp"):
                self.document.timestamps.append(attributes["timestamp"])
        elif not self._suites:
            raise ValueError(f"it starts with <{tag}>, not <testsuites> or <testsuite>")
        elif tag == "testcase":
            classname, name, file = (attributes.get(key, "") for key in ("classname", "name", "file"))
            self._case = Case(self._suites, classname, name, file)
            self.document.cases.append(self._case)
            if attributes.get("timestamp"):
                self.document.case_timestamps.append(attributes["timestamp"])
        elif self._case is not None:
            self._case.skipped |= tag == "skipped"
            self._case.rerun |= tag in _RERUN
            if tag in _FAILED:
                self._problem = Problem(attributes.get("message") or attributes.get("type", ""))
                self._case.problems.append(self._problem)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "testcase":
            self._case = None
        elif tag in _FAILED:
            self._problem = None

    def text(self, text: str) -> None:
        if self._problem is not None:
            self._problem.text.append(text)
            self.digest.update(text.encode(errors="replace"))


def node_id(root: Path, classname: str, name: str, file: str) -> str:
    """Of the whole test, with no subtest and no xdist group."""
    # nose2 cuts the id at its last dot, and pytest at its last ::, even inside what was added to the name.
    dotted = f"{classname}.{name}"
    whole = whole_test(dotted)
    if len(whole) > len(classname):
        name = whole[len(classname) + 1 :]
    else:
        classname, _, name = whole.rpartition(".")
    return "::".join((*_address(root, classname, file.replace("\\", "/")), name))


@lru_cache(maxsize=4096)
def _address(root: Path, classname: str, file: str) -> tuple[str, ...]:
    parts = classname.split(".")
    for start in range(len(parts)):  # --junit-prefix puts words in front
        if found := _file_among(root, parts[start:]):
            return found
        if os.path.isdir(root / parts[start]):
            parts = parts[start:]
            break
    # The file is gone. `file` is where the test is defined, which is elsewhere if it is inherited.
    module = file.removesuffix(".py").replace("/", ".")
    if module and (match := re.search(rf"(^|\.){re.escape(module)}(\.|$)", classname)):
        return (file, *filter(None, classname[match.end() :].split(".")))
    end = next((at for at in range(1, len(parts)) if parts[at][:1].isupper()), len(parts))
    return ("/".join(parts[:end]) + ".py", *parts[end:])


def _file_among(folder: Path, parts: list[str]) -> tuple[str, ...] | None:
    """The file that the first parts name, then the other parts. Names may have dots of their own."""
    for end in range(1, min(len(parts), 5) + 1):
        name = ".".join(parts[:end])
        if not name.strip(".") or "/" in name:
            continue
        if os.path.isdir(folder / name) and (inner := _file_among(folder / name, parts[end:])):
            return (f"{name}/{inner[0]}", *inner[1:])
        for file in (f"{name}.py", name):
            if "." in file and os.path.isfile(folder / file):
                return (file, *parts[end:])
    return None


@lru_cache(maxsize=4096)
def project_path(root: Path, printed: str) -> str | None:
    """The project's file for a path in a traceback, or None if it is a library's."""
    path = printed.replace("\\", "/")
    if path.startswith("<"):
        return None
    if is_installed(path):  # as under tox, which tests an installed copy
        tails = [path.rpartition("-packages/")[2]]
    elif re.search(r"(^|/)(lib(64)?/(python|pypy)3[^/]*|Lib)/", path):
        return None
    elif re.match(r"/|\.\./|[A-Za-z]:/", path):
        parts = path.split("/")
        tails = ["/".join(parts[start:]) for start in range(1, len(parts)) if parts[start] not in ("", "..")]
    else:
        return path
    found = (file for tail in tails for file in (tail, f"src/{tail}") if os.path.isfile(root / file))
    return next(found, None)


_HANDLED = "During handling of the above exception, another exception occurred:"
_CAUSED = "The above exception was the direct cause of the following exception:"
_FRAME = re.compile(
    r'^[ |]*File "(?P<file>[^"\n]+)", line (?P<number>\d{1,9}), in (?P<name>\S+)'
    r"|^(?P<path>(?!E  |> )\S[^\n]{0,500}?\.py):(?P<line>\d{1,9}):"
    r"(?: in (?P<function>\S+)| (?!Unexpected)\w*)?$",
    re.MULTILINE,
)
_DEFINITION = re.compile(r"^[ >] {3,}(?:async )?def (\w+)", re.MULTILINE)
_RAISED = re.compile(r"^(?:E   +| *\| )?(?:\w+\.)*([A-Z]\w*)(?:: (.*))?$", re.MULTILINE)
_WRAPPED = re.compile(r'^failed on \w+ with "')


def failure_from_text(message: str, text: str, test: str, index: int, root: Path) -> Failure:
    """Like `capture.failure_from`, it describes the deepest cause that passed through the project."""
    frames: list[Frame] = []
    raised = _RAISED.match(_WRAPPED.sub("", message))
    for section in reversed(text.rpartition(_HANDLED)[2].split(_CAUSED)):
        own, end = _frames(section, root)
        if own:
            frames += own
            raised = _RAISED.search(section, end) or raised
    exception, detail = (raised[1], raised[2] or "") if raised else ("AssertionError", message)
    return Failure(test, index, exception, detail[:500], tuple(frames))


def _frames(section: str, root: Path) -> tuple[list[Frame], int]:
    """The project's frames, and where the text of the last frame begins."""
    frames = []
    last = previous = 0
    for match in _FRAME.finditer(section):
        # The long style prints a function's source, then its exception, then its place.
        long_style = not (match["name"] or match["function"])
        definition = _DEFINITION.search(section, previous, match.start())
        function = match["name"] or match["function"] or (definition[1] if definition else "")
        if path := project_path(root, match["file"] or match["path"]):
            frames.append(Frame(path, int(match["number"] or match["line"]), function))
        first_error = section.find("\nE   ", previous, match.start()) if long_style else -1
        last, previous = max(first_error, 0) or match.end(), match.end()
    return frames, last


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
