"""The faults and the passing tests of one JUnit XML file."""

from __future__ import annotations

import re
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.faults.failures import Failure, is_test_path
from pytest_faultseed.faults.grouping import group_failures
from pytest_faultseed.faults.junit.document import Case, read_document
from pytest_faultseed.faults.junit.names import node_id
from pytest_faultseed.faults.junit.timestamps import earliest
from pytest_faultseed.faults.junit.tracebacks import failure_from_text
from pytest_faultseed.faults.mentions import Vocabulary
from pytest_faultseed.record.run import Fault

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
