"""What is private to CPython and coverage, and pytest's bytecode. It must not import pytest."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from pathlib import Path

    import coverage

_CHECKED_BY_HASH = b"\x03\0\0\0"  # the flags in a header, by PEP 552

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


def portable_bytecode(folder: Path) -> Iterator[Path]:
    """Yield the modules with rewritten assertions that pytest has cached here, and that may be moved.

    Since 9.2 it checks them by their source's hash, and corrects the paths in them.
    """
    with contextlib.suppress(OSError):
        for cached in folder.glob("*-pytest-*.pyc"):
            with cached.open("rb") as file:
                header = file.read(8)
            if header[4:] == _CHECKED_BY_HASH:
                yield cached


def traced_lines(tracer: coverage.Coverage) -> dict[str, set[int]]:
    """Return the tracer's live sets. Its contexts use SQLite, and forget all if os.getpid is patched."""
    return cast("dict[str, set[int]]", tracer._collector.data)  # type: ignore[union-attr]
