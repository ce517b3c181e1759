"""Every use of a private name of pytest, coverage or CPython. tests/test_private.py is their contract."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    import coverage
    import pytest

current_frame: Callable[[int], FrameType] = sys._getframe
current_frames: Callable[[], dict[int, FrameType]] = sys._current_frames


def interpreter_flags() -> list[str]:
    """-O, -W, -X and the like, as this interpreter was given them."""
    return list(subprocess._args_from_interpreter_flags())  # type: ignore[attr-defined]


def tear_down_fixtures(session: pytest.Session) -> None:
    session._setupstate.teardown_exact(None)


def skip_tracebacks(item: pytest.Item) -> None:
    """Rendering a traceback costs more than most tests do."""

    def brief(excinfo: pytest.ExceptionInfo[BaseException], style: object = None) -> str:
        return excinfo.typename

    vars(item).update(repr_failure=brief, _repr_failure_py=brief)


def add_junit_property(config: pytest.Config, name: str, value: object) -> None:
    """What the record_testsuite_property fixture does, after the last test."""
    from _pytest.junitxml import xml_key

    if xml_key in config.stash:
        config.stash[xml_key].add_global_property(name, value)


def traced_lines(tracer: coverage.Coverage) -> dict[str, set[int]]:
    """The tracer's live sets. Its contexts go through SQLite, and forget all if os.getpid is patched."""
    return cast("dict[str, set[int]]", tracer._collector.data)  # type: ignore[union-attr]
