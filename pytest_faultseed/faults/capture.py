"""A `Failure` from the exception that failed a test."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from traceback import walk_tb
from typing import TYPE_CHECKING

from pytest_faultseed.common.files import is_installed
from pytest_faultseed.faults.failures import Failure, Frame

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
