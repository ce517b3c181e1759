"""What the visible run tells about a failing test."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field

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
