"""What the survey's processes have loaded, going by the files that the kernel saw them open."""

from __future__ import annotations

import os

from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, Trace, stem
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.cleanup import module_of
from pytest_faultseed.trials.workspace.confinement.kernel import Call


class Reads:
    def __init__(self) -> None:
        self._files: set[str] = set()
        self._of_children: set[str] = set()  # that may hold a module, opened by others than pytest's process
        self._known: set[str] = set()  # as they were named: each child opens the same hundreds

    def note(self, call: Call, leader: int) -> None:
        if not (opened := call.opens()) or (path := opened[0]) in self._known:
            return
        self._files.add(lazy_copies.resolve(path, True, call.pid)[0] if path.startswith("/proc/") else path)
        if call.pid == leader or not (path.endswith((".py", ".pyc", ".so")) or os.path.islink(path)):
            return
        is_thread = os.path.exists(f"/proc/{leader}/task/{call.pid}")
        if not is_thread and processes.program_of(call.pid) not in NOT_PYTHON:
            self._of_children.add(file := lazy_copies.resolve(path, True, call.pid)[0])
            if file == path:  # a link may lead elsewhere next time
                self._known.add(path)

    def add_to(self, trace: Trace, layout: Layout, probed: bool) -> None:
        sources = layout.sources_by_file()
        stems, read = {stem(source) for source in layout.files}, set()
        for file in self._of_children:
            module = module_of(file)
            if module in layout.unseeded:
                trace.bypassed.add(layout.unseeded[module])
            elif file in sources:
                read.add(sources[file])
            elif module not in sources and stem(module) in stems:
                trace.namesakes.add(module)
        trace.escaped.clear()  # it is known what they loaded
        trace.read_by_children = read if probed else None  # coverage.py does not follow even a fork
        trace.opened |= self._files
        trace.opened_by_children_too = True
