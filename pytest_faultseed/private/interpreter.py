"""Private names of CPython and coverage. This is loaded before pytest, so it must not import that."""

from __future__ import annotations

import subprocess
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    import coverage

current_frame: Callable[[int], FrameType] = sys._getframe
current_frames: Callable[[], dict[int, FrameType]] = sys._current_frames


def interpreter_flags() -> list[str]:
    """List -O, -W, -X and the like, as this interpreter was given them."""
    flags = list(subprocess._args_from_interpreter_flags())  # type: ignore[attr-defined]
    for name, value in sys._xoptions.items():  # of which that function knows only some
        option = name if value is True else f"{name}={value}"
        if option not in flags and name != "pycache_prefix":  # a workspace keeps its own bytecode
            flags += ["-X", option]
    return flags


def wait_for_threads() -> None:
    """Wait for the threads that are no daemons, as the interpreter does first when it ends."""
    threading._shutdown()  # type: ignore[attr-defined]


def traced_lines(tracer: coverage.Coverage) -> dict[str, set[int]]:
    """Return the tracer's live sets. Its contexts use SQLite, and forget all if os.getpid is patched."""
    return cast("dict[str, set[int]]", tracer._collector.data)  # type: ignore[union-attr]
