"""A worker's side of confinement: it starts confined processes, answers the kernel, and gathers findings."""

from __future__ import annotations

import contextlib
import os
import select
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from errno import EACCES, EPERM

from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workers.reads import Reads
from pytest_faultseed.trials.workspace.confinement import audit, landlock, seccomp, system_calls
from pytest_faultseed.trials.workspace.confinement.guard import Guard
from pytest_faultseed.trials.workspace.confinement.rules import Finding, Found, Rules
from pytest_faultseed.trials.workspace.confinement.support import Support
from pytest_faultseed.trials.workspace.confinement.system_calls import Call
from pytest_faultseed.trials.workspace.scratch import remove


class Watch:
    def __init__(self, folder: str, support: Support, leader: Callable[[], int]) -> None:
        """`leader` gives the first process of the run that is under way."""
        self._folder = folder
        self._support = support
        self._log = f"{folder}/{exchange.FINDINGS_FILE}"
        self._leader = leader
        self._lock = threading.Lock()
        self._rules: Rules | None = None
        self._guard: Guard | None = None
        self.findings: list[Finding] = []
        self.touched = False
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
                listener.set_result(seccomp.install(survey) if self._support.seccomp else None)
                if self._support.level == "kernel" and rules and rules.mode == "enforce":
                    landlock.restrict(rules)
                started.set_result(launch())
            except Exception as error:
                (started if listener.done() else listener).set_exception(error)
            else:
                started.result().wait()  # it would die with this thread

        threading.Thread(target=confine_and_launch, daemon=True).start()
        if (descriptor := listener.result()) is not None:
            threading.Thread(target=self._listen, args=(descriptor,), daemon=True).start()
        return started.result()

    @contextlib.contextmanager
    def under(self, rules: Rules) -> Iterator[None]:
        """Every process of the run must have ended by the end of the block."""
        if rules != self._rules:
            self._rules = rules
            exchange.save(self._folder, exchange.RULES_FILE, rules)
        with open(self._log, "ab") as log:
            if log.tell():
                log.truncate(0)
        self.findings, self.opened = [], Reads()
        self._guard = guard = Guard(rules, self.findings.append)
        yield
        with self._lock:  # the guard may be in the middle of a copy
            self.findings += audit.read_log(self._log)
            self.touched = guard.touched or bool(self.findings)
        for found, path in self.findings if rules.mode == "enforce" else ():
            if found is Found.MADE:
                remove(path)

    def _listen(self, listener: int) -> None:
        """Answer the kernel until all the processes under this filter have ended."""
        waiting = select.poll()
        waiting.register(listener, select.POLLIN)
        while waiting.poll()[0][1] & select.POLLIN:
            self._answer(listener)
        os.close(listener)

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
