"""One worker: a workspace and the processes in it, carrying out one run at a time."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from pytest_faultseed.record.run import Cause, Isolation
from pytest_faultseed.trials.runs import exchange, journal, processes
from pytest_faultseed.trials.runs.launch import Launch
from pytest_faultseed.trials.runs.outcome import Event, Execute, Outcome
from pytest_faultseed.trials.runs.run import Limits, Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.workers.limits import Limiter
from pytest_faultseed.trials.workers.servers import Interpreter, Running, Servers
from pytest_faultseed.trials.workers.usage import Meter
from pytest_faultseed.trials.workspace.original import Original
from pytest_faultseed.trials.workspace.workspace import TREE_VARIABLE, Workspace

_POLL = 0.03


class Worker:
    def __init__(self, original: Original, launch: Launch, number: int, forks: bool) -> None:
        """Starts Python and pytest at once, but none of the project's code before the first run."""
        self._launch = launch
        self._workspace = Workspace(original, launch, number)
        self._folder = str(self._workspace.folder)
        exchange.save(self._folder, exchange.LAYOUT_FILE, self._workspace.layout())
        self._journal = journal.create(f"{self._folder}/{exchange.JOURNAL_FILE}")
        self._servers = Servers(launch, self._workspace) if forks else None
        self._outcomes: dict[Run, Outcome] = {}
        self.late_fork = False  # the import server may go on to the start of collection
        self.unavailable: dict[Isolation, str] = {}  # those that this project does not allow, and why

    def begin(self, visible: VisibleRun, limiter: Limiter) -> None:
        self._limiter = limiter
        exchange.save(self._folder, exchange.VISIBLE_RUN_FILE, visible)

    def run(self, run: Run) -> Outcome:
        if not run.reusable:
            return run_to_end(run, self._run_once)
        if run not in self._outcomes:
            self._outcomes[run] = run_to_end(run, self._run_once)
        return self._outcomes[run]

    def forget_outcomes(self) -> None:
        self._outcomes.clear()

    def _run_once(self, run: Run) -> Outcome:
        if run.isolation != "fresh" and (why := self._serve(run.isolation)):
            return Outcome(unavailable=why)
        workspace, change = self._workspace, run.change
        workspace.prepare(collected=run.isolation == "swap")
        self._journal.clear()
        exchange.save(self._folder, exchange.RUN_FILE, run)
        with workspace.seeded(change.source, change.content) if change else contextlib.nullcontext():
            running = self._start(run.isolation)
            outcome = self._watch(running, run.limits) if running else Outcome(unavailable="the server ended")
            if running:
                processes.kill_group(running.pid)
            if outcome.touched or outcome.status is None:
                processes.sweep(f"{TREE_VARIABLE}={workspace.tree}")
        if run.checkpoints and outcome.touched and outcome.clean:
            outcome.files_left = workspace.files_left(outcome.shared_fixture)
        workspace.tidy(outcome.touched or outcome.status is None)
        if (run.traced or run.watched) and outcome.status is not None:
            outcome.trace = exchange.load(self._folder, exchange.TRACE_FILE)
        return outcome

    def _start(self, isolation: Isolation) -> Running | None:
        if isolation == "fresh" or self._servers is None:
            return Interpreter(self._launch, self._workspace)
        channel = self._servers.swaps if isolation == "swap" else self._servers.imports
        return channel if channel.fork() else None

    def _serve(self, isolation: Isolation) -> str | None:
        """Have the server for this isolation ready, or say why there can be none."""
        if why := self.unavailable.get("import") or self.unavailable.get(isolation):
            return why
        servers = self._servers
        if servers and not (servers.imports.alive and (servers.swaps.alive or "swap" in self.unavailable)):
            servers.close()  # a run has ended its server
            servers = None
        if servers is None:
            self._journal.clear()
            servers = self._servers = Servers(self._launch, self._workspace)
        if not servers.ready:
            outcome = self._watch(servers.imports, "unseeded")
            if not servers.imports.alive:
                return self.unavailable.setdefault("import", outcome.unavailable or "pytest did not start")
            servers.ready = True
        if self.late_fork and not servers.advanced:
            self._workspace.prepare(collected=False)
            servers.advance()
            self._watch(servers.imports, "unseeded")
            if not servers.imports.alive or not self._workspace.is_untouched():
                self._workspace.tidy(touched=True)
                self.late_fork = False  # it leaves files that a new interpreter must not see
                servers.imports.alive = False
                return self._serve(isolation)
        if isolation == "swap" and not servers.swap_pid:
            self._workspace.prepare(collected=False)
            self._journal.clear()
            servers.imports.fork(exchange.COLLECT)
            servers.swaps.pid = servers.swap_pid = servers.imports.pid
            outcome = self._watch(servers.swaps, "unseeded")
            if not servers.swaps.alive:
                processes.kill_group(servers.swap_pid)
                self._workspace.tidy(touched=True)
                return self.unavailable.setdefault("swap", outcome.unavailable or "collection failed")
            self._workspace.remember_collected()
        return None

    def _watch(self, running: Running, limits: Limits) -> Outcome:
        """Wait for the end, on our own clock, and force it when a limit is passed."""
        outcome = Outcome()
        stopped_for: Cause | None = None
        meter = Meter(running.pid)
        while not running.ended(_POLL):
            if stopped_for:
                continue
            if self._read(outcome):
                meter = Meter(running.pid)
            used = meter.sample()
            stopped_for = self._limiter.exceeded(limits, outcome.current, used)
            if stopped_for:
                processes.kill(running.pid)
            elif outcome.touched:
                processes.sweep()  # a test may be waiting for a daemon that it ended to vanish
        if not stopped_for:
            self._read(outcome)
        outcome.close(stopped_for)
        return outcome

    def _read(self, outcome: Outcome) -> bool:
        """Whether a new test has begun."""
        entries = self._journal.read()
        for event, value in entries:
            outcome.take(event, value)
        return any(event == Event.STARTED for event, _ in entries)


def run_to_end(run: Run, in_one_process: Execute) -> Outcome:
    """Go on in a new process after a test that ends its own."""
    outcome = in_one_process(run)
    while outcome.cut_short:
        counted = len(outcome.failures.keys() - run.ignored)
        rest = run.tests[run.tests.index(outcome.current) + 1 :]
        if not rest or (run.cap and counted >= run.cap):
            break
        outcome.extend(in_one_process(replace(run, tests=rest, cap=run.cap and run.cap - counted)))
    return outcome
