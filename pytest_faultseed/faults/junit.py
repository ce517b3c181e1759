"""Adding past runs to the ledger, from the JUnit XML files that pytest and other runners wrote."""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import lru_cache, partial
from pathlib import Path
from xml.parsers import expat

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import chunks_within, is_installed
from pytest_faultseed.faults.failures import MOST_CHARACTERS, Failure, Frame, is_test_path, whole_test
from pytest_faultseed.faults.grouping import Vocabulary, group_failures
from pytest_faultseed.faults.ledger import storage
from pytest_faultseed.faults.ledger.book import Book, comparable
from pytest_faultseed.faults.ledger.runs import Matching
from pytest_faultseed.faults.ledger.storage import Contents, Entry, seconds_from
from pytest_faultseed.record.run import Fault

MAX_BYTES = 256 * 2**20
_AT_ONCE = 2**24  # bytes; expat scans a long attribute again with each chunk
_DEEPEST = 1000  # elements inside each other
_TICK = 1e-5  # seconds, which keep reports with one timestamp in the order given
_REMEDY = "Give a file written by `pytest --junitxml`."
_FAILED = ("failure", "error")
_RERUN = ("flakyFailure", "flakyError", "rerunFailure", "rerunError", "rerun")
_SUBTEST_SUMMARY = re.compile(r"contains \d+ failed subtests?")

# Tracebacks, in any --tb style.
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

# Timestamps, as the many writers of JUnit XML have them.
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


@dataclass(slots=True)
class Imported:
    """What an import added to the ledger."""

    reports: int = 0
    faults: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Report:
    """The run that one JUnit XML file describes."""

    digest: str
    time: float
    faults: tuple[Fault, ...]
    passed: tuple[str, ...]
    notes: tuple[str, ...]


def import_reports(
    ledger: Path, paths: Sequence[Path], root: Path, sources: Callable[[], Sequence[str]]
) -> Imported:
    """Add the runs that the ledger lacks. All files are read first, so a bad one changes nothing."""
    vocabulary = Vocabulary(root, sources)
    reports = sorted((read_report(path, root, vocabulary) for path in paths), key=lambda report: report.time)
    result = Imported()
    contents = storage.update(ledger, partial(_new_entries, reports, result))
    result.notes += contents.notes(storage.shown_path(ledger, root))
    return result


def _new_entries(reports: list[Report], result: Imported, contents: Contents) -> list[Entry]:
    """Return what the reports add to `contents`, and count it in `result`."""
    book = Book(contents.entries)
    faults_before = len(book.faults())
    runs = _new_runs(reports, book)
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
        entries += Matching(book, time, passes=passes).add_run(report.faults, report.passed)
        entries.append(Entry("imported", time, report=report.digest))
        result.notes += report.notes
    result.reports, result.faults = len(runs), len(book.faults()) - faults_before
    return entries


def _new_runs(reports: list[Report], book: Book) -> list[tuple[float, Report]]:
    """Return the reports that the book lacks, oldest first, each with a time that no other has."""
    runs: dict[str, tuple[float, Report]] = {}
    taken = {round(time / _TICK) for time in book.reports.values()}
    for report in reports:
        if report.digest not in book.reports and report.digest not in runs:
            tick = round(report.time / _TICK)
            while tick in taken:
                tick += 1
            taken.add(tick)
            runs[report.digest] = (tick * _TICK, report)
    return sorted(runs.values(), key=lambda run: run[0])


