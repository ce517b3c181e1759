"""The report types, and where one goes: reading TYPE[:DEST], checking the place, and writing to it."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pytest_faultseed.common import InputError
from pytest_faultseed.common.files import write_atomically
from pytest_faultseed.reports.text import visible

_STEP_SUMMARY = "GITHUB_STEP_SUMMARY"  # names the file that GitHub Actions shows for a step
STEP_SUMMARY_BYTES = 2**20  # GitHub drops the whole summary of a step that writes more
FEW_GAPS, MORE_GAPS = 3, 10  # in the summary, without -v and with it


class Kind(NamedTuple):
    """A type of report."""

    renderer: str  # named, not imported, so that it loads only when it is used
    default_file: str | None = None  # None: the terminal
    has_short_form: bool = False


KINDS = {
    "term": Kind("reports.terminal:render", has_short_form=True),
    "term-missing": Kind("reports.terminal:render_missing", has_short_form=True),
    "json": Kind("record.runfile:dumps", "faultseed.json"),
    "html": Kind("reports.html.page:render", "faultseed.html"),
    "markdown": Kind("reports.markdown:render", "faultseed.md", has_short_form=True),
    "markdown-append": Kind("reports.markdown:render", "faultseed.md", has_short_form=True),
    "stryker": Kind("reports.integrations:render_stryker", "faultseed-stryker.json"),
    "sarif": Kind("reports.integrations:render_sarif", "faultseed.sarif"),
    "github": Kind("reports.integrations:render_github"),
}


@dataclass(frozen=True, slots=True)
class Request:
    """A report that was asked for, and where it goes."""

    kind: str
    destination: Path | None  # None: the terminal


def parse_request(text: str) -> Request:
    """Read TYPE[:DEST]. Raises ValueError."""
    kind, colon, place = text.partition(":")
    if kind not in KINDS:
        raise ValueError(f"expected TYPE[:DEST] with TYPE one of {', '.join(KINDS)}, got {text!r}")
    if (colon and not place.strip()) or "\0" in place:
        raise ValueError(f"expected a file name after '{kind}:', got {text!r}")
    default = KINDS[kind].default_file
    if not place and kind == "markdown-append":
        default = os.environ.get(_STEP_SUMMARY) or default
    if not place and default:
        return Request(kind, Path(default))
    if place in ("", "-", "/dev/stdout"):
        return Request(kind, None)
    path = Path(os.path.expanduser(place))  # a shell leaves a ~ after the colon alone
    if place.endswith(("/", os.sep)):
        path /= default or f"faultseed-{kind}.txt"
    return Request(kind, path)


def gaps_listed(requests: Sequence[Request], *, verbose: bool) -> int | None:
    """Return how many gaps these reports show to people. None is all."""
    if any(request.kind not in ("term", "json") for request in requests):
        return None
    return MORE_GAPS if verbose else FEW_GAPS


def check_requests(requests: Sequence[Request], inputs: Sequence[Path] = ()) -> None:
    """Raise InputError if a report cannot be written, or would replace an input or another report."""
    taken = {os.path.realpath(path): "a file that is being read" for path in inputs}
    for request in dict.fromkeys(requests):
        check_destination(request)
        if request.destination:
            target = os.path.realpath(request.destination)
            if target in taken:
                raise InputError(
                    f"the {request.kind} report would overwrite {request.destination}, {taken[target]}. "
                    "Choose another destination."
                )
            taken[target] = f"where the {request.kind} report goes"


def check_destination(request: Request) -> None:
    """Raise InputError if the report could not be written. Leaves nothing behind."""
    if request.destination is None:
        return
    try:
        problem = _why_unwritable(request.destination, appending=request.kind == "markdown-append")
    except OSError as error:
        problem = error.strerror
    if problem:
        raise InputError(
            f"cannot write the {request.kind} report to {visible(str(request.destination))}: {problem}. "
            "Choose another destination."
        )


def _why_unwritable(path: Path, *, appending: bool) -> str | None:
    target = Path(os.path.realpath(path))
    if ".py" in (path.suffix.lower(), target.suffix.lower()):
        return "that is the name of a Python source file"
    if path.is_dir():
        return f"it is a folder (end it with {os.sep} for a file inside it)"
    if path.exists():
        if not os.access(path, os.W_OK):
            return "it is read-only"
        if appending or not path.is_file():  # written in place, so its folder does not matter
            return None
    folder = next(parent for parent in target.parents if os.path.lexists(parent))
    # Only trying tells: permissions say nothing of read-only mounts or of the names a disk takes.
    with tempfile.TemporaryDirectory(prefix=".faultseed-", dir=folder) as scratch:
        rehearsal = Path(scratch, target.relative_to(folder))
        rehearsal.parent.mkdir(parents=True, exist_ok=True)
        rehearsal.touch()
    return None


def write(path: Path, text: str) -> None:
    write_atomically(path, text.encode())


def append(path: Path, text_within: Callable[[int], str]) -> None:
    """Add all of the text or none. `text_within` is told how many bytes there is room for."""
    step_summary = os.environ.get(_STEP_SUMMARY)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Replacing the file would lose what other processes append meanwhile.
        with path.open("ab", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            gap = b"\n\n" if size else b""
            room = sys.maxsize
            if step_summary and os.path.realpath(step_summary) == os.path.realpath(path):
                room = STEP_SUMMARY_BYTES - size - len(gap)
            content = text_within(room).encode()
            if len(content) > room:
                raise InputError(f"the step summary {path} is full (1 MiB). Run faultseed in its own step.")
            content = gap + content
            written = 0
            try:
                while written < len(content):
                    written += file.write(content[written:])
            except OSError:
                if written:
                    file.truncate(file.tell() - written)
                raise
    except OSError as error:
        raise InputError(f"cannot add to {path}: {error.strerror}. Choose another destination.") from error
