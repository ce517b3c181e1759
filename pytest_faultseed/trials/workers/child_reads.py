"""What the processes that tests start have loaded, going by the files that the kernel saw them open."""

from __future__ import annotations

import os
from collections.abc import Iterable

from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, Trace, stem
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workspace import links
from pytest_faultseed.trials.workspace.confinement.system_calls import Call
from pytest_faultseed.trials.workspace.tree_state import BYTECODE_FOLDER


class ChildReads:
    """The files that may hold a module, and that were opened by others than pytest's own process."""

    def __init__(self) -> None:
        self.files: set[str] = set()
        self._known: set[str] = set()  # as they were named: each child opens the same hundreds

    def note(self, call: Call, leader: int) -> None:
        if call.pid == leader or not (opened := call.opens()) or (path := opened[0]) in self._known:
            return
        if not (path.endswith((".py", ".pyc", ".so")) or os.path.islink(path)):
            return
        is_thread = os.path.exists(f"/proc/{leader}/task/{call.pid}")
        if not is_thread and processes.program_of(call.pid) not in NOT_PYTHON:
            self.files.add(file := links.resolve(path, True, call.pid)[0])
            if file == path:  # a link may lead elsewhere next time
                self._known.add(path)


def add_to_trace(trace: Trace, opened: Iterable[str], layout: Layout, probed: bool) -> None:
    sources = layout.sources_by_file()
    stems, read = {stem(source) for source in layout.files}, set()
    for file in opened:
        folder = os.path.dirname(file)
        is_bytecode = os.path.basename(folder) == BYTECODE_FOLDER
        module = os.path.join(os.path.dirname(folder), stem(file) + ".py") if is_bytecode else file
        if module in layout.unseeded:
            trace.bypassed.add(layout.unseeded[module])
        elif file in sources:
            read.add(sources[file])
        elif module not in sources and stem(module) in stems:
            trace.namesakes.add(module)
    trace.escaped.clear()  # it is known what they loaded
    trace.read_by_children = read if probed else None  # coverage.py does not follow even a fork
