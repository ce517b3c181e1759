"""The FILE of `estimate` and `plan`: a run file or a CSV log, and the options that say how to read it."""

from __future__ import annotations

import argparse
import dataclasses
import json
from pathlib import Path

from pytest_faultseed import csvlog
from pytest_faultseed.analysis import estimates
from pytest_faultseed.analysis.events import event_log
from pytest_faultseed.commands import gates
from pytest_faultseed.commands.base import argument
from pytest_faultseed.common.errors import InputError
from pytest_faultseed.estimators import Design, EventLog
from pytest_faultseed.record import runfile
from pytest_faultseed.record.run import RunRecord, RunSettings
from pytest_faultseed.reports.text import visible
from pytest_faultseed.settings import values

DESIGNS: tuple[Design, ...] = ("removal", "recapture")
_SETTINGS = ("method", "theta", "confidence", "fail_over", "fail_under")


@dataclasses.dataclass(frozen=True, slots=True)
class Evidence:
    record: RunRecord  # analysed
    log: EventLog
    from_run: bool


def count(text: str) -> int:
    if not 0 <= values.integer(text) <= 10**9:
        raise ValueError(f"expected a whole number from 0 to 1000000000, got {text!r}")
    return int(text)


def chance(text: str) -> float:
    try:
        return values.confidence(text)
    except ValueError:
        raise ValueError(f"expected a share above 0 and below 1, such as 0.5, got {text!r}") from None


def add_options(parser: argparse.ArgumentParser) -> None:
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
    group = parser.add_argument_group("for a CSV log")
    group.add_argument("--start", metavar="TIME", help="of testing (default: 0, or the first date)")
    group.add_argument(
        "--duration", metavar="TIME", help="of testing, or its end date (default: the last hit)"
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if it is in doubt")
    group.add_argument("--dates", choices=("day-first", "month-first"), help="their order, if it is in doubt")


def load(path: Path, args: argparse.Namespace) -> Evidence:
    name = visible(str(path))
    given = {key: value for key in _SETTINGS if (value := getattr(args, key, None)) is not None}
    options = {field.name: getattr(args, field.name) for field in dataclasses.fields(csvlog.LogOptions)}
    try:
        with path.open("rb") as file:
            content = file.read(csvlog.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}. Give a run file or a CSV log.") from error
    encoding = json.detect_encoding(content)
    if path.suffix.lower() != ".json" and not content[:4096].decode(encoding, "replace").lstrip().startswith(
        "{"
    ):
        if getattr(args, "max_remaining", None) is not None:
            raise InputError(f"--max-remaining is for a run file, and {name} is a CSV log. Use --fail-over.")
        log, notes = csvlog.read(content, name, csvlog.LogOptions(**options))
        record = estimates.analyse_log(log, dataclasses.replace(RunSettings(theta=(1.0, 1.0)), **given))
        return Evidence(dataclasses.replace(record, notes=tuple(notes)), log, from_run=False)
    if options.pop("design") == "removal":
        given["hits"] = 1
    if stray := [key for key, value in options.items() if value is not None]:
        raise InputError(f"--{stray[0]} is for a CSV log, and {name} is a run file. Leave it out.")
    # A pipe cannot be read twice.
    record = (
        runfile.load(path) if path.is_file() else runfile.loads(content.decode(encoding, "replace"), name)
    )
    record = dataclasses.replace(record, settings=dataclasses.replace(record.settings, **given))
    return Evidence(estimates.analyse(gates.with_limits(record, args)), event_log(record), from_run=True)
