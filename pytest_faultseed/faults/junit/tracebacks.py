"""A `Failure` from a traceback as pytest prints it, in any --tb style."""

from __future__ import annotations

import re
from pathlib import Path

from pytest_faultseed.faults.failures import Failure, Frame
from pytest_faultseed.faults.junit.names import project_path

_HANDLED = "During handling of the above exception, another exception occurred:"
_CAUSED = "The above exception was the direct cause of the following exception:"
_FRAME = re.compile(
    r'^[ |]*File "(?P<file>[^"\n]+)", line (?P<number>\d{1,9}), in (?P<name>\S+)'
    r"|^(?P<path>(?!E  |> )\S[^\n]{0,500}?\.py):(?P<line>\d{1,9}):"
    r"(?: in (?P<function>\S+)| (?!Unexpected)\w*)?$",
    re.MULTILINE,
)
_DEFINITION = re.compile(r"^[ >] {3,}(?:async )?def (\w+)", re.MULTILINE)
_RAISED = re.compile(r"^(?:E   +| *\| )?(?:\w+\.)*([A-Z]\w*)(?:: (.*))?$", re.MULTILINE)
_WRAPPED = re.compile(r'^failed on \w+ with "')


def failure_from_text(message: str, text: str, test: str, index: int, root: Path) -> Failure:
    """Like `capture.failure_from`, it describes the deepest cause that passed through the project."""
    frames: list[Frame] = []
    raised = _RAISED.match(_WRAPPED.sub("", message))
    for section in reversed(text.rpartition(_HANDLED)[2].split(_CAUSED)):
        own, end = _frames(section, root)
        if own:
            frames += own
            raised = _RAISED.search(section, end) or raised
    exception, detail = (raised[1], raised[2] or "") if raised else ("AssertionError", message)
    return Failure(test, index, exception, detail[:500], tuple(frames))


def _frames(section: str, root: Path) -> tuple[list[Frame], int]:
    """The project's frames, and where the text of the last frame begins."""
    frames = []
    last = previous = 0
    for match in _FRAME.finditer(section):
        # The long style prints a function's source, then its exception, then its place.
        long_style = not (match["name"] or match["function"])
        definition = _DEFINITION.search(section, previous, match.start())
        function = match["name"] or match["function"] or (definition[1] if definition else "")
        if path := project_path(root, match["file"] or match["path"]):
            frames.append(Frame(path, int(match["number"] or match["line"]), function))
        first_error = section.find("\nE   ", previous, match.start()) if long_style else -1
        last, previous = max(first_error, 0) or match.end(), match.end()
    return frames, last
