"""A worker's side of confinement: it sets each run's rules, answers the kernel, and gathers the findings."""

from __future__ import annotations

import contextlib
import os
import select
import socket
import threading
from collections.abc import Callable, Iterator
from errno import EACCES, EPERM

from pytest_faultseed.trials.runs import exchange, processes
from pytest_faultseed.trials.workers.child_reads import ChildReads
from pytest_faultseed.trials.workspace.confinement import audit, seccomp, system_calls
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.rules import Finding, Found, Rules
from pytest_faultseed.trials.workspace.confinement.system_calls import Call
from pytest_faultseed.trials.workspace.scratch import remove


class Watch:
    def __init__(self, folder: str, kernel_tells: bool, leader: Callable[[], int]) -> None:
        """`leader` gives the first process of the run that is under way."""
        self._folder = folder
        self._log = f"{folder}/{exchange.FINDINGS_FILE}"
        self._leader = leader
        self._lock = threading.Lock()
        self._rules: Rules | None = None
        self._guard: Guard | None = None
        self.findings: list[Finding] = []
        self.touched = False
        self.opened: ChildReads | None = None  # if the kernel tells
        self.far_end: int | None = None  # where a process sends its listener
        if kernel_tells:
            inbox, far_end = socket.socketpair(type=socket.SOCK_DGRAM)
            self.far_end = far_end.detach()
            threading.Thread(target=self._listen, args=(inbox,), daemon=True).start()

    @contextlib.contextmanager
    def under(self, rules: Rules) -> Iterator[None]:
        """Every process of the run must have ended by the end of the block."""
        if rules != self._rules:
            self._rules = rules
            exchange.save(self._folder, exchange.RULES_FILE, rules)
        with open(self._log, "ab") as log:
            if log.tell():
                log.truncate(0)
        self.findings, self.opened = [], None
        self._guard = guard = Guard(rules, self.findings.append)
        yield
        with self._lock:  # the guard may be in the middle of a copy
            self.findings += audit.read_log(self._log)
            self.touched = guard.touched or bool(self.findings)
        for found, path in self.findings if rules.mode == "enforce" else ():
            if found is Found.MADE:
                remove(path)

    def _listen(self, inbox: socket.socket) -> None:
        waiting = select.poll()
        waiting.register(inbox, select.POLLIN)
        while True:
            for descriptor, events in waiting.poll():
                if descriptor == inbox.fileno():
                    tells_of, listeners, *_ = socket.recv_fds(inbox, 1, 1, socket.MSG_CMSG_CLOEXEC)
                    if tells_of == exchange.READS_TOO:
                        self.opened = ChildReads()
                    for listener in listeners:
                        waiting.register(listener, select.POLLIN)
                elif events & select.POLLIN:
                    self._answer(descriptor)
                else:  # its processes have all ended
                    waiting.unregister(descriptor)
                    os.close(descriptor)

    def _answer(self, listener: int) -> None:
        with contextlib.suppress(OSError):  # the caller was ended meanwhile
            key, call = seccomp.receive(listener)
            with self._lock:
                is_signal = call.number == system_calls.KILL
                error = self._signal(call) if is_signal else self._sharing(call) or self._writes(call)
            seccomp.answer(listener, key, error)

    def _sharing(self, call: Call) -> int | None:
        if not (self._rules and self._rules.apart):
            return None
        with contextlib.suppress(OSError):  # what cannot be made out is refused
            if not call.may_share(self._rules.root):
                return None
        self.findings.append((Found.REFUSED, "use what the visible run may be using"))
        return EACCES

    def _writes(self, call: Call) -> int | None:
        try:
            if call.only_reads():
                if self.opened:
                    self.opened.note(call, self._leader())
                return None
            writes = call.writes()
        except OSError:  # a bad address, which the kernel refuses; or hidden memory, which leaves Landlock
            return None
        guard = self._guard
        return next(
            filter(None, (guard.check(write, call.pid) if guard else EACCES for write in writes)), None
        )

    def _signal(self, call: Call) -> int | None:
        target, number = call.integer(0), call.integer(1)
        if not (self._rules and self._rules.mode == "enforce") or target == 0:
            return None
        # A server ends its run, which can be over before the worker has heard who leads it.
        if target != -1 and not all(
            processes.is_foreign(abs(target), by) for by in (self._leader(), call.pid)
        ):
            return None
        if number == 0:  # it only asks whether the process exists, which Landlock would refuse too
            try:
                os.kill(target, 0)
            except OSError as error:
                return error.errno
            return 0
        self.findings.append((Found.REFUSED, "signal a process that it did not start"))
        return EPERM
