"""One worker: a workspace and the processes in it, carrying out one run at a time."""

from __future__ import annotations

import contextlib
import errno
import functools
import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from pytest_faultseed.common.errors import InputError
from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs import exchange, journal, marks
from pytest_faultseed.trials.runs.launch import XDIST_VARIABLES
from pytest_faultseed.trials.runs.outcome import Event, Execute, Outcome
from pytest_faultseed.trials.runs.run import Isolation, Run
from pytest_faultseed.trials.runs.visible_run import VisibleRun
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workers.limits import Limiter, Meter
from pytest_faultseed.trials.workers.messages import Prepare
from pytest_faultseed.trials.workers.servers import Interpreter, Running, Servers
from pytest_faultseed.trials.workers.turns import Turns
from pytest_faultseed.trials.workers.watch import Watch
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.confinement.rules import Found, Mode, Rules
from pytest_faultseed.trials.workspace.relocation import BOOT, Relocation
from pytest_faultseed.trials.workspace.tree_state import module_of
from pytest_faultseed.trials.workspace.workspace import Workspace

_POLL = 0.03
_FORKS = ("swap", "import")
_START_UP = Run("import", (), limits="unseeded")  # a server's, for its limits
_REFUSAL = {"enforce": Found.REFUSED, "redirect": Found.REDIRECTED}


