"""What the visible run tells about a failing test.

A `Failure` from the exception that failed a test.

What test runners add to the name of a test, and is no part of it.
"""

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

MARKED = "marked as "  # starts the `why` of a fault that the user named


@dataclass(frozen=True, slots=True)
class Frame:
    path: str  # relative to the rootdir, with /
    line: int
    function: str
    start: int = field(default=0, compare=False)  # the first line of the function; a report does not give it


@dataclass(frozen=True, slots=True)
class Failure:
    test: str
    index: int  # position in suite order
    exception: str
    message: str
    frames: tuple[Frame, ...] = ()  # the project's frames, outermost first
    label: str | None = None  # from @pytest.mark.fault


def is_test_path(path: str) -> bool:
    """Goes by the name alone, for files of the past."""
    return re.search(r"(^|/)(tests?/|(test_[^/]*|[^/]*_tests?|tests|conftest)\.py$)", path) is not None


def short_id(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:8]


if TYPE_CHECKING:
    import pytest

_MOST_CHARACTERS = 500
_MOST_EXCEPTIONS = 50


def failure_from(
    excinfo: pytest.ExceptionInfo[BaseException] | None,
    *,
    test: str,
    index: int,
    root: Path,
    label: str | None,
) -> Failure:
    """Describes the root cause: the deepest exception of the chain that passed through the project."""
    if excinfo is None:
        return Failure(test, index, "Failed", "", label=label)
    cause = excinfo.value
    frames: list[Frame] = []
    for error in _chain(excinfo.value):
        own = [
            Frame(path, line or 0, frame.f_code.co_name, frame.f_code.co_firstlineno)
            for frame, line in walk_tb(error.__traceback__)
            if (path := _relative(frame.f_code.co_filename, root))
        ]
        if own or not frames:
            cause = error
            frames += own
    # Recursion repeats frames by the thousand; the last visit of each keeps the innermost one last.
    distinct = tuple(dict.fromkeys(reversed(frames)))[::-1]
    return Failure(test, index, type(cause).__name__, _message(cause), distinct, label)


def _chain(error: BaseException) -> Iterator[BaseException]:
    seen: set[int] = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen and len(seen) < _MOST_EXCEPTIONS:
        seen.add(id(link))
        yield link
        link = _behind(link)


def _behind(error: BaseException) -> BaseException | None:
    """An implicit context is left out: it was handled, and the fault is in the handler."""
    kinds = {kind.__name__ for kind in type(error).__mro__}  # by name: the backport of groups has its own
    inner: object = error.__cause__
    if "BaseExceptionGroup" in kinds:
        inner = getattr(error, "exceptions", None)
    elif "MultipleDoctestFailures" in kinds:
        inner = getattr(error, "failures", None)
    elif "UnexpectedException" in kinds:
        inner = getattr(error, "exc_info", ())[1:]
    if isinstance(inner, (list, tuple)):
        inner = inner[0] if inner else None
    return inner if isinstance(inner, BaseException) else None


def _message(error: BaseException) -> str:
    try:
        return str(error)[:_MOST_CHARACTERS]
    except Exception:
        return "<unprintable>"


@lru_cache(maxsize=4096)
def _relative(filename: str, root: Path) -> str | None:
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


# unittest describes a subtest as `test_a [message] (i=1)`, with either part, or as `test_a (<subtest>)`.
_SUBTEST = re.compile(r"([^\s\[]*\.(?:test\w*|runTest)) (?:\[|\(\w+=|\(<subtest>\))")
# Under --dist loadgroup, xdist up to 3.8 writes `test_a[case]@group`. A case may have an @ of its own.
_GROUP = re.compile(r"([^\[]*?\.test\w*)@|([^\[]*\[.*\])@[^\]]*$|([^\[]*\.\w+)@[^.\s\[]*$", re.DOTALL)


@lru_cache(maxsize=2**16)
def whole_test(dotted: str) -> str:
    """`module.Class.test_a` from that name with a subtest or an xdist group after it."""
    match = _SUBTEST.match(dotted) or ("@" in dotted and _GROUP.match(dotted))
    return next(filter(None, match.groups())) if match else dotted
