"""What the visible run tells about a failing test."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass

from pytest_faultseed.common.files import SITE_FOLDERS

MARKED = "marked as "  # starts the `why` of a fault that the user named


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


def is_installed(path: str) -> bool:
    """Whether the file belongs to a library, as in a virtual environment inside the project."""
    return not SITE_FOLDERS.isdisjoint(path.split("/"))


def is_test_path(path: str) -> bool:
    """Goes by the name alone, for files of the past."""
    return re.search(r"(^|/)(tests?/|(test_[^/]*|[^/]*_tests?|tests|conftest)\.py$)", path) is not None


def short_id(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:8]
