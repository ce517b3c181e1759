"""The test cases of a JUnit XML file."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.common.files import chunks_within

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
