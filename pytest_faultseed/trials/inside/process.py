"""The state of the process that carries out one run."""

from __future__ import annotations

from collections.abc import Callable
from os import _exit, sep
from typing import NoReturn

from pytest_faultseed.trials.inside.effects import EffectWatcher
from pytest_faultseed.trials.inside.tracing import Tracer
from pytest_faultseed.trials.runs import exchange
from pytest_faultseed.trials.runs.exchange import Layout
from pytest_faultseed.trials.runs.journal import Journal
from pytest_faultseed.trials.runs.outcome import Event
from pytest_faultseed.trials.runs.run import COLLECTION, Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workspace.confinement import kernel
from pytest_faultseed.trials.workspace.confinement.audit_hook import AuditGuard
from pytest_faultseed.trials.workspace.confinement.rules import Rules


class RunProcess:
    visible: VisibleRun
    run: Run
    context: int

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.journal = Journal(f"{layout.folder}/{exchange.JOURNAL_FILE}")
        self.tracer: Tracer | None = None
        self.status: int | None = None
        self._audit = AuditGuard(f"{layout.folder}/{exchange.FINDINGS_FILE}", layout.kernel_tells)
        self.effects = EffectWatcher(layout, self.journal)

    def load_visible_run(self) -> None:
        if not hasattr(self, "visible"):
            self.visible = exchange.load(self.layout.folder, exchange.VISIBLE_RUN_FILE)

    def begin(self, context: int = COLLECTION) -> None:
        self.journal.claim()
        self.load_visible_run()
        self.run = exchange.load(self.layout.folder, exchange.RUN_FILE)
        self.context = context
        try:
            self.confine()
        except OSError as error:
            self.refuse(f"it could not be confined ({error.strerror})")
        self.effects.start(self.run.probed)
        if self.run.traced:
            self.tracer = Tracer(self.layout, self.run, context, self.refuse)

    def begin_again(self) -> None:
        """Take on the next run in a process that was kept. It is still confined and watched."""
        self.journal.claim()
        self.run = exchange.load(self.layout.folder, exchange.RUN_FILE)
        self.effects.spawned = False

    def options(self) -> dict[str, object]:
        """`tmp_path` must be no longer than in the visible run: the path of a Unix socket has a limit."""
        options = {**self.visible.options, "basetemp": self.layout.temp + sep + exchange.BASE_TEMP}
        if self.layout.habits.django_names_databases and not self.visible.distributed:
            options["reuse_db"] = False
        return options

    def has_used_a_server(self) -> bool:
        return self._audit.has_seen_a_server()

    def confine(self) -> None:
        """Take on the worker's current rules: once in a server, and again in each of its runs."""
        if self.layout.confinement == "none":
            return
        rules: Rules = exchange.load(self.layout.folder, exchange.RULES_FILE)
        self._audit.follow(rules)
        if self.layout.confinement == "kernel" and rules.mode == "enforce":
            kernel.restrict_writes(rules, self.layout.kernel_tells)

    def refuse(self, reason: str) -> NoReturn:
        """This run cannot be carried out faithfully."""
        self.journal.write(Event.UNAVAILABLE, reason)
        _exit(0)

    def switch(self, context: int) -> None:
        self.context = context
        if self.tracer:
            self.tracer.switch(context)

    def enter(self, context: int) -> None:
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
            if leave and not self.effects.touched:  # its orphans are found only once it has ended
                leave()
        _exit(0)
