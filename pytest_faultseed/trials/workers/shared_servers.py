"""Keeping verdicts true when the tests use a server that they did not start, such as a database.

A workspace is put back after each run, but a server is not. So workers share one only if each has its own
database there, and the tests must go on passing with no seed.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence, Set
from typing import TypeVar

from pytest_faultseed.common import InputError
from pytest_faultseed.trials.runs.exchange import Habits
from pytest_faultseed.trials.runs.outcome import Outcome
from pytest_faultseed.trials.runs.run import Isolation, Run, VisibleRun, only_tests
from pytest_faultseed.trials.verdicts.verdict import Knowledge
from pytest_faultseed.trials.workers.worker import Closing, Turns, Worker
from pytest_faultseed.trials.workspace.confinement.permissions import Permissions, listed

_QUICK_SUITE = 0.2  # seconds, up to which it runs again after every seed
_SEEDED_TIME_PER_CHECK = 4  # a slower one, when seeds have run for this many times as long
_SAMPLE_STEP = 20
_MOST_SUSPECTS = 12  # in a note

_Result = TypeVar("_Result")
Reset = Callable[[], str | None]
"""Runs the user's command, and says what went wrong, if anything."""


class _Collided(Exception):
    """Workers may have disturbed each other, so the job under way must be done again, alone."""


