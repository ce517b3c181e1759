"""One worker: a workspace and the processes in it, carrying out one run at a time."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from pytest_faultseed.common import InputError
from pytest_faultseed.record.run import Cause
from pytest_faultseed.trials.runs import exchange, marks
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.launch import XDIST_VARIABLES
from pytest_faultseed.trials.runs.outcome import Event, Execute, Journal, Outcome
from pytest_faultseed.trials.runs.run import COLLECTION, FORKED, Isolation, Run, VisibleRun
from pytest_faultseed.trials.system import processes
from pytest_faultseed.trials.workers.confining import Confiner
from pytest_faultseed.trials.workers.fork_servers import ForkServers, Interpreter, Running
from pytest_faultseed.trials.workers.limits import Limiter, Meter
from pytest_faultseed.trials.workers.messages import Prepare
from pytest_faultseed.trials.workspace.cleanup import module_of
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions
from pytest_faultseed.trials.workspace.confinement.rules import Finding, Found, Mode, Rules
from pytest_faultseed.trials.workspace.workspace import BOOT, Relocation, Workspace

_POLL = 0.03  # seconds
_SLOW_POLL = 0.1  # for a run whose limits are far off. Each look takes from the tests' time
_START_UP = Run("import", (), limits="unseeded")  # a fork server's, for its limits
_TEAR_DOWN = Run("swap", ())  # for a process that was kept
_OUTSIDE = (Found.SERVER, Found.MADE, Found.CHANGED)
_LAST_MEMORY = 256 << 20  # bytes that a run may still take while it tears down its fixtures


class Closing(Exception):
    """The run was stopped because pytest is ending."""


@dataclass(slots=True)
class Apart:
    """The state of a run that goes on beside the visible run."""

    tests_may_fail: bool = False
    is_called_off: bool = False
    has_collected: bool = False  # with nothing outside the workspace, so other workers can safely do so

    def may_go_on(self, outcome: Outcome, findings: Sequence[Finding]) -> bool:
        if self.is_called_off or findings or (outcome.failures and not self.tests_may_fail):
            return False
        self.has_collected = COLLECTION in outcome.passed
        return True


class Worker:
    """Starts Python and pytest at once, but none of the project's code before the first run."""

    def __init__(
        self, prepare: Prepare, number: int, permissions: Permissions, limiter: Limiter, disk: Turns
    ) -> None:
        self.is_first = number == prepare.first_number
        self.closing = False
        self.late_fork = False  # the import server may go on to the start of collection
        self.unavailable: dict[Isolation, str] = {}  # those that this project does not allow, and why
        self._prepare = prepare
        self._permissions = permissions
        self._limiter = limiter
        self._disk = disk
        self._expected: VisibleRun | None = None  # what its forks were told before the visible run ended
        self._apart: Apart | None = None  # while a run goes on beside the visible run
        self._has_run_a_seed = False  # by then
        self._running: Running | None = None
        self._is_kept = False  # the last run's process waits for the next, with the session's fixtures up
        self._kept_for = 0.0  # seconds of tests that it has run
        self._workspace = workspace = Workspace(prepare.original, number)
        self._relocation = Relocation(workspace, prepare.launch, prepare.support)
        self._folder = folder = str(workspace.folder)
        self._confiner = Confiner(folder, prepare.support, lambda: self._running.pid if self._running else 0)
        self._layout = replace(self._relocation.layout(), worker_input=_worker_input(prepare, number))
        exchange.save(folder, exchange.LAYOUT_FILE, self._layout)
        for name in exchange.WRITTEN_BY_RUNS:
            (workspace.folder / name).touch()  # a confined run cannot make them
        self._journal = Journal.create(f"{folder}/{exchange.JOURNAL_FILE}")
        self._forks: ForkServers | None = None
        if prepare.forks:
            self._confiner.begin(self._rules("observe"))
            self._start_fork_servers(for_survey=self.is_first and prepare.support.seccomp)

    @property
    def habits(self) -> Habits:
        return self._layout.habits

    def adopt(self, habits: Habits) -> None:
        """Have the next runs go by these habits."""
        if habits == self.habits:
            return
        if replace(habits, time_to_keep_fixtures=0) != replace(self.habits, time_to_keep_fixtures=0):
            self._stop_fork_servers()  # they have read the old ones
        self._layout = replace(self._layout, habits=habits)
        exchange.save(self._folder, exchange.LAYOUT_FILE, self._layout)

    def run_apart(self, run: Run, expected: VisibleRun, apart: Apart) -> Outcome | None:
        """Carry out a run before `begin`. It ends with None as soon as it reaches beyond the workspace."""
        self._expected, self._apart = expected, apart
        exchange.save(self._folder, exchange.VISIBLE_RUN_FILE, expected)
        if run.change:
            self._workspace.take_rewritten_tests()
            self._has_run_a_seed = True
        outcome = self._run_once("enforce", run)
        self._apart = None
        return None if outcome.stopped or outcome.unavailable or self._confiner.findings() else outcome

    def begin(self, visible: VisibleRun) -> None:
        """Take note that the visible run has ended."""
        if self._expected and (visible.failed or not visible.went_as(self._expected)):
            self._stop_fork_servers()
        self._visible = visible
        self._workspace.drop_dead_lazy_copies()
        if not self._has_run_a_seed:
            self._workspace.take_rewritten_tests()
        exchange.save(self._folder, exchange.VISIBLE_RUN_FILE, visible)

    def run(self, run: Run) -> Outcome:
        """Carry out a run. If the disk fills up meanwhile, whoever filled it, do so again alone."""
        began, full_disks, outcome = time.monotonic(), self._disk.times_full, None
        try:
            with self._disk.beside_others():
                outcome = self._run(run)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
        if outcome is None or self._disk.times_full != full_disks:
            outcome = self._run_with_room(run)
        return replace(outcome, seconds=time.monotonic() - began)

    def end_kept_process(self) -> None:
        """Have the process that was kept tear down the session's fixtures."""
        if self._is_kept:
            self._carry_out("enforce", _TEAR_DOWN)

    def _run_with_room(self, run: Run) -> Outcome:
        with self._disk.alone():
            full_disks = self._disk.times_full
            self.end_kept_process()
            self.unavailable.clear()
            self._workspace.tidy(touched=True)
            outcome = self._run(run)
            if self._disk.times_full != full_disks and not (run.change or run.spot_checks):
                raise InputError("the temporary folder is full. Point TMPDIR at one with room.")
        return outcome

    def _run(self, run: Run) -> Outcome:
        """Carry out a run under the rules that fit it."""
        if run.limits != "unseeded":
            return run_to_end(run, functools.partial(self._run_once, "enforce"))
        # What the tests write with no seed is what seeds may write. A private copy is tried first.
        outcome = run_to_end(run, functools.partial(self._run_once, "redirect"))
        if outcome.refused:
            return run_to_end(run, functools.partial(self._run_once, "observe"))
        return outcome

    def _run_once(self, mode: Mode, run: Run) -> Outcome:
        """Carry out a run in the process that was kept, if its outcome is sound, or else in a new one."""
        run = replace(run, keeps_fixtures=self._may_keep_fixtures(run))
        if self._is_kept and run.keeps_fixtures and self._kept_for < self.habits.time_to_keep_fixtures:
            outcome = self._carry_out(mode, run)
            if not outcome.kept:  # what earlier runs left there may have failed it
                servers = outcome.servers
                outcome = self._run_in_new_process(mode, run)
                outcome.servers |= servers
        else:
            self.end_kept_process()
            outcome = self._run_in_new_process(mode, run)
        if self._is_kept:
            self._kept_for += self._time_of([*outcome.passed, *outcome.failures])
        return outcome

    def _may_keep_fixtures(self, run: Run) -> bool:
        """Allow it for a short run whose seed cannot affect them, and whose failure is replayed unseeded."""
        most = self.habits.time_to_keep_fixtures
        if not most or run.isolation != "swap" or run.spot_checks or run.plugin or run.limits == "unseeded":
            return False
        if run.change and (run.change.may_affect_fixtures or not run.replay):
            return False
        return self._time_of(run.tests) < most

    def _time_of(self, tests: Iterable[int]) -> float:
        """Add up the times of these tests, but for the longest, which may hold the session's fixtures."""
        return sum(sorted(self._visible.durations[test] for test in tests if test >= 0)[:-1])

    def _run_in_new_process(self, mode: Mode, run: Run) -> Outcome:
        workspace, private = self._workspace, self._permissions.private
        self._kept_for = 0.0
        if private != workspace.private:
            workspace.keep_private(private)
            if self._forks and (self._forks.advanced or self._forks.swap_pid):
                self._stop_fork_servers()  # they may have resolved a link that is now a copy
        if run.isolation in FORKED:
            self._confiner.begin(self._rules("observe"))
            if why := self._ready_fork_server(run.isolation, self._hears_of_reads(run)):
                return Outcome(unavailable=why)
        workspace.prepare(collected=run.isolation == "swap")
        if run.isolation == "plain":  # whatever was noticed of the runs before it
            workspace.tidy(touched=True)
        self._confiner.begin(self._rules(mode))
        return self._carry_out(mode, run)

    def _carry_out(self, mode: Mode, run: Run) -> Outcome:
        """Put the run's seed on disk, wait for its process, and put the workspace back."""
        workspace, was_kept = self._workspace, self._is_kept
        self._is_kept = False
        self._journal.clear()
        exchange.save(self._folder, exchange.RUN_FILE, run)
        with self._edited(run):
            outcome = self._start_and_wait(run)
        findings = self._confiner.findings()
        outcome.refused = _first_refusal(findings, mode)
        outcome.servers = frozenset(address for found, address in findings if found is Found.SERVER)
        if mode != "enforce":
            self._permissions.learn(findings, str(workspace.root))
        elif run.change and not self._apart:
            self._permissions.remember_refusals(findings)
        if outcome.kept:
            self._is_kept = True
            if outcome.refused:  # its later runs would seem refused too
                self.end_kept_process()
            return outcome
        touched = outcome.touched or was_kept or outcome.status is None or self._confiner.is_touched()
        if self._running:
            processes.kill_group(self._running.pid)
        if touched:
            processes.end_orphans([str(workspace.tree)])
        self._confiner.end()
        workspace.tidy(touched)
        if run.traced and outcome.status is not None:
            outcome.trace = trace = exchange.load(self._folder, exchange.TRACE_FILE)
            if self._hears_of_reads(run):
                self._confiner.opened.add_to(trace, self._layout, bool(run.probed))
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
        apart = self._apart is not None and mode == "enforce"
        writable = frozenset(str(workspace.folder / name) for name in exchange.WRITTEN_BY_RUNS)
        if not apart:
            writable = writable.union(self._prepare.settings.writable)
        borrowed = tuple(map(str, workspace.original.git_objects))  # git renews their times, or else copies
        rules = Rules(mode, str(workspace.root), str(workspace.tree), writable, borrowed, apart, os.getpid())
        return self._permissions.added_to(rules)

    def _start_and_wait(self, run: Run) -> Outcome:
        if run.isolation in FORKED and self._forks:
            self._running = self._forks.swaps if run.isolation == "swap" else self._forks.imports
            if not self._running.fork():
                self._running = None
                return Outcome(unavailable="the server ended")
        else:
            as_survey = self._hears_of_reads(run) or bool(self._apart)  # whose filter also hears of locks
            process = self._interpreter((), as_survey, plain=run.isolation == "plain")
            self._running = Interpreter(process)
        return self._wait(self._running, run, self._apart)

    def _interpreter(
        self, channels: Sequence[int], for_survey: bool, plain: bool = False
    ) -> processes.Process:
        """Start a confined Python in the workspace."""
        command = self._prepare.launch.command(BOOT, self._folder, *map(str, channels), plain=plain)
        cwd, environment = self._relocation.cwd, self._relocation.environment()
        under_xdist = self._prepare.launch.controller_flags is not None
        is_named = self.habits.takes_identity
        if plain:  # under xdist it starts workers of its own, and is none of them
            is_named = self.habits.reads_identity and not under_xdist
        if is_named and (self._prepare.names_xdist or under_xdist):
            for name, key in XDIST_VARIABLES.items():
                environment[name] = str(self._layout.worker_input[key])
        return self._confiner.start(lambda: processes.start(command, cwd, environment, channels), for_survey)

    def _start_fork_servers(self, for_survey: bool) -> ForkServers:
        self._journal.clear()
        self._forks = ForkServers(lambda channels: self._interpreter(channels, for_survey), for_survey)
        return self._forks

    def _stop_fork_servers(self) -> None:
        if self._forks:
            self._forks.close()
            self._forks = None

    def _ready_fork_server(self, isolation: Isolation, for_survey: bool) -> str | None:
        """Have the fork server for this isolation ready, or say why there can be none."""
        if why := self.unavailable.get("import") or self.unavailable.get(isolation):
            return why
        if forks := self._forks:
            are_alive = forks.imports.alive and (forks.swaps.alive or "swap" in self.unavailable)
            if not are_alive or forks.for_survey != for_survey:
                self._stop_fork_servers()
        forks = self._forks or self._start_fork_servers(for_survey)
        if not forks.ready:
            outcome = self._wait(forks.imports, _START_UP)
            if not forks.imports.alive:
                return self.unavailable.setdefault("import", outcome.unavailable or "pytest did not start")
            forks.ready = True
        if self.late_fork and not forks.advanced:
            self._workspace.prepare(collected=False)
            forks.advance()
            self._wait(forks.imports, _START_UP)
            if not forks.imports.alive or not self._workspace.is_untouched():
                self._workspace.tidy(touched=True)
                self.late_fork = False  # it leaves files that a new interpreter must not see
                self._stop_fork_servers()
                return self._ready_fork_server(isolation, for_survey)
        if isolation == "swap" and not forks.swap_pid:
            self._workspace.prepare(collected=False)
            self._journal.clear()
            forks.imports.fork(exchange.COLLECT)
            forks.swaps.pid = forks.swap_pid = forks.imports.pid
            outcome = self._wait(forks.swaps, _START_UP)
            if not forks.swaps.alive:
                processes.kill_group(forks.swap_pid)
                self._workspace.tidy(touched=True)
                return self.unavailable.setdefault("swap", outcome.unavailable or "collection failed")
            self._workspace.remember_collected()
        return None

    def _wait(self, running: Running, run: Run, apart: Apart | None = None) -> Outcome:
        """Wait for the end, on our own clock, and force it when a limit is passed."""
        outcome = Outcome()
        stopped_for: Cause | None = None
        meter = Meter(running.pid)
        poll, slowest_poll = _POLL, _POLL if run.limits == "provisional" else _SLOW_POLL
        while not stopped_for and not running.ended(poll):
            poll = min(1.2 * poll, slowest_poll)  # a deadlock shows in the first looks
            if self._read_journal(outcome):
                meter = Meter(running.pid)
            stopped_for = self._limiter.exceeded(run, outcome.current, meter.sample())
            if self._finds_disk_full() or (apart and not apart.may_go_on(outcome, self._confiner.findings())):
                stopped_for = "crash"
            if self.closing and run is not _TEAR_DOWN:
                self._stop(running, meter)
                raise Closing
            if stopped_for:
                self._stop(running, meter)
            elif outcome.touched:
                processes.reap_orphans()  # a test may be waiting for a daemon that it ended to vanish
        if stopped_for:
            outcome.kept = False
        else:
            self._read_journal(outcome)
            self._finds_disk_full()
        if run.isolation == "plain" and isinstance(running, Interpreter) and outcome.status is not None:
            outcome.status = running.process.returncode  # an exit handler can still change it
        outcome.close(stopped_for)
        return outcome

    def _stop(self, running: Running, meter: Meter) -> None:
        """End a run. If it has used anything outside the workspace, let it tear down its fixtures first."""
        reaches_outside = (
            self.habits.reads_identity
            or (self._prepare.settings.writable and not self._apart)
            or any(found in _OUTSIDE for found, _ in self._confiner.findings())
        )
        if reaches_outside and processes.interrupt(running.pid):
            deadline = time.monotonic() + self._limiter.time_to_tear_down()
            most_memory = meter.sample().memory + _LAST_MEMORY
            while time.monotonic() < deadline and meter.sample().memory < most_memory:
                if running.ended(_POLL):
                    return
        processes.kill(running.pid)
        while not running.ended(_POLL):
            pass

    def _finds_disk_full(self) -> bool:
        is_full = self._workspace.is_disk_full()
        if is_full:
            self._disk.times_full += 1
        return is_full

    def _read_journal(self, outcome: Outcome) -> bool:
        """Take in the new entries, and say whether another test has begun."""
        entries = self._journal.read()
        for event, value in entries:
            outcome.take(event, value)
        return any(event == Event.STARTED for event, _ in entries)


