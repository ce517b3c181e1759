"""The process that carries out one run: its journal, its confinement, and what it does to the workspace."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from os import _exit, environ, fsdecode, pathsep, putenv, sep
from typing import Any, NoReturn

from pytest_faultseed.trials.inside.tracing import Tracer
from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.runs.audit_events import CHANGES, FORKS, SPAWNS, listen, opens_to_write
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.outcome import Event, Journal
from pytest_faultseed.trials.runs.run import COLLECTION, Run, VisibleRun
from pytest_faultseed.trials.workspace.confinement import kernel
from pytest_faultseed.trials.workspace.confinement.audit_hook import AuditGuard
from pytest_faultseed.trials.workspace.confinement.rules import Rules


class RunProcess:
    """What the plugins of a run share. A fork server has one too, which each of its forks takes over."""

    visible: VisibleRun
    run: Run
    context: int  # the test that is running, or what stands for one

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.journal = Journal(f"{layout.folder}/{exchange.JOURNAL_FILE}")
        self.tracer: Tracer | None = None
        self.status: int | None = None
        self.has_spawned = False  # a test has started a program
        self._has_touched = False  # files may have changed
        self._audit = AuditGuard(f"{layout.folder}/{exchange.FINDINGS_FILE}", layout.kernel_tells)

    def load_visible_run(self) -> None:
        if not hasattr(self, "visible"):
            self.visible = exchange.load(self.layout.folder, exchange.VISIBLE_RUN_FILE)

    def load_run(self) -> None:
        """Take on the worker's next run."""
        self.journal.claim()
        self.run = exchange.load(self.layout.folder, exchange.RUN_FILE)

    def begin(self, context: int = COLLECTION) -> None:
        """Take on this process's first run, and be confined and watched from now on."""
        self.load_run()
        self.load_visible_run()
        self.context = context
        try:
            self.confine()
        except OSError as error:
            self.refuse(f"it could not be confined ({error.strerror})")
        listen({"open", *SPAWNS, *FORKS, *CHANGES}, self._notice)
        if self.run.traced:
            self.tracer = Tracer(self.layout, self.run, context, self.refuse)

    def options(self) -> dict[str, object]:
        """Give the values that pytest's options must have in this run."""
        # `tmp_path` must be no longer than in the visible run: the path of a Unix socket has a limit.
        options = {**self.visible.options, "basetemp": self.layout.temp + sep + exchange.BASE_TEMP}
        if self.layout.habits.django_names_databases and not self.visible.distributed:
            options["reuse_db"] = False
        return options

    def has_used_a_server(self) -> bool:
        return self._audit.has_seen_a_server()

    def confine(self) -> None:
        """Take on the worker's current rules: once in a fork server, and again in each of its runs."""
        if self.layout.confinement == "none":
            return
        rules: Rules = exchange.load(self.layout.folder, exchange.RULES_FILE)
        self._audit.follow(rules)
        if self.layout.confinement == "kernel" and rules.mode == "enforce":
            kernel.restrict_writes(rules, self.layout.kernel_tells)

    def refuse(self, reason: str) -> NoReturn:
        """End a run that cannot be carried out faithfully."""
        self.journal.write(Event.UNAVAILABLE, reason)
        _exit(0)

    def switch(self, context: int) -> None:
        """Credit what runs from now on to this test, or to a shared fixture."""
        self.context = context
        if self.tracer:
            self.tracer.switch(context)

    def enter(self, context: int) -> None:
        """Start a test, and tell the worker."""
        self.switch(context)
        self.journal.write(Event.STARTED, context)

    def finish(self, leave: Callable[[], None] | None = None) -> None:
        """Report, and skip the interpreter's slow clean-up. No report is a crash, whatever the status."""
        if not self.journal.is_owner():
            return
        if self.status is not None:
            if self.tracer:
                exchange.save(self.layout.folder, exchange.TRACE_FILE, self.tracer.stop())
            self.journal.write(Event.FINISHED, int(self.status))
            if leave and not self._has_touched:  # its orphans are found only once it has ended
                leave()
        _exit(0)

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Note that files may change, and lead a new process to the workspace."""
        if not self._has_touched and (event != "open" or opens_to_write(arguments)):
            self._has_touched = True
            self.journal.write(Event.TOUCHED)
        if event not in SPAWNS:
            return
        self.has_spawned = True
        folders, command = list(self.layout.python_path), repr(arguments[:2])
        if any(one.source.rpartition("/")[2] in command for one in self.run.probed):
            folders.append(self.layout.startup)  # which gives a script its probes
        position = SPAWNS[event]
        if folders:
            _add_to_python_path(None if position is None else arguments[position], dict.fromkeys(folders))


def _add_to_python_path(environment: object, folders: Iterable[str]) -> None:
    """Mend a child's environment. If a test empties it, the child would import the installed project."""
    given = environment if isinstance(environment, dict) else environ
    entries = [entry for entry in fsdecode(given.get("PYTHONPATH", "")).split(pathsep) if entry]
    missing = [folder for folder in folders if folder not in entries]
    if missing and environment is None:
        putenv("PYTHONPATH", pathsep.join(entries + missing))
    elif missing:
        given["PYTHONPATH"] = pathsep.join(entries + missing)
