"""Load the FILE of `estimate` and `plan`, a run file or failure data, and apply the options and gates."""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from pytest_faultseed import datafiles
from pytest_faultseed.analysis.estimates import analyse, analyse_log, event_log
from pytest_faultseed.commands import argument, given_options
from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import read_within
from pytest_faultseed.estimators import Design, EventLog
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord, RunSettings
from pytest_faultseed.reports.text import visible
from pytest_faultseed.settings import values

_GATES = {
    "fail_under": "exit with status 1 if a smaller share of the seeds is detected",
    "max_remaining": "exit with status 1 if the upper limit on remaining real faults is above X",
    "fail_over": "the same for the estimate that leaves out past fixes, or for that of a CSV log",
}

DESIGNS: tuple[Design, ...] = ("removal", "recapture")
_SETTINGS = ("method", "theta", "confidence", "fail_over", "fail_under")


@dataclass(frozen=True, slots=True)
class Evidence:
    """An analysed record, with the log behind it."""

    record: RunRecord
    log: EventLog
    reading: datafiles.Reading | None = None  # None for a run file


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options on how to read FILE, and what to assume."""
    parser.add_argument(
        "--theta",
        type=argument(values.theta),
        metavar="X|LOW:HIGH",
        help="how easily a real fault is found, relative to a seeded one (default: a run file's own, else 1)",
    )
    parser.add_argument(
        "--confidence",
        type=argument(values.confidence),
        metavar="LEVEL",
        help="of the two-sided limits (default: a run file's own, else 0.95)",
    )
    parser.add_argument("--seeded", type=argument(count), metavar="S", help="faults seeded, found or not")
    parser.add_argument("--design", choices=DESIGNS, help="removal: a fault is gone after its first hit")
    group = parser.add_argument_group("for a CSV file or a workbook")
    group.add_argument("--sheet", metavar="NAME", help="or its number (default: the only one with data)")
    group.add_argument(
        "--column",
        action="append",
        type=argument(_column),
        metavar="ROLE=NAME",
        help=f"read the column NAME as one of {', '.join(datafiles.ROLES)}; repeatable",
    )
    group.add_argument("--start", metavar="TIME", help="of testing (default: 0, or the first date)")
    group.add_argument(
        "--duration", metavar="TIME", help="of testing, or its end date (default: the last row's)"
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if it is in doubt")
    group.add_argument("--dates", choices=("day-first", "month-first"), help="their order, if it is in doubt")


def add_gate_options(parser: argparse.ArgumentParser) -> None:
    for name, text in _GATES.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=argument(values.percent if name == "fail_under" else values.not_negative),
            metavar="PERCENT" if name == "fail_under" else "X",
            help=f"{text} (default: the run's own)",
        )


def count(text: str) -> int:
    """Parse a number of faults, seeds or runs."""
    if not 0 <= values.integer(text) <= 10**9:
        raise ValueError(f"expected a whole number from 0 to 1000000000, got {text!r}")
    return int(text)


def chance(text: str) -> float:
    """Parse a share between 0 and 1."""
    try:
        return values.confidence(text)
    except ValueError:
        raise ValueError(f"expected a share above 0 and below 1, such as 0.5, got {text!r}") from None


def _column(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if role not in datafiles.ROLES or not name.strip():
        raise ValueError(f"expected ROLE=NAME with ROLE one of {', '.join(datafiles.ROLES)}, got {text!r}")
    return role, name


def load(path: Path, args: argparse.Namespace) -> Evidence:
    """Read a run file or failure data, and analyse it with the settings that `args` gives."""
    name = visible(str(path))
    given = given_options(args, _SETTINGS)
    options = {field.name: getattr(args, field.name) for field in fields(datafiles.Options)}
    content, is_run = _content(path, name)
    if not is_run:
        if getattr(args, "max_remaining", None) is not None:
            raise InputError(f"--max-remaining is for a run file, and {name} is not one. Use --fail-over.")
        return _of_data(datafiles.read(content, name, datafiles.Options(**options)), name, given)
    if options.pop("design") == "removal":
        given["hits"] = 1
    if stray := [key for key, value in options.items() if value is not None]:
        raise InputError(f"--{stray[0]} is for a CSV log or a table, and {name} is a run file. Leave it out.")
    # A pipe cannot be read twice.
    text = content.decode(json.detect_encoding(content), "replace")
    record = runfile.load(path) if path.is_file() else runfile.loads(text, name)
    record = replace(record, settings=replace(record.settings, **given))
    return Evidence(analyse(with_gates(record, args)), event_log(record))


def with_gates(record: RunRecord, args: argparse.Namespace) -> RunRecord:
    """Return the record with the gates that `args` gives in place of its own."""
    given = given_options(args, _GATES)
    if "max_remaining" in given and record.scope.diff:
        raise InputError(
            "--max-remaining gates a whole project, and this run seeded only a change. Leave it out."
        )
    return replace(record, settings=replace(record.settings, **given))


def _content(path: Path, name: str) -> tuple[bytes, bool]:
    """Return a file's bytes, and whether it is a run file. One that `runfile` can open again is not read."""
    try:
        with path.open("rb") as file:
            top = file.read(4096)
            start = top.decode(json.detect_encoding(top), "replace").lstrip()
            if path.suffix.lower() != ".json" and not start.startswith("{"):
                return top + read_within(file, datafiles.MAX_BYTES, f"{name}: {datafiles.TOO_LARGE}"), False
            if path.is_file():
                return b"", True
            return top + read_within(file, runfile.MAX_BYTES - len(top), runfile.too_large(name)), True
    except OSError as error:
        raise InputError(
            f"cannot read {name}: {error.strerror}. Give a run file, a CSV file or a workbook."
        ) from error


def _of_data(reading: datafiles.Reading, name: str, given: dict[str, Any]) -> Evidence:
    """Analyse failure data, with the settings that were `given`."""
    settings, notes = RunSettings(theta=(1.0, 1.0)), tuple(reading.notes)
    if reading.form != "log":
        settings = replace(settings, method="removal-mle")
        if "fail_under" in given:
            raise InputError(f"--fail-under is about seeds, and {name} has none. Use --fail-over.")
        if given.pop("theta", settings.theta) != settings.theta:
            notes += ("--theta compares real faults with seeds, so it changes nothing here.",)
    record = analyse_log(reading.log, replace(settings, **given))
    return Evidence(replace(record, notes=notes), reading.log, reading)