def read_report(path: Path, root: Path, vocabulary: Vocabulary | None = None) -> Report:
    """Read the faults and the passing tests of one file. Raises InputError."""
    document = _Document(path)
    notes = []
    attempts: dict[tuple[int, str, str, str], list[_Case]] = {}  # one subtest is no rerun of another
    for case in document.cases:
        if any(problem.message in ("collection failure", "internal error") for problem in case.problems):
            notes.append(f"{path}: {case.name} could not be collected or run, which is not counted.")
        elif case.name:
            test = node_id(root, case.classname, case.name, case.file) if case.classname else case.name
            attempts.setdefault((case.suite, sys.intern(test), case.classname, case.name), []).append(case)

    failures: list[Failure] = []
    indexes: dict[str, int] = {}  # suites in one file are one run, so a test that fails in several is one hit
    passing = []
    for index, ((_, test, _, _), cases) in enumerate(attempts.items()):
        # Each rerun is a case of its own, and so is an error in teardown after a failure.
        if cases[-1].problems:
            problems = [problem for case in cases for problem in case.problems]
            causes = [problem for problem in problems if not _SUBTEST_SUMMARY.fullmatch(problem.message)]
            indexes.setdefault(test, index)
            failures += [_failure(problem, test, indexes[test], root) for problem in causes or problems]
        elif len(cases) == 1 and not (cases[0].skipped or cases[0].rerun):
            passing.append(test)

    time = _time_of(document, path)
    if time is None:
        time = document.modified
        notes.append(f"{path} has no timestamp, so the time of the file stands for it.")
    sources = {frame.path for failure in failures for frame in failure.frames if not is_test_path(frame.path)}
    passed = tuple(test for test in passing if test not in indexes)
    faults = group_failures(failures, sources, None, vocabulary, passed)
    return Report(document.digest.hexdigest()[:32], time, faults, passed, tuple(notes))


@dataclass(slots=True)
class _Problem:
    """A <failure> or an <error>."""

    message: str
    text: list[str] = field(default_factory=list)


@dataclass(slots=True)
class _Case:
    """A <testcase>."""

    suite: int
    classname: str
    name: str
    file: str
    problems: list[_Problem] = field(default_factory=list)
    skipped: bool = False
    rerun: bool = False


class _Document:
    """The test cases and the timestamps of a JUnit XML file. Reading it raises InputError."""

    def __init__(self, path: Path) -> None:
        self.cases: list[_Case] = []
        self.timestamps: list[str] = []
        self.case_timestamps: list[str] = []  # nose2 writes no others
        self.digest = hashlib.sha256()  # of the elements, so that it is the same with other line endings
        self._suites = self._depth = 0
        self._case: _Case | None = None
        self._problem: _Problem | None = None
        parser = expat.ParserCreate()
        parser.buffer_text = True
        # Entities can only be declared in a DTD, so this also ends expansion bombs and outside references.
        parser.StartDoctypeDeclHandler = self._refuse_dtd
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        too_large = (
            f"{path} is too large: a JUnit file has at most {MAX_BYTES >> 20} MiB. "
            "Write it without the tests' output (`-o junit_logging=no`) and with `--tb=short`."
        )
        try:
            with path.open("rb") as file:
                self.modified = os.fstat(file.fileno()).st_mtime
                for place, chunk in enumerate(chunks_within(file, MAX_BYTES, too_large, _AT_ONCE)):
                    parser.Parse(chunk if place else chunk.lstrip())
            parser.Parse(b"", True)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. {_REMEDY}") from error
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"{path} is not JUnit XML: {error}. {_REMEDY}") from error

    def _refuse_dtd(self, *_: object) -> None:
        raise ValueError("it has a DOCTYPE, which is refused as unsafe")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError(f"its elements are nested more than {_DEEPEST} deep")
        self.digest.update(ascii((tag, sorted(attributes.items()))).encode())
        if tag in ("testsuites", "testsuite"):
            self._suites += 1
            if attributes.get("timestamp"):
                self.timestamps.append(attributes["timestamp"])
        elif not self._suites:
            raise ValueError(f"it starts with <{tag}>, not <testsuites> or <testsuite>")
        elif tag == "testcase":
            classname, name, file = (attributes.get(key, "") for key in ("classname", "name", "file"))
            self._case = _Case(self._suites, classname, name, file)
            self.cases.append(self._case)
            if attributes.get("timestamp"):
                self.case_timestamps.append(attributes["timestamp"])
        elif self._case is not None:
            if tag == "skipped":
                self._case.skipped = True
            elif tag in _RERUN:
                self._case.rerun = True
            elif tag in _FAILED:
                self._problem = _Problem(attributes.get("message") or attributes.get("type", ""))
                self._case.problems.append(self._problem)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "testcase":
            self._case = None
        elif tag in _FAILED:
            self._problem = None

    def _text(self, text: str) -> None:
        if self._problem is not None:
            self._problem.text.append(text)
            self.digest.update(text.encode(errors="replace"))