class Turns:
    """Lets workers use the disk, or the tests' servers, side by side or one of them alone."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._side_by_side = 0
        self._one_alone = False  # it has its turn, or waits for the others to end theirs
        self.times_full = 0  # how often a worker has found the disk so

    @contextlib.contextmanager
    def beside_others(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._one_alone)
            self._side_by_side += 1
        try:
            yield
        finally:
            with self._changed:
                self._side_by_side -= 1
                self._changed.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: not self._one_alone)
            self._one_alone = True
            self._changed.wait_for(lambda: not self._side_by_side)
        try:
            yield
        finally:
            with self._changed:
                self._one_alone = False
                self._changed.notify_all()


def run_to_end(run: Run, in_one_process: Execute) -> Outcome:
    """Carry out a run, and go on in a new process after a test that ends its own."""
    outcome = in_one_process(run)
    while outcome.cut_short and not run.one_process and run.isolation != "plain":
        counted = len(outcome.failures.keys() - run.ignored)
        rest = run.tests[run.tests.index(outcome.current) + 1 :]
        has_stalled = run.limits == "unseeded" and outcome.stopped
        if has_stalled or not rest or (run.cap and counted >= run.cap):
            break
        outcome.extend(in_one_process(replace(run, tests=rest, cap=run.cap and run.cap - counted)))
    return outcome


def _worker_input(prepare: Prepare, number: int) -> dict[str, object]:
    """Make what xdist tells a worker. Each of our runs is a test run of its own, so none shares its id."""
    count = max(prepare.settings.jobs, number + 1)
    return {"workerid": f"gw{number}", "workercount": count, "testrunuid": uuid.uuid4().hex, "mainargv": []}


def _first_refusal(findings: Sequence[Finding], mode: Mode) -> str | None:
    for found, what in findings:
        if found is Found.REFUSED_ADDRESS:
            return f"connect to {what}"
        if found is Found.REFUSED or (found is Found.REDIRECTED and mode == "redirect"):
            return what
    return None
