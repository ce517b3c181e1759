"""The mapped file in which probes mark the lines that run. Every process of a run shares it."""

from __future__ import annotations

import builtins
import marshal
import mmap
from collections.abc import Sequence
from types import CodeType

from pytest_faultseed.trials.runs.run import Probed

NAME = "__faultseed__"  # of the mapping, among the builtins
_WATCHING = 2  # in the first slot. The next is `watched_values.SPOILT`
FIRST_VALUE = 2  # the slots of watched values come before those of lines
VALUES = ""  # stands for a source, of which those slots are the lines
_SET_UP = "<how to open the marks>"
OPENING = f"try: {NAME}\nexcept NameError: exec({_SET_UP!r}, {{}})"
"""What a module with probes starts with, for a process that a test has started."""

_SET_UP_TEXT = """\
import sys
was_loaded = "mmap" in sys.modules
import _io, builtins, mmap
with _io.FileIO({path!a}, "r+") as file:
    builtins.{name} = mmap.mmap(file.fileno(), 0)
if not was_loaded:
    del sys.modules["mmap"]
"""


def create(path: str, probed: Sequence[Probed], watches: bool) -> None:
    """Write the file, with no line marked."""
    marks = bytearray(max(one.slots.stop for one in probed))
    if watches:
        marks[0] = _WATCHING
    with open(path, "wb") as file:
        file.write(marks)


def module_code(probed: Probed, path: str) -> CodeType:
    """Return the source's code, with its probes aimed at this file."""
    module: CodeType = marshal.loads(probed.module)
    text = _SET_UP_TEXT.format(path=path, name=NAME)
    constants = [text if type(one) is str and one == _SET_UP else one for one in module.co_consts]
    return module.replace(co_consts=tuple(constants))


class Marks:
    """The marks, as the process of a run reads them."""

    def __init__(self, path: str, probed: Sequence[Probed]) -> None:
        with open(path, "r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)
        setattr(builtins, NAME, self._map)
        self._slots = {VALUES: range(probed[0].slots.start)} | {one.source: one.slots for one in probed}

    def take(self) -> dict[str, int]:
        """Return the lines that have run since the last call, by source and as bits."""
        found, marks = {}, self._map
        for source, slots in self._slots.items():
            first, stop, lines = slots.start, slots.stop, 0
            slot = first - 1
            while (slot := marks.find(b"\1", slot + 1, stop)) >= 0:
                marks[slot] = 0  # one by one, since other processes may be marking
                lines |= 1 << (slot - first)
            if lines:
                found[source] = lines
        return found