class Worker:
    def __init__(
        self, prepare: Prepare, number: int, permissions: Permissions, limiter: Limiter, turns: Turns
    ) -> None:
        """Starts Python and pytest at once, but none of the project's code before the first run."""
        self._prepare = prepare
        self._permissions = permissions
        self._limiter = limiter
        self._turns = turns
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
        """Carry out a run. If the disk fills up meanwhile, whoever filled it, do so again alone."""
        began, full_disks = time.monotonic(), self._turns.full_disks
        outcome = self._outcomes.get(run) if run.reusable else None
        if outcome is None:
            try:
                with self._turns.beside_others():
                    outcome = self._run(run)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
            if outcome is None or self._turns.full_disks != full_disks:
                outcome = self._run_with_room(run)
        if run.reusable and run.limits != "unseeded":
            self._outcomes[run] = outcome
        return replace(outcome, seconds=time.monotonic() - began)

    def _run_with_room(self, run: Run) -> Outcome:
        with self._turns.alone():
            full_disks = self._turns.full_disks
            self.unavailable.clear()
            self._workspace.tidy(touched=True)
            outcome = self._run(run)
            if self._turns.full_disks != full_disks and not (run.change or run.spot_checks):
                raise InputError("the temporary folder is full. Point TMPDIR at one with room.")
        return outcome

    def _run(self, run: Run) -> Outcome:
        if run.limits != "unseeded":
            return run_to_end(run, functools.partial(self._run_once, "enforce"))
        # What the tests write with no seed is what seeds may write. A private copy is tried first.
        outcome = run_to_end(run, functools.partial(self._run_once, "redirect"))
        return run_to_end(run, functools.partial(self._run_once, "observe")) if outcome.refused else outcome

    def forget_outcomes(self) -> None:
        self._outcomes.clear()

    def _run_once(self, mode: Mode, run: Run) -> Outcome:
        workspace = self._workspace
        if (private := self._permissions.private) != workspace.private:
            workspace.keep_private(private)
            if self._servers and (self._servers.advanced or self._servers.swap_pid):
                self._stop_servers()  # they may have resolved a stand-in
        if run.isolation in _FORKS:
            with self._watch.under(self._rules("observe")):
                why = self._serve(run.isolation, self._hears_of_reads(run))
            if why:
                return Outcome(unavailable=why)
        workspace.prepare(collected=run.isolation == "swap")
        if run.isolation == "plain":  # whatever was noticed of the runs before it
            workspace.tidy(touched=True)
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
        workspace.tidy(outcome.touched or outcome.status is None)
        if run.traced and outcome.status is not None:
            outcome.trace = trace = exchange.load(self._folder, exchange.TRACE_FILE)
            if self._hears_of_reads(run):
                self._watch.opened.add_to(trace, self._layout, bool(run.probed))
            trace.opened = workspace.real_paths(map(module_of, trace.opened))
        return outcome

    def _hears_of_reads(self, run: Run) -> bool:
        return bool(run.traced) and self._prepare.support.seccomp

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
        running: Running
        if run.isolation in _FORKS and self._servers:
            self._running = running = (
                self._servers.swaps if run.isolation == "swap" else self._servers.imports
            )
            if not running.fork():
                return Outcome(unavailable="the server ended")
        else:
            process = self._interpreter((), self._hears_of_reads(run), plain=run.isolation == "plain")
            self._running = running = Interpreter(process)
        outcome = self._wait(running, run, self._called_off)
        processes.kill_group(running.pid)
        if outcome.touched or outcome.status is None:
            processes.end_orphans([str(self._workspace.tree)])
        return outcome

    def _interpreter(
        self, channels: Sequence[int], for_survey: bool, plain: bool = False
    ) -> processes.Process:
        command = self._prepare.launch.command(BOOT, self._folder, *map(str, channels), plain=plain)
        cwd, environment = self._relocation.cwd, self._relocation.environment()
        if plain:  # it starts xdist's workers, and is none of them
            environment = {name: text for name, text in environment.items() if name not in XDIST_VARIABLES}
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
            outcome = self._wait(servers.imports, _START_UP)
            if not servers.imports.alive:
                return self.unavailable.setdefault("import", outcome.unavailable or "pytest did not start")
            servers.ready = True
        if self.late_fork and not servers.advanced:
            self._workspace.prepare(collected=False)
            servers.advance()
            self._wait(servers.imports, _START_UP)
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
            outcome = self._wait(servers.swaps, _START_UP)
            if not servers.swaps.alive:
                processes.kill_group(servers.swap_pid)
                self._workspace.tidy(touched=True)
                return self.unavailable.setdefault("swap", outcome.unavailable or "collection failed")
            self._workspace.remember_collected()
        return None

    def _wait(self, running: Running, run: Run, called_off: threading.Event | None = None) -> Outcome:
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
            stopped_for = self._limiter.exceeded(run, outcome.current, used)
            if self._finds_disk_full():
                stopped_for = "crash"
            if called_off and (called_off.is_set() or outcome.failures or self._watch.findings):
                stopped_for = "crash"
            if stopped_for:
                processes.kill(running.pid)
            elif outcome.touched:
                processes.reap_orphans()  # a test may be waiting for a daemon that it ended to vanish
        if not stopped_for:
            self._read(outcome)
            self._finds_disk_full()
        if run.isolation == "plain" and isinstance(running, Interpreter) and outcome.status is not None:
            outcome.status = running.status  # an exit handler can still change it
        outcome.close(stopped_for)
        return outcome

    def _finds_disk_full(self) -> bool:
        if is_full := self._workspace.is_disk_full():
            self._turns.full_disks += 1
        return is_full

    def _read(self, outcome: Outcome) -> bool:
        """Whether a new test has begun."""
        entries = self._journal.read()
        for event, value in entries:
            outcome.take(event, value)
        return any(event == Event.STARTED for event, _ in entries)


def run_to_end(run: Run, in_one_process: Execute) -> Outcome:
    """Go on in a new process after a test that ends its own. Not in a plain run, nor after a stall."""
    outcome = in_one_process(run)
    while (
        outcome.cut_short and run.isolation != "plain" and not (run.limits == "unseeded" and outcome.stopped)
    ):
        counted = len(outcome.failures.keys() - run.ignored)
        rest = run.tests[run.tests.index(outcome.current) + 1 :]
        if not rest or (run.cap and counted >= run.cap):
            break
        outcome.extend(in_one_process(replace(run, tests=rest, cap=run.cap and run.cap - counted)))
    return outcome