def node_id(root: Path, classname: str, name: str, file: str) -> str:
    """Return pytest's id of the whole test, with no subtest and no xdist group."""
    # nose2 cuts the id at its last dot, and pytest at its last ::, even inside what was added to the name.
    whole = whole_test(f"{classname}.{name}")
    if len(whole) > len(classname):
        name = whole[len(classname) + 1 :]
    else:
        classname, _, name = whole.rpartition(".")
    return "::".join((*_file_and_classes(root, classname, file.replace("\\", "/")), name))


@lru_cache(maxsize=4096)
def _file_and_classes(root: Path, classname: str, file: str) -> tuple[str, ...]:
    """Split a dotted name into the path of a test file and the classes in it."""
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
    """Return the file that the first parts name, then the other parts. Names may have dots of their own."""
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
    """Return the project's file for a path in a traceback made elsewhere, or None if it is a library's."""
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


def _failure(problem: _Problem, test: str, index: int, root: Path) -> Failure:
    """Describe the deepest cause in a printed traceback that passed through the project."""
    frames: list[Frame] = []
    raised = _RAISED.match(_WRAPPED.sub("", problem.message))
    for section in reversed("".join(problem.text).rpartition(_HANDLED)[2].split(_CAUSED)):
        own, exception_start = _frames(section, root)
        if own:
            frames += own
            raised = _RAISED.search(section, exception_start) or raised
    exception, message = "AssertionError", problem.message
    if raised:
        exception, message = raised[1], raised[2] or ""
    return Failure(test, index, exception, message[:MOST_CHARACTERS], tuple(frames))


def _frames(section: str, root: Path) -> tuple[list[Frame], int]:
    """Return the project's frames in one traceback, and the offset from which to look for its exception."""
    frames = []
    exception_start = previous_end = 0
    for match in _FRAME.finditer(section):
        exception_start = match.end()
        function = match["name"] or match["function"]
        if not function:  # the long style prints a function's source, then its exception, then its place
            definition = _DEFINITION.search(section, previous_end, match.start())
            function = definition[1] if definition else ""
            first_error = section.find("\nE   ", previous_end, match.start())
            if first_error > 0:
                exception_start = first_error
        if path := project_path(root, match["file"] or match["path"]):
            frames.append(Frame(path, int(match["number"] or match["line"]), function))
        previous_end = match.end()
    return frames, exception_start


def _time_of(document: _Document, path: Path) -> float | None:
    """Return when the run began, going by its suites or else by its cases."""
    try:
        time = _earliest(document.timestamps)
    except ValueError as error:
        raise InputError(
            f"{path} has a bad timestamp ({error}). Write it as 2025-01-31T12:00:00Z, or remove it."
        ) from error
    with suppress(ValueError):
        time = time or _earliest(document.case_timestamps)
    return time


def _earliest(stamps: Iterable[str]) -> float | None:
    return min((_seconds(stamp.strip()) for stamp in stamps if not stamp.startswith(_UNSET)), default=None)


def _seconds(stamp: str) -> float:
    """Read a timestamp in any known form. Raises ValueError."""
    if re.fullmatch(r"\d{10}(\.\d+)?", stamp):  # seconds since 1970
        return float(stamp)
    if re.fullmatch(r"\d{13}", stamp):  # milliseconds
        return float(stamp) / 1000
    if match := _ISO.fullmatch(stamp):
        fraction = f".{match['fraction'][:6]:0<6}" if match["fraction"] else ""
        return seconds_from(match["moment"].upper() + fraction + _utc_offset(match))
    with suppress(ValueError, OverflowError):
        stamp = parsedate_to_datetime(stamp).isoformat()  # Thu, 07 Mar 2024 10:36:56 GMT
    return seconds_from(stamp)


def _utc_offset(match: re.Match[str]) -> str:
    """Return the offset as ISO 8601 writes it, or nothing for a local time."""
    if match["sign"]:
        return f"{match['sign']}{match['hours']:0>2}:{match['minutes'] or '00'}"
    if not match["zone"]:
        return "+00:00" if match["utc"] else ""
    if match["zone"].upper() not in _ZONES:
        raise ValueError(f"the offset of the zone {match['zone']} is not known")
    return f"{_ZONES[match['zone'].upper()]:+03}:00"
