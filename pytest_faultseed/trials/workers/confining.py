"""A worker's side of confinement: it starts confined processes, answers the kernel, and gathers findings."""

from __future__ import annotations

import contextlib
import os
import select
import threading
from collections.abc import Callable
from concurrent.futures import Future
from errno import EACCES, EBADF, EFAULT, EIO, EPERM

from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.trace import NOT_PYTHON, Trace, stem
from pytest_faultseed.trials.system import platforms, processes
from pytest_faultseed.trials.workspace import lazy_copies
from pytest_faultseed.trials.workspace.cleanup import module_of, remove
from pytest_faultseed.trials.workspace.confinement import audit_hook, connections, kernel
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.kernel import Call, Support
from pytest_faultseed.trials.workspace.confinement.rules import Contact, Finding, Found, Peer, Rules


class Confiner:
    """Holds one worker's processes to its current rules."""

    def __init__(self, folder: str, support: Support, leader: Callable[[], int]) -> None:
        """`leader` gives the first process of the run that is under way."""
        self._folder = folder
        self._support = support
        self._log = f"{folder}/{exchange.FINDINGS_FILE}"
        self._leader = leader
        self._lock = threading.Lock()
        self._rules: Rules | None = None
        self._guard: Guard | None = None
        self._heard: list[Finding] = []  # from the kernel
        self.opened = Reads()  # in a survey, if the kernel tells

    def start(self, launch: Callable[[], processes.Process], survey: bool) -> processes.Process:
        """Call `launch` in a confined thread, so that its process is confined from its first instruction.

        The listener never leaves the supervisor, so no call of that process can wait for an answer in vain.
        """
        rules = self._rules
        listener: Future[int | None] = Future()
        started: Future[processes.Process] = Future()

        def confine_and_launch() -> None:
            try:
                listener.set_result(kernel.install_filter(survey) if self._support.seccomp else None)
                if self._support.level == "kernel" and rules and rules.mode == "enforce":
                    kernel.restrict_writes(rules, self._support.seccomp)
                started.set_result(launch())
            except Exception as error:
                (started if listener.done() else listener).set_exception(error)
            else:
                started.result().wait()  # it would die with this thread

        threading.Thread(target=confine_and_launch, daemon=True).start()
        if (descriptor := listener.result()) is not None:
            threading.Thread(target=self._listen, args=(descriptor,), daemon=True).start()
        return started.result()

    def begin(self, rules: Rules) -> None:
        """Put the next processes under these rules."""
        if rules != self._rules:
            self._rules = rules
            exchange.save(self._folder, exchange.RULES_FILE, rules)
        with open(self._log, "ab") as log:
            if log.tell():
                log.truncate(0)
        self._heard, self.opened = [], Reads()
        self._guard = Guard(rules, self._hear)

    def findings(self) -> list[Finding]:
        """List all that was found since `begin`."""
        with self._lock:  # the guard may be in the middle of a copy
            return self._heard + audit_hook.read_log(self._log)

    def is_touched(self) -> bool:
        """Say whether the workspace may have changed since `begin`."""
        return bool(self._guard and self._guard.touched) or bool(self.findings())

    def end(self) -> None:
        """Remove what a seeded run made outside its workspace. Its processes must have ended."""
        if self._rules and self._rules.mode == "enforce":
            for found, path in self.findings():
                if found is Found.MADE:
                    remove(path)

    def _hear(self, finding: Finding) -> None:
        if finding[0] is Found.SERVER:
            audit_hook.add_to_log(self._log, finding)  # where the run can see it too
        else:
            self._heard.append(finding)

    def _listen(self, listener: int) -> None:
        """Answer the kernel until all the processes under this filter have ended."""
        waiting = select.poll()
        waiting.register(listener, select.POLLIN)
        while waiting.poll()[0][1] & select.POLLIN:
            self._answer(listener)
        os.close(listener)

    def _answer(self, listener: int) -> None:
        """Answer one call. Each check gives the error that it is to end with, or None to let it go ahead."""
        with contextlib.suppress(OSError):  # the caller was ended meanwhile
            key, call = kernel.receive(listener)
            with self._lock:
                if call.number == kernel.KILL:
                    error = self._signal(call)
                elif call.number in kernel.CONTACTS:
                    error = self._contacts(call)
                else:
                    error = self._sharing(call) or self._writes(call)
            kernel.answer(listener, key, error)

    def _contacts(self, call: Call) -> int | None:
        try:
            contacts = [_contact_of(call, address) for address in call.addresses()]
        except PermissionError:
            contacts = [Contact("an address that a program hides", Peer.SERVER)]
        except OSError as error:  # a bad address or descriptor, or the caller has gone
            return EFAULT if error.errno == EIO else EBADF
        for contact in contacts:
            if error_number := self._guard.check_contact(contact) if self._guard else EACCES:
                return error_number
        return None

    def _sharing(self, call: Call) -> int | None:
        if not (self._rules and self._rules.apart):
            return None
        with contextlib.suppress(OSError):  # what cannot be made out is refused
            if not call.may_share(self._rules.root):
                return None
        self._hear((Found.REFUSED, "use what the visible run may be using"))
        return EACCES

    def _writes(self, call: Call) -> int | None:
        try:
            if call.only_reads():
                self.opened.note(call, self._leader())
                return None
            writes = call.writes()
        except OSError:  # a bad address, which the kernel refuses; or hidden memory, which leaves Landlock
            return None
        for write in writes:
            if error := self._guard.check(write, call.pid) if self._guard else EACCES:
                return error
        return None

    def _signal(self, call: Call) -> int | None:
        target, number = call.integer(0), call.integer(1)
        if not (self._rules and self._rules.mode == "enforce") or target == 0:
            return None
        # A fork server ends its run, which can be over before the worker has heard who leads it.
        is_foreign = all(processes.is_foreign(abs(target), by) for by in (self._leader(), call.pid))
        if target != -1 and not is_foreign:
            return None
        if number == 0:  # it only asks whether the process exists, which Landlock would refuse too
            try:
                os.kill(target, 0)
            except OSError as error:
                return error.errno
            return 0
        self._hear((Found.REFUSED, "signal a process that it did not start"))
        return EPERM


def _contact_of(call: Call, address: bytes) -> Contact:
    """Find out who listens at the address that a call names."""

    def is_own(inode: str) -> bool:
        if platforms.has_socket(call.pid, inode):
            return True
        return any(platforms.has_socket(pid, inode) for pid in processes.family(os.getpid())[1:])

    if file := call.socket_file(address):
        return connections.contact_of_file(lazy_copies.resolve(file, True, call.pid).path)
    return connections.contact_by_kernel(address, call.pid, call.integer(0), is_own)


class Reads:
    """What the survey's processes have loaded, going by the files that the kernel saw them open."""

    def __init__(self) -> None:
        self._files: set[str] = set()
        self._of_children: set[str] = set()  # that may hold a module, opened by others than pytest's process
        self._known: set[str] = set()  # as they were named: each child opens the same hundreds

    def note(self, call: Call, leader: int) -> None:
        if not (opened := call.opens()) or (path := opened[0]) in self._known:
            return
        self._files.add(lazy_copies.resolve(path, True, call.pid).path if path.startswith("/proc/") else path)
        if call.pid == leader or not (path.endswith((".py", ".pyc", ".so")) or os.path.islink(path)):
            return
        is_thread = os.path.exists(f"/proc/{leader}/task/{call.pid}")
        if not is_thread and processes.program_of(call.pid) not in NOT_PYTHON:
            self._of_children.add(file := lazy_copies.resolve(path, True, call.pid).path)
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
