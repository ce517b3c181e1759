"""One worker: a workspace and the processes in it, running one order at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

from pytest_faultseed.record.run import Cause, Isolation
from pytest_faultseed.trials.runs import journal, orders, processes
from pytest_faultseed.trials.runs.launch import Launch, VisibleRun
from pytest_faultseed.trials.runs.orders import COLLECT, Event, Order, Sightings
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.workers.limits import UNSEEDED, Limits, Patience
from pytest_faultseed.trials.workers.servers import Interpreter, Running, Servers
from pytest_faultseed.trials.workers.usage import Meter
from pytest_faultseed.trials.workspace.original import Original
from pytest_faultseed.trials.workspace.workspace import TREE_VARIABLE, Workspace

_POLL = 0.03


class Lane:
    def __init__(self, original: Original, launch: Launch, number: int, forks: bool) -> None:
        """Starts Python and pytest at once, but none of the project's code before the first order."""
        self._launch = launch
        self._workspace = Workspace(original, launch, number)
        self._folder = str(self._workspace.folder)
        orders.save(self._folder, orders.STATION_FILE, self._workspace.station())
        self._journal = journal.create(f"{self._folder}/{orders.JOURNAL_FILE}")
        self._servers = Servers(launch, self._workspace) if forks else None
        self.learn(Sightings())
        self.meanwhile: Callable[[], None] = lambda: None  # work for the time that a trial takes
        self.refusals: dict[Isolation, str] = {}
        """The ways of running that this project does not allow, and why."""

    def begin(self, baseline: VisibleRun, limits: Limits) -> None:
        self._limits = limits
        orders.save(self._folder, orders.BASELINE_FILE, baseline)

    def learn(self, seen: Sightings) -> None:
        """What the survey shows that servers can do once, for all their trials."""
        self._late_fork = seen.late_fork
        orders.save(self._folder, orders.PRELOAD_FILE, seen.standard_modules)

    def warm_up(self) -> None:
        """Collect now, while there is nothing else to do."""
        self._serve("swap")

    def run(self, isolation: Isolation, order: Order, content: bytes | None, patience: Patience) -> Outcome:
        """Run the order with `content` as its source, going on past a test that ends the process."""
        outcome = self._run_once(isolation, order, content, patience)
        while outcome.cut_short:
            counted = len(outcome.failures.keys() - order.ignored)
            rest = order.tests[order.tests.index(outcome.step) + 1 :]
            if not rest or (order.cap and counted >= order.cap):
                break
            following = replace(order, tests=rest, cap=order.cap and order.cap - counted)
            later = self._run_once(isolation, following, content, patience)
            outcome.extend(later)
        return outcome

    def _run_once(
        self, isolation: Isolation, order: Order, content: bytes | None, patience: Patience
    ) -> Outcome:
        if isolation != "fresh" and (refusal := self._serve(isolation)):
            return Outcome(refused=refusal)
        self._workspace.prepare(collected=isolation == "swap")
        self._journal.clear()
        orders.save(self._folder, orders.ORDER_FILE, order)
        with contextlib.ExitStack() as seed:
            if order.source and content is not None:
                seed.enter_context(self._workspace.planted(order.source, content))
            running = self._start(isolation)
            self.meanwhile()
            outcome = self._watch(running, patience) if running else Outcome(refused="the server ended")
            if running:
                processes.kill_group(running.pid)
            if outcome.touched or outcome.status is None:
                processes.sweep(f"{TREE_VARIABLE}={self._workspace.tree}")
        if order.checkpoints and outcome.touched and outcome.clean:
            outcome.files_left = self._workspace.files_left(outcome.shared_fixture)
        self._workspace.tidy(outcome.touched or outcome.status is None)
        if (order.traced or order.watched) and outcome.status is not None:
            outcome.sightings = orders.load(self._folder, orders.SIGHTINGS_FILE)
        return outcome

    def _start(self, isolation: Isolation) -> Running | None:
        if isolation == "fresh" or self._servers is None:
            return Interpreter(self._launch, self._workspace)
        channel = self._servers.swaps if isolation == "swap" else self._servers.imports
        return channel if channel.fork() else None

    def _serve(self, isolation: Isolation) -> str | None:
        """Have the server for this isolation ready, or say why there can be none."""
        if refusal := self.refusals.get("import") or self.refusals.get(isolation):
            return refusal
        servers = self._servers
        if servers and not (servers.imports.alive and (servers.swaps.alive or "swap" in self.refusals)):
            servers.close()  # a trial has ended its server
            servers = None
        if servers is None:
            self._journal.clear()
            servers = self._servers = Servers(self._launch, self._workspace)
        if not servers.ready:
            outcome = self._watch(servers.imports, UNSEEDED)
            if not servers.imports.alive:
                return self.refusals.setdefault("import", outcome.refused or "pytest did not start")
            servers.ready = True
        if self._late_fork and not servers.advanced:
            self._workspace.prepare(collected=False)
            servers.advance()
            self._watch(servers.imports, UNSEEDED)
            if not servers.imports.alive or not self._workspace.is_untouched():
                self._workspace.tidy(touched=True)
                self._late_fork = False  # it leaves files that a new interpreter must not see
                servers.imports.alive = False
                return self._serve(isolation)
        if isolation == "swap" and not servers.swap_pid:
            self._workspace.prepare(collected=False)
            self._journal.clear()
            servers.imports.fork(COLLECT)
            servers.swaps.pid = servers.swap_pid = servers.imports.pid
            outcome = self._watch(servers.swaps, UNSEEDED)
            if not servers.swaps.alive:
                processes.kill_group(servers.swap_pid)
                self._workspace.tidy(touched=True)
                return self.refusals.setdefault("swap", outcome.refused or "collection failed")
            self._workspace.remember_collected()
        return None

    def _watch(self, running: Running, patience: Patience) -> Outcome:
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
            if patience is UNSEEDED:
                self._limits.learn(used.memory)
            stopped_for = self._limits.exceeded(patience, outcome.step, used)
            if stopped_for:
                processes.kill(running.pid)
            elif outcome.touched:
                processes.sweep()  # a test may be waiting for a daemon that it ended to vanish
        if not stopped_for:
            self._read(outcome)
        outcome.close(stopped_for)
        return outcome

    def _read(self, outcome: Outcome) -> bool:
        """Whether a new step has begun."""
        entries = self._journal.read()
        for event, value in entries:
            outcome.take(event, value)
        return any(event == Event.STARTED for event, _ in entries)
