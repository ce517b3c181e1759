"""One worker: a workspace and the processes in it, carrying out one run at a time."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from pytest_faultseed.record.run import Cause, Isolation
from pytest_faultseed.trials.runs import exchange, journal, marks
from pytest_faultseed.trials.runs.launch import TREE_VARIABLE
from pytest_faultseed.trials.runs.outcome import Event, Execute, Outcome
from pytest_faultseed.trials.runs.run import Limits, Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workers import child_reads
from pytest_faultseed.trials.workers.limits import Limiter, Meter
from pytest_faultseed.trials.workers.messages import Prepare
from pytest_faultseed.trials.workers.servers import Interpreter, Running, Servers
from pytest_faultseed.trials.workers.watch import Watch
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.confinement.rules import Found, Mode, Rules
from pytest_faultseed.trials.workspace.relocation import Relocation
from pytest_faultseed.trials.workspace.startup import BOOT
from pytest_faultseed.trials.workspace.workspace import Workspace

_POLL = 0.03
_REFUSAL = {"enforce": Found.REFUSED, "redirect": Found.REDIRECTED}


class Worker:
    def __init__(self, prepare: Prepare, number: int, permissions: Permissions, limiter: Limiter) -> None:
        """Starts Python and pytest at once, but none of the project's code before the first run."""
        self._prepare = prepare
        self._permissions = permissions
        self._limiter = limiter
        self._expected: VisibleRun | None = None  # what the servers were told before the visible run ended
        self._called_off: threading.Event | None = None  # while a run goes on beside the visible run
        self._workspace = workspace = Workspace(prepare.original, number)
        self._relocation = Relocation(workspace, prepare.launch, prepare.support)
        self._folder = folder = str(workspace.folder)
        self._running: Running | None = None
        self._watch = Watch(folder, prepare.support, lambda: self._running.pid if self._running else 0)
        self._layout = self._relocation.layout()
        exchange.save(folder, exchange.LAYOUT_FILE, self._layout)
        for name in exchange.WRITTEN_BY_RUNS:
            (workspace.folder / name).touch()  # a confined run cannot make them
        self._journal = journal.create(f"{folder}/{exchange.JOURNAL_FILE}")
        self._servers: Servers | None = None
        if prepare.forks:
            with self._watch.under(self._rules("observe")):
                self._start_servers(for_survey=number == prepare.first_number and prepare.support.seccomp)
        self._outcomes: dict[Run, Outcome] = {}
        self.late_fork = False  # the import server may go on to the start of collection
        self.unavailable: dict[Isolation, str] = {}  # those that this project does not allow, and why

    def run_apart(self, run: Run, expected: VisibleRun, called_off: threading.Event) -> Outcome | None:
        """Before `begin`. It ends with None as soon as a test fails, or reaches beyond the workspace."""
        self._expected, self._called_off = expected, called_off
        exchange.save(self._folder, exchange.VISIBLE_RUN_FILE, expected)
        outcome = self._run_once("enforce", run)
        self._called_off = None
        return outcome if outcome.clean and not self._watch.findings else None

    def begin(self, visible: VisibleRun) -> None:
        if self._expected and not visible.went_as(self._expected):
            self._stop_servers()
        self._workspace.drop_dead_stand_ins()
        exchange.save(self._folder, exchange.VISIBLE_RUN_FILE, visible)

    def run(self, run: Run) -> Outcome:
        began = time.monotonic()
        outcome = self._run(run)
        return replace(outcome, seconds=time.monotonic() - began)

    def _run(self, run: Run) -> Outcome:
        if run.in_place:
            return self._run_in_place(run)
        if run.limits == "unseeded":
            return self._run_and_learn(run)
        if not (outcome := self._outcomes.get(run) if run.reusable else None):
            outcome = run_to_end(run, functools.partial(self._run_once, "enforce"))
        if run.reusable:
            self._outcomes[run] = outcome
        return outcome

    def forget_outcomes(self) -> None:
        self._outcomes.clear()

    def _run_and_learn(self, run: Run) -> Outcome:
        """What the tests write with no seed is what seeds may write. A private copy is tried first."""
        outcome = run_to_end(run, functools.partial(self._run_once, "redirect"))
        return run_to_end(run, functools.partial(self._run_once, "observe")) if outcome.refused else outcome

    def _run_in_place(self, run: Run) -> Outcome:
        launch = self._prepare.launch
        assert run.change is None and not run.probed, "the real project is never edited"
        environment = {**launch.environment, TREE_VARIABLE: str(self._workspace.tree)}
        self._journal.clear()
        exchange.save(self._folder, exchange.RUN_FILE, run)
        exchange.save(self._folder, exchange.LAYOUT_FILE, self._relocation.layout_in_place())
        command = launch.command(BOOT, self._folder)
        outcome = self._see_through(Interpreter(processes.start(command, launch.cwd, environment)), run)
        exchange.save(self._folder, exchange.LAYOUT_FILE, self._layout)
        self._workspace.tidy(touched=True)
        if outcome.status is not None:
            outcome.trace = exchange.load(self._folder, exchange.TRACE_FILE)
        return outcome

    def _run_once(self, mode: Mode, run: Run) -> Outcome:
        workspace = self._workspace
        if (private := self._permissions.private) != workspace.private:
            workspace.keep_private(private)
            if self._servers and (self._servers.advanced or self._servers.swap_pid):
                self._stop_servers()  # they may have resolved a stand-in
        if run.isolation != "fresh":
            with self._watch.under(self._rules("observe")):
                why = self._serve(
                    run.isolation,
                    for_survey=bool(run.traced)
                    and self._prepare.support.seccomp
                    and run.limits == "unseeded",
                )
            if why:
                return Outcome(unavailable=why)
        workspace.prepare(collected=run.isolation == "swap")
        self._journal.clear()
        exchange.save(self._folder, exchange.RUN_FILE, run)
        rules = self._rules(mode)
        with self._edited(run), self._watch.under(rules):
            outcome = self._start_and_wait(run)
        findings = self._watch.findings
        outcome.refused = next((what for found, what in findings if found is _REFUSAL.get(mode)), None)
        outcome.touched |= self._watch.touched
        if mode != "enforce":
            self._permissions.learn(findings, str(workspace.root))
        if run.checkpoints and outcome.touched and outcome.clean:
            outcome.files_left = workspace.files_left(outcome.shared_fixture)
        workspace.tidy(outcome.touched or outcome.status is None)
        if run.traced and outcome.status is not None:
            outcome.trace = trace = exchange.load(self._folder, exchange.TRACE_FILE)
            if self._prepare.support.seccomp and run.limits == "unseeded":
                child_reads.add_to_trace(trace, self._watch.opened.files, self._layout, bool(run.probed))
        return outcome

    def _edited(self, run: Run) -> contextlib.ExitStack:
        """Put the run's seed or probes on disk."""
        workspace, marks_file = self._workspace, f"{self._folder}/{exchange.MARKS_FILE}"
        code = {one.source: marks.module_code(one, marks_file) for one in run.probed}
        if run.probed:
            marks.create(marks_file, run.probed, run.watches)
        with contextlib.ExitStack() as edits:
            if run.change:
                for source, content in ((run.change.source, run.change.content), *run.change.others):
                    edits.enter_context(workspace.seeded(source, content))
            for source in run.traced:
                edits.enter_context(workspace.compiled_as(source, code.get(source)))
            return edits.pop_all()

    def _rules(self, mode: Mode) -> Rules:
        workspace = self._workspace
        ours = (str(workspace.folder / name) for name in exchange.WRITTEN_BY_RUNS)
        apart = self._called_off is not None and mode == "enforce"
        writable = frozenset({*ours, *(() if apart else self._prepare.settings.writable)})
        borrowed = tuple(map(str, workspace.original.git_objects))  # git renews their times, or else copies
        rules = Rules(mode, str(workspace.root), str(workspace.tree), writable, borrowed, apart)
        return self._permissions.added_to(rules)

    def _start_and_wait(self, run: Run) -> Outcome:
        if run.isolation == "fresh" or self._servers is None:
            return self._see_through(Interpreter(self._interpreter((), bool(run.traced))), run)
        self._running = channel = self._servers.swaps if run.isolation == "swap" else self._servers.imports
        return self._see_through(channel, run) if channel.fork() else Outcome(unavailable="the server ended")

    def _see_through(self, running: Running, run: Run) -> Outcome:
        self._running = running
        outcome = self._wait(running, run.limits, self._called_off)
        processes.kill_group(running.pid)
        if outcome.touched or outcome.status is None:
            processes.end_orphans([str(self._workspace.tree)])
        return outcome

    def _interpreter(self, channels: Sequence[int], for_survey: bool) -> processes.Process:
        command = self._prepare.launch.command(BOOT, self._folder, *map(str, channels))
        cwd, environment = self._relocation.cwd, self._relocation.environment()
        return self._watch.start(lambda: processes.start(command, cwd, environment, channels), for_survey)

    def _start_servers(self, for_survey: bool) -> Servers:
        self._journal.clear()
        self._servers = Servers(lambda channels: self._interpreter(channels, for_survey), for_survey)
        return self._servers

    def _stop_servers(self) -> None:
        if self._servers:
            self._servers.close()
            self._servers = None

    def _serve(self, isolation: Isolation, for_survey: bool) -> str | None:
        """Have the server for this isolation ready, or say why there can be none."""
        if why := self.unavailable.get("import") or self.unavailable.get(isolation):
            return why
        servers = self._servers
        if servers and not (servers.imports.alive and (servers.swaps.alive or "swap" in self.unavailable)):
            self._stop_servers()  # a run has ended its server
        elif servers and servers.for_survey != for_survey:
            self._stop_servers()
        servers = self._servers or self._start_servers(for_survey)
        if not servers.ready:
            outcome = self._wait(servers.imports, "unseeded")
            if not servers.imports.alive:
                return self.unavailable.setdefault("import", outcome.unavailable or "pytest did not start")
            servers.ready = True
        if self.late_fork and not servers.advanced:
            self._workspace.prepare(collected=False)
            servers.advance()
            self._wait(servers.imports, "unseeded")
            if not servers.imports.alive or not self._workspace.is_untouched():
                self._workspace.tidy(touched=True)
                self.late_fork = False  # it leaves files that a new interpreter must not see
                self._stop_servers()
                return self._serve(isolation, for_survey)
        if isolation == "swap" and not servers.swap_pid:
            self._workspace.prepare(collected=False)
            self._journal.clear()
            servers.imports.fork(exchange.COLLECT)
            servers.swaps.pid = servers.swap_pid = servers.imports.pid
            outcome = self._wait(servers.swaps, "unseeded")
            if not servers.swaps.alive:
                processes.kill_group(servers.swap_pid)
                self._workspace.tidy(touched=True)
                return self.unavailable.setdefault("swap", outcome.unavailable or "collection failed")
            self._workspace.remember_collected()
        return None

    def _wait(self, running: Running, limits: Limits, called_off: threading.Event | None = None) -> Outcome:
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
            if called_off and (called_off.is_set() or outcome.failures or self._watch.findings):
                stopped_for = "crash"
            if stopped_for:
                processes.kill(running.pid)
            elif outcome.touched:
                processes.reap_orphans()  # a test may be waiting for a daemon that it ended to vanish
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
