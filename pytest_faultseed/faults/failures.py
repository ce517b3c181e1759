"""What is known of a failing test, and how that is taken from the exception that failed it."""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from traceback import walk_tb
from typing import TYPE_CHECKING

from pytest_faultseed.common.files import is_installed

if TYPE_CHECKING:
    import pytest

MARKED = "marked as "  # starts the `why` of a fault that the user named
MOST_CHARACTERS = 500  # of a message
_MOST_EXCEPTIONS = 50  # in one chain
# unittest describes a subtest as `test_a [message] (i=1)`, with either part, or as `test_a (<subtest>)`.
_SUBTEST = re.compile(r"([^\s\[]*\.(?:test\w*|runTest)) (?:\[|\(\w+=|\(<subtest>\))")
# Under --dist loadgroup, xdist up to 3.8 writes `test_a[case]@group`. A case may have an @ of its own.
_GROUP = re.compile(r"([^\[]*?\.test\w*)@|([^\[]*\[.*\])@[^\]]*$|([^\[]*\.\w+)@[^.\s\[]*$", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Frame:
    """A place in the project that a traceback passes through."""

    path: str  # relative to the rootdir, with /
    line: int
    function: str
    start: int = field(default=0, compare=False)  # the first line of the function; a report does not give it


@dataclass(frozen=True, slots=True)
class Failure:
    """One failure of a test or of a subtest."""

    test: str
    index: int  # position in suite order
    exception: str
    message: str
    frames: tuple[Frame, ...] = ()  # the project's frames, outermost first
    label: str | None = None  # from @pytest.mark.fault


def failure_from(
    excinfo: pytest.ExceptionInfo[BaseException] | None,
    *,
    test: str,
    index: int,
    root: Path,
    label: str | None,
) -> Failure:
    """Describe the root cause: the deepest exception of the chain that passed through the project."""
    if excinfo is None:
        return Failure(test, index, "Failed", "", label=label)
    cause = excinfo.value
    frames: list[Frame] = []
    for error in _chain(excinfo.value):
        own = list(_project_frames(error, root))
        if own or not frames:
            cause = error
            frames += own
    # Recursion repeats frames by the thousand; the last visit of each keeps the innermost one last.
    distinct = tuple(dict.fromkeys(reversed(frames)))[::-1]
    try:
        message = str(cause)[:MOST_CHARACTERS]
    except Exception:
        message = "<unprintable>"
    return Failure(test, index, type(cause).__name__, message, distinct, label)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the exception, then its cause, and so on."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen and len(seen) < _MOST_EXCEPTIONS:
        seen.add(id(error))
        yield error
        error = _cause_of(error)


def _cause_of(error: BaseException) -> BaseException | None:
    """Return the explicit cause, or the first exception that this one wraps.

    An implicit context is left out: it was handled, and the fault is in the handler.
    """
    kinds = {kind.__name__ for kind in type(error).__mro__}  # by name: the backport of groups has its own
    inner: object = error.__cause__
    if "BaseExceptionGroup" in kinds:
        inner = getattr(error, "exceptions", None)
    elif "MultipleDoctestFailures" in kinds:
        inner = getattr(error, "failures", None)
    elif "UnexpectedException" in kinds:
        inner = getattr(error, "exc_info", ())[1:]
    if isinstance(inner, (list, tuple)) and inner:
        inner = inner[0]
    return inner if isinstance(inner, BaseException) else None


def _project_frames(error: BaseException, root: Path) -> Iterator[Frame]:
    for frame, line in walk_tb(error.__traceback__):
        code = frame.f_code
        if path := _path_in_project(code.co_filename, root):
            yield Frame(path, line or 0, code.co_name, code.co_firstlineno)


@lru_cache(maxsize=4096)
def _path_in_project(filename: str, root: Path) -> str | None:
    """Return the path from `root`, or None for a file of Python or of a library, even one under `root`."""
    if filename.startswith("<"):
        return None
    for resolve in (os.path.normpath, os.path.realpath):
        file, top = Path(resolve(root / filename)), Path(resolve(root))
        if file.is_relative_to(top):
            prefix = Path(resolve(sys.base_prefix))
            own_python = prefix != top and prefix.is_relative_to(top) and file.is_relative_to(prefix)
            path = file.relative_to(top).as_posix()
            return None if own_python or is_installed(path) else path
    return None


def is_test_path(path: str) -> bool:
    """Tell a test file by its name alone, as must be done for files of the past."""
    return re.search(r"(^|/)(tests?/|(test_[^/]*|[^/]*_tests?|tests|conftest)\.py$)", path) is not None


@lru_cache(maxsize=2**16)
def whole_test(dotted: str) -> str:
    """Return `module.Class.test_a`, given that name with a subtest or an xdist group after it."""
    match = _SUBTEST.match(dotted)
    if not match and "@" in dotted:
        match = _GROUP.match(dotted)
    if not match:
        return dotted
    return next(filter(None, match.groups()))


def short_id(*parts: object) -> str:
    """Make the id of a fault from what it is known by."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:8]
