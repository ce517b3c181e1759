"""What the visible run tells about a failing test."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Frame:
    path: str  # relative to the rootdir, with /
    line: int
    function: str


@dataclass(frozen=True, slots=True)
class Failure:
    test: str
    index: int  # position in suite order
    exception: str
    message: str
    frames: tuple[Frame, ...] = ()  # the project's frames, outermost first
    label: str | None = None  # from @pytest.mark.fault