class SharedServers:
    """Every run of a pool passes through here, so that it is known who has used the servers."""

    def __init__(
        self,
        visible: VisibleRun,
        permissions: Permissions,
        reset: Reset | None,
        known: Callable[[], Knowledge],
    ) -> None:
        self._visible = visible
        self._permissions = permissions
        self._reset = reset
        self._known = known
        self._turns = Turns()
        self._lock = threading.Lock()
        self.needs_reset = True  # the visible run may have used them
        self._seeded_time = 0.0  # since the last check
        self._used: set[str] = set()  # the addresses that seeded code has contacted
        self._unfinished: dict[Worker, Run] = {}  # a last run, whose fixtures may not have been torn down
        self.suspects: set[str] = set()  # the seeds that have used a server since the suite last passed
        self.side_by_side = False  # the workers may run at once
        self.made_anew = False  # each process makes its own database, and drops it
        self.have_collided = False
        self.spoilt: str | None = None  # why no run may use the servers any more
        self.notes: list[str] = []

    def adopt(self, habits: Habits, addresses: Set[str]) -> None:
        """Decide, after the survey, whether the workers may run at once."""
        self.needs_reset = bool(addresses and self._reset)
        # With several servers, there is no telling which of them keep the workers apart.
        ports = {address.rpartition(":")[2] for address in addresses}
        has_own_databases = habits.reads_identity and len(ports) == 1 and not self.needs_reset
        self.side_by_side = has_own_databases or (habits.takes_identity and not addresses)
        self.made_anew = has_own_databases and habits.django_names_databases and not self._visible.distributed

    def take_turn(self, worker: Worker, job: Callable[[Worker], _Result]) -> _Result:
        """Do a job, beside other workers or alone."""
        if self.side_by_side:
            with self._turns.beside_others():
                try:
                    return job(worker)
                except _Collided:
                    self.side_by_side, self.have_collided = False, True
                finally:
                    if self.have_collided:
                        self.clean_up(worker)
        with self._turns.alone():
            try:
                return job(worker)
            finally:
                if self.have_collided and not worker.is_first:
                    self.clean_up(worker)

    def run(self, worker: Worker, run: Run) -> Outcome:
        """Carry out a run. If tests fail with no seed, find out whether a seed has spoilt a server."""
        outcome = self._run(worker, run)
        if not run.seed_names and self.suspects and self._failing(outcome):
            outcome = self._run(worker, run)  # their own tear-down may have cleared what a seed left
            if self._failing(outcome):
                self.check(worker)
            elif self.side_by_side:
                raise _Collided
            if self.spoilt:
                return Outcome(unavailable=self.spoilt)
        return outcome

    def is_check_due(self) -> bool:
        if not self.suspects or self.spoilt or self.made_anew:
            return False
        suite_time = sum(self._visible.durations)
        return suite_time <= _QUICK_SUITE or self._seeded_time >= _SEEDED_TIME_PER_CHECK * suite_time

    def check_at_the_end(self, worker: Worker) -> None:
        """Check once more. Where no data outlasts a process, a sample of the tests will do if it passes."""
        sample = Run(self._known().isolation_for(None), tuple(self._visible.tests[::_SAMPLE_STEP]))
        if self.suspects and not (self.made_anew and self._run(worker, sample).clean):
            self.check(worker)
        self.clean_up(worker)

    def check(self, worker: Worker) -> None:
        """Run the whole suite with no seed. If it fails twice, name the seeds and close the servers."""
        with self._lock:
            suspects, self._seeded_time = set(self.suspects), 0.0
        if not suspects or self.spoilt:
            return
        failing = self._failing_in_suite(worker, self._known().isolation_for(None))
        if failing and self.side_by_side:
            raise _Collided
        if failing:
            failing &= self._failing_in_suite(worker, "fresh")
        if failing:
            self._blame(suspects, min(failing))
        elif not self.spoilt:
            with self._lock:
                self.suspects -= suspects

    def clean_up(self, worker: Worker) -> None:
        """Tear down the worker's fixtures. If a run may have failed to, the same tests do so with no seed."""
        worker.end_kept_process()
        if (run := self._unfinished.pop(worker, None)) and not self.spoilt:
            self._run(worker, run)
            worker.end_kept_process()
            self._unfinished.pop(worker, None)

    def _run(self, worker: Worker, run: Run) -> Outcome:
        if self._reset and self.needs_reset and not self.spoilt:
            self._put_back(self._reset)
        if self.spoilt and run.limits == "unseeded":  # which nothing would keep from the servers
            return Outcome(unavailable=self.spoilt)
        try:
            outcome = worker.run(run)
        except Closing:
            if worker.habits.on_server or worker.habits.reads_identity:
                self._note_unfinished(worker, run.tests[:1])
            raise
        if self.spoilt and outcome.refused:
            return Outcome(unavailable=self.spoilt, seconds=outcome.seconds)
        if outcome.servers or worker.habits.reads_identity:
            self._note_use(worker, run, outcome)
        return outcome

    def _note_use(self, worker: Worker, run: Run, outcome: Outcome) -> None:
        with self._lock:
            self.needs_reset = True
            if run.seed_names and outcome.servers:
                self.suspects.update(run.seed_names)
                self._used |= outcome.servers
                self._seeded_time += outcome.seconds
            self._unfinished.pop(worker, None)
            if outcome.status is None or (run.change and outcome.failures and not outcome.confirmed):
                started = only_tests({*outcome.passed, *outcome.failures})
                self._note_unfinished(worker, started or run.tests[:1])

    def _note_unfinished(self, worker: Worker, started: Sequence[int]) -> None:
        # The first or the last of them most likely set the server up.
        tests = tuple(dict.fromkeys([*started[:1], *started[-1:]]))
        self._unfinished[worker] = Run(self._known().isolation_for(tests), tests)

    def _put_back(self, reset: Reset) -> None:
        self.needs_reset = False
        if not (problem := reset()):
            return
        if not self._used:
            raise InputError(f"{problem}. Correct the command.")
        self._close("the reset command failed", f"{problem[0].upper()}{problem[1:]}.")

    def _failing_in_suite(self, worker: Worker, isolation: Isolation) -> Set[int]:
        return self._failing(self._run(worker, Run(isolation, self._visible.tests)))

    def _failing(self, outcome: Outcome) -> Set[int]:
        """List the tests that failed in a run on a server, and have never failed with no seed before."""
        known = self._known()
        if not outcome.servers:
            return set()
        return outcome.failures.keys() - self._visible.failed - known.flaky - known.broken

    def _blame(self, suspects: Set[str], test: int) -> None:
        servers = listed(self._used)
        seeds = listed(suspects, _MOST_SUSPECTS)
        who = f"Seed {seeds}" if len(suspects) == 1 else f"One of the seeds {seeds}"
        remedy = "Put the server back. With --faultseed-reset=COMMAND, that is done after each seed."
        if self._reset:
            remedy = "The command of --faultseed-reset does not undo that change, so put the server back."
        self._close(
            f"a seed has changed the server at {servers}",
            f"{who} has changed the server at {servers}: since then, {self._visible.name(test)} fails "
            f"with no seed. No more seeds were let near it. {remedy}",
        )

    def _close(self, reason: str, note: str) -> None:
        self.spoilt = reason
        self.notes.append(note)
        self._permissions.close_servers()
